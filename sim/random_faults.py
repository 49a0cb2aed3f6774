"""Draws a fault at random, for campaigns."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any, get_args

import numpy as np

from flight.vehicles import Vehicle
from sim.settings import LOAD_FAULTS, FaultKind, InjectedFault

# No command reaches a vehicle with one of these, so no software can keep it clear.
UNCONTROLLABLE = ("tumble", "link_loss")

WINDOW = (1.0, 10.0)  # s: take-off, the task and, in a short mission, landing
SHORT = (0.05, 2.0)  # s; half of the faults that can end last this long, and the rest for good
PERMANENT = ("low_battery", "tumble", "runaway", "dangerous_swing", "dropped_load")
SIZES = MappingProxyType(
    {
        "position_jump": (0.2, 2.0),
        "growing_latency": (0.03, 0.3),
        "low_battery": (0.06, 0.09),
        "runaway": (0.3, 0.5),
        "dangerous_swing": (0.85, 1.2),
    }
)


def random_fault(vehicles: Sequence[Vehicle], rng: np.random.Generator) -> InjectedFault:
    """Every kind that these vehicles can have is equally likely."""
    names = [vehicle.name for vehicle in vehicles]
    loaded = [vehicle.name for vehicle in vehicles if vehicle.load]
    impossible = (() if loaded else LOAD_FAULTS) + (() if names[1:] else ("swapped_identities",))
    kind = str(rng.choice([kind for kind in get_args(FaultKind) if kind not in impossible]))
    name = str(rng.choice(loaded if kind in LOAD_FAULTS else names))
    fault: dict[str, Any] = {"kind": kind, "vehicle": name, "at": round(rng.uniform(*WINDOW), 2)}
    if kind == "swapped_identities":
        fault["other"] = str(rng.choice([other for other in names if other != name]))
    if kind not in PERMANENT and rng.random() < 0.5:
        fault["duration"] = round(rng.uniform(*SHORT), 2)
    if kind in SIZES:
        fault["size"] = round(rng.uniform(*SIZES[kind]), 3)
    return InjectedFault(**fault)
