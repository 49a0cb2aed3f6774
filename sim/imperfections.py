"""Draws how each simulated vehicle differs from its description. docs/simulator.md has sources."""

import math
from types import MappingProxyType

import numpy as np

from flight.vehicles import Vehicle
from sim.settings import SimSettings

Flaws = dict[str, float]  # the keys of a Mismatch, and `on_load`

NO_FLAWS = MappingProxyType(
    dict.fromkeys(("thrust", "lag", "drag", "mass", "load_mass", "cable", "thrust_curve"), 1.0)
    | dict.fromkeys(("hook", "centre_of_mass", "weak_motor", "body_tilt", "marker_height"), 0.0)
    | dict.fromkeys(("tilt_error", "hover_estimator", "ground_effect", "draught", "on_load"), 0.0)
    | {"battery_sag": 0.2}
)
COSTLY = ("mass", "load_mass", "centre_of_mass", "weak_motor")  # in thrust
LEAST_SPARE = 1.2  # the busiest motor's limit over its thrust in a hover


def typical_ranges(vehicle: Vehicle) -> dict[str, tuple[float, float]]:
    arm, px4 = vehicle.model.arm, vehicle.model.firmware == "px4"
    stated_hook = vehicle.load.hook if vehicle.load else 0.0
    return {
        "mass": (0.9, 1.2),
        "load_mass": (0.8, 1.25),
        "cable": (0.95, 1.05),
        "lag": (0.5, 1.25),
        "drag": (0.6, 1.5),
        "hook": (0.0, 0.0 if stated_hook else arm / 3),  # 8 cm on an X500
        "marker_height": (0.0, arm / 3),
        "centre_of_mass": (0.0, arm / 15),  # 3 mm on a Crazyflie
        "weak_motor": (0.0, 0.08),
        "body_tilt": (0.0, math.radians(3.5)),
        "tilt_error": (math.radians(0.5), math.radians(1)) if px4 else (0.0175, 0.035),
        "battery_sag": (0.1, 0.25) if px4 else (0.25, 0.45),
        "thrust_curve": (1.0, 1.6 if px4 else 1.0),
        "hover_estimator": (float(px4), float(px4)),
        "ground_effect": (1.0, 4.0),
        "draught": (0.0, 0.1),
        "on_load": (0.0, float(vehicle.pole is None)),
    }


def spare_thrust(vehicle: Vehicle, flaws: Flaws) -> float:
    """The busiest motor's limit over its thrust in a hover, at worst."""
    frame, carried = vehicle.model, vehicle.load or vehicle.pole
    load = carried.mass if carried else 0.0
    heavier = (frame.mass * flaws["mass"] + load * flaws["load_mass"]) / (frame.mass + load)
    share = 1.0 + 2.0 * flaws["centre_of_mass"] / frame.arm
    return vehicle.thrust_to_weight * (1.0 - flaws["weak_motor"]) / (heavier * share)


def flaws_of(vehicle: Vehicle, settings: SimSettings, rng: np.random.Generator) -> Flaws:
    keys = settings.mismatch.model_dump() | {"on_load": settings.disturbance.on_load}
    given = {key: float(value) for key, value in keys.items() if value is not None}
    flaws = NO_FLAWS | given
    if settings.imperfections == "none":
        return flaws
    flaws |= {key: rng.uniform(*span) for key, span in typical_ranges(vehicle).items()} | given
    # A lab would not fly a vehicle that can barely hover, so such a draw is moved towards nominal.
    for _ in range(50):
        if spare_thrust(vehicle, flaws) >= LEAST_SPARE:
            break
        for key in (key for key in COSTLY if key not in given and flaws[key] > NO_FLAWS[key]):
            flaws[key] += 0.1 * (NO_FLAWS[key] - flaws[key])
    return flaws
