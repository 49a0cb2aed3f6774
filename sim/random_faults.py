"""Draws faults at random, for campaigns."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from flight.vehicles import Vehicle
from sim.settings import LOAD_FAULTS, InjectedFault

KINDS = (  # the order is part of what a seed draws
    *("mocap_loss", "frozen_frames", "position_jump", "swapped_identities", "flipped_attitude"),
    *("growing_latency", "load_marker_loss", "link_loss", "stale_telemetry", "low_battery"),
    *("tumble", "runaway", "dangerous_swing", "dropped_load"),
    *("behaviour_raises", "behaviour_hangs", "behaviour_overruns", "behaviour_nan"),
)
STUTTERS = ("mocap_stutter", "link_stutter")
# A swap is of one pair, and the rest strike the whole fleet whichever vehicle they name.
NAMES_ONE = (
    *("swapped_identities", "growing_latency"),
    *("behaviour_raises", "behaviour_hangs", "behaviour_overruns"),
)
# No command reaches a vehicle with one of these, so no software can keep it clear.
UNCONTROLLABLE = ("tumble", "link_loss")

WINDOW = (1.0, 10.0)  # s: take-off, the task and, in a short mission, landing
FROM_THE_START = 0.1  # the share of faults that are there before arming
SOON = 2.0  # s
SEVERAL = 30  # vehicles at most
SHORT = (0.05, 2.0)  # s; half of the faults that can end last this long, and the rest for good
PERMANENT = ("low_battery", "tumble", "runaway", "dangerous_swing", "dropped_load")
SIZES = MappingProxyType(
    {
        "position_jump": (0.2, 2.0),
        "growing_latency": (0.03, 0.3),
        "low_battery": (0.06, 0.09),
        "runaway": (0.3, 0.5),
        "dangerous_swing": (0.85, 1.2),
        "mocap_stutter": (0.1, 0.6),
        "link_stutter": (0.1, 0.6),
    }
)


def random_fault(vehicles: Sequence[Vehicle], rng: np.random.Generator) -> InjectedFault:
    """On one vehicle. Campaign folders count on a seed drawing what it always has."""
    kind, names = _kind(KINDS, vehicles, rng)
    name = str(rng.choice(names))
    at = round(rng.uniform(*WINDOW), 2)
    return InjectedFault(vehicle=name, at=at, **_details(kind, name, names, rng))


def random_faults(
    vehicles: Sequence[Vehicle], most: int, end: float, rng: np.random.Generator
) -> list[InjectedFault]:
    """From one to `most`, from 0 to `end` s. One that strikes several has an entry for each."""
    faults: list[InjectedFault] = []
    for _ in range(rng.integers(1, most + 1)):
        kind, names = _kind(KINDS + STUTTERS, vehicles, rng)
        at = 0.0 if rng.random() < FROM_THE_START else rng.uniform(0.0, end)
        if faults and rng.random() < 0.5:  # or the first would mostly be over by then
            at = min(faults[-1].at + rng.uniform(0.0, SOON), end)
        struck = _struck(kind, names, rng)
        details = _details(kind, struck[0], names, rng)
        faults += [InjectedFault(vehicle=name, at=round(at, 2), **details) for name in struck]
    return faults


def _kind(
    kinds: Sequence[str], vehicles: Sequence[Vehicle], rng: np.random.Generator
) -> tuple[str, list[str]]:
    """Every kind that these vehicles can have is equally likely. With those that can have it."""
    names = [vehicle.name for vehicle in vehicles]
    loaded = [vehicle.name for vehicle in vehicles if vehicle.load]
    impossible = (() if loaded else LOAD_FAULTS) + (() if names[1:] else ("swapped_identities",))
    kind = str(rng.choice([kind for kind in kinds if kind not in impossible]))
    return kind, loaded if kind in LOAD_FAULTS else names


def _struck(kind: str, names: Sequence[str], rng: np.random.Generator) -> Sequence[str | None]:
    """One in half of the draws, and else several or all. None stands for all."""
    share = rng.random()
    if share < 0.5 or kind in NAMES_ONE or len(names) == 1:
        return [str(rng.choice(names))]
    if share < 0.75 and kind not in LOAD_FAULTS:
        return [None]
    count = rng.integers(2, min(len(names), SEVERAL) + 1)
    return [names[index] for index in sorted(rng.choice(len(names), count, replace=False))]


def _details(
    kind: str, name: str | None, names: Sequence[str], rng: np.random.Generator
) -> dict[str, Any]:
    fault: dict[str, Any] = {"kind": kind}
    if kind == "swapped_identities":
        fault["other"] = str(rng.choice([other for other in names if other != name]))
    if kind not in PERMANENT and rng.random() < 0.5:
        fault["duration"] = round(rng.uniform(*SHORT), 2)
    if kind in SIZES:
        fault["size"] = round(rng.uniform(*SIZES[kind]), 3)
    return fault
