"""Names the setting that makes a vehicle feel one motion and the tracker show another."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from estimation.agreement import SLOTS, STEP
from flight.records import Array, Row, Rows

SPAN = 4  # steps
CLEARLY = 0.5  # of the misfit, for one explanation to beat another
HEIGHT_NOISE = 0.0005  # m
UNCLEAR = (
    "its tracked body does not move as the vehicle feels; "
    "check its `body`, `link` and motors, and the tracker's `axes` and `scale`"
)


def _window(series: Row, first: int, last: int) -> Array:
    values: Array = series["values"][np.arange(first, last + 1) % SLOTS]
    return values


def _overlap(feeler: Row, body: Row) -> tuple[Array, Array] | None:
    """The one's specific forces and the other's positions, at the same times."""
    both = (feeler["felt"], body["seen"])
    first = max(max(each["unbroken_from"], each["newest"] - SLOTS + 1) for each in both)
    last = min(each["newest"] for each in both)
    return (
        (_window(both[0], first, last), _window(both[1], first, last))
        if last - first >= 4 * SPAN
        else None
    )


def _accelerations(forces: Array, path: Array) -> tuple[Array, Array]:
    """As felt and as seen, without their means."""
    weights = np.bartlett(2 * SPAN + 1) / SPAN
    felt = np.column_stack([np.convolve(axis, weights, "valid") for axis in forces.T])
    seen = (path[2 * SPAN :] - 2 * path[SPAN:-SPAN] + path[: -2 * SPAN]) / (SPAN * STEP) ** 2
    return felt - felt.mean(axis=0), seen - seen.mean(axis=0)


def _height_misfit(forces: Array, path: Array) -> float:
    """Heights show a small difference long before accelerations do."""
    excess = np.cumsum(np.cumsum(forces[:-1, 2])) * STEP**2 - path[1:, 2]
    steps = np.arange(len(excess))
    return float(np.var(excess - np.polyval(np.polyfit(steps, excess, 2), steps)))


def _misfit(felt: Array, seen: Array, matched: float) -> float:
    return float(1.0 - 2.0 * matched / max(np.sum(felt**2) + np.sum(seen**2), 1e-9))


def _turned(felt: Array, seen: Array) -> float:
    """The misfit that the best turn about z leaves."""
    level = np.vdot(felt[:, 0] + 1j * felt[:, 1], seen[:, 0] + 1j * seen[:, 1])
    return _misfit(felt, seen, float(abs(level) + felt[:, 2] @ seen[:, 2]))


def diagnose(index: int, agreements: Rows, names: Sequence[str]) -> str:
    pairs = [_overlap(agreements[index], body) for body in agreements]
    if (own := pairs[index]) is None:
        return UNCLEAR
    misfits = [_turned(*_accelerations(*pair)) if pair else math.inf for pair in pairs]
    heights = [_height_misfit(*pair) if pair else math.inf for pair in pairs]
    likeliest, (felt, seen) = int(np.argmin(misfits)), _accelerations(*own)
    left, sizes, right = np.linalg.svd(seen.T @ felt)
    up, reoriented = (left @ right)[:, 2], _misfit(felt, seen, sizes.sum())
    if up[2] < 0.7 and reoriented < CLEARLY * misfits[likeliest]:
        axis = int(np.abs(up).argmax())
        way = f"{'-' * bool(up[axis] < 0)}{'xyz'[axis]}"
        return f"when it climbs, its tracked body moves along {way}; mend the tracker's `axes`"
    swapped = misfits[likeliest] < min(0.8 * misfits[index], 0.3)
    if not swapped and min(heights) < CLEARLY**3 * heights[index] - HEIGHT_NOISE**2:
        swapped, likeliest = True, int(np.argmin(np.multiply(heights, misfits)))
    if swapped and likeliest != index:
        other = names[likeliest]
        return f"it moves the body of {other}: their `link` or `body` is swapped"
    turn = cmath.phase(complex(*agreements[index]["cross"]))
    if misfits[index] < 0.3 and abs(turn) > math.radians(25):
        return (
            f"its heading is {abs(math.degrees(turn)):.0f} deg off; create its rigid body again "
            f"with the vehicle facing x, or add {turn:.2f} to the body's `yaw`"
        )
    return UNCLEAR
