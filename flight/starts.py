"""Whether a vehicle stands where it can be launched, and if not, the likely reason."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flight.loop import FlightPlan
from flight.records import Array, Fault, Mask, Tick

NEAR_START = 0.3  # m
TALLEST = 0.4  # m of legs; a start is written at the feet
FAR_OFF = 20.0  # m; no vehicle is misplaced by so much
OTHER_UPS = {"y": "[x, -z, y]", "-z": "[x, -y, -z]"}


def is_at(positions: ArrayLike, starts: ArrayLike) -> Mask:
    x, y, z = np.subtract(positions, starts).T
    near: Mask = (np.hypot(x, y) < NEAR_START) & (z > -NEAR_START) & (z < NEAR_START + TALLEST)
    return near


def why_misplaced(
    index: int, position: Array, starts: Array, names: Sequence[str], jumpy: bool = False
) -> str:
    """What to mend, for a vehicle that is seen away from its start. Its poses may be `jumpy`."""
    start, (x, y, z) = starts[index], position
    if (jumpy or math.dist(position, start) > FAR_OFF) and is_at(1e-3 * position, start):
        return "the tracker seems to count in millimetres; set its `scale` to 0.001"
    for (up, axes), turned in zip(OTHER_UPS.items(), ((x, -z, y), (x, -y, -z)), strict=True):
        if is_at(turned, start):
            return f"if it stands at its start, the tracker has {up} up; set its `axes` to {axes}"
    for name, other in zip(names, starts, strict=True):
        if is_at(position, other):
            return f"that is the start of {name}: the two, or their `body`, are swapped"
    return "move it to [{:g}, {:g}, {:g}], or check that `body` names this vehicle".format(*start)


def start_problem(plan: FlightPlan, tick: Tick, rows: Mask, flown: Mask) -> str:
    """Before its first flight a vehicle must be at its start, and later, clear of the others."""
    if plan.starts is None:
        return ""
    names, arms = plan.names, plan.fleet["arm"]
    positions, seen = tick.poses["position"][: len(rows)], tick.estimates["tracked"]
    for row in np.flatnonzero(rows & seen & ~flown & ~is_at(positions, plan.starts)).tolist():
        jumpy = bool(tick.estimates["faults"][row] >> Fault.POSITION_JUMP & 1)
        place = "({:.2f}, {:.2f}, {:.2f})".format(*positions[row])
        cause = why_misplaced(row, positions[row], plan.starts, names, jumpy)
        return f"vehicle {names[row]} is seen at {place}: {cause}"
    for row in np.flatnonzero(rows & flown & ~tick.status["steered"]).tolist():
        touching = seen & (np.linalg.norm(positions - positions[row], axis=1) < arms + arms[row])
        touching[row] = False
        if touching.any():
            return f"vehicle {names[row]} stands against {names[int(touching.argmax())]}: move it"
    return ""
