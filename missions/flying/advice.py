"""Puts what a flight has shown of a vehicle into its summary, with the settings to correct."""

import math
from collections.abc import Iterator
from typing import Any

from estimation.learned import Learned
from flight.vehicles import Vehicle

WINDY = 1.5  # m/s^2 sideways; such a wind may well lift too, which would read as less mass


def learned_summary(vehicle: Vehicle, learned: Learned, upset: bool) -> dict[str, Any]:
    """Masses are as if the motors gave the stated thrust. An `upset` flight gets no advice."""
    load = learned.load_mass and vehicle.load and learned.load_mass.value * vehicle.load.mass
    figures = {
        "thrust": learned.thrust.value,
        "horizontal_lag": learned.horizontal_lag.value,
        "vertical_lag": learned.vertical_lag,
        "marker_height": learned.marker_height.value,
        "body_tilt": learned.body_tilt,
        "cable": learned.cable,
        "load_mass": load,
    }
    rounded: dict[str, Any] = {key: value and round(value, 4) for key, value in figures.items()}
    rounded["trim"] = [round(each, 3) for each in learned.trim]
    return {"learned": rounded, "advice": [] if upset else list(_advice(vehicle, learned, rounded))}


def _advice(vehicle: Vehicle, learned: Learned, figures: dict[str, Any]) -> Iterator[str]:
    frame, load, thrust = vehicle.model, vehicle.load, learned.thrust.value
    if learned.thrust.differs(1.0, 0.08) and math.hypot(*learned.trim) < WINDY:
        other = " or PX4's MPC_THR_HOVER" if frame.firmware == "px4" else ""
        yield (
            f"it flies as if its `mass` were {frame.mass / thrust:.3g} kg, not {frame.mass:g}; "
            f"weigh it, and if that is right, `motor_thrust`{other} is off"
        )
    lag = learned.horizontal_lag
    if lag.differs(1.0, 0.3 if lag.value < 1 else 0.45):
        yield (
            f"its `horizontal_lag` is {lag.value:.2g} times the stated one; "
            "check the link's delay, and run volary identify"
        )
    if learned.marker_height.differs(0.0, 0.02):
        yield (
            f"its rigid body's origin is {learned.marker_height.value:.2f} m above its centre; "
            "take that off the body's `offset` in the lab file"
        )
    if learned.body_tilt > math.radians(2.5):
        tilt = math.degrees(learned.body_tilt)
        yield f"its rigid body is about {tilt:.0f} deg off level; create it again on a level floor"
    if load and learned.cable and abs(learned.cable / load.cable - 1) > 0.03:
        yield f"its `load.cable` measures {learned.cable:.2f} m, not {load.cable:g}"
    wrong = load and learned.load_mass and learned.load_mass.differs(1.0, 0.25)
    if load and wrong:
        yield f"its `load.mass` is about {figures['load_mass']:.2g} kg, not {load.mass:g}"
