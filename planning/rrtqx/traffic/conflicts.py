"""What one vehicle must keep clear of as time goes on, and the tests of places and moves.

Steps count from the first that the vehicle may still change.
"""

import math

from flight.geometry import SHAPE, distance_to
from flight.kernel import inlined, kernel
from flight.records import FLAG, INDEX, NUMBER, VECTOR, Array, Mask, Row, Rows, record
from flight.vectors import Vec, add_scaled, clip, norm, scale, sub, vec

FOREVER = 1_000_000  # steps
EASING = 0.03  # m a step at which it must get out of what it is too near

OTHER = record(
    low=VECTOR,  # the corners of a box around all that is ever kept from it
    high=VECTOR,
    position=VECTOR,  # of a body with no plan; of a solid, of its `shape`'s origin
    velocity=VECTOR,  # m a step
    width=NUMBER,  # m that are kept from it
    swerve=NUMBER,  # m by which that has grown after one step; it goes by the square
    ease=NUMBER,  # m of the width that are waived at first
    rate=NUMBER,  # m a step at which the gap to a fixed point may close
    above=NUMBER,  # m of its load, which is met above the vehicle
    below=NUMBER,  # m of the vehicle's own
    squash_over=NUMBER,  # the width over the height that is kept, when the vehicle is above it
    squash_under=NUMBER,
    toll=NUMBER,  # the cost in steps of going through it from `soft_from` on
    soft_from=INDEX,
    until=INDEX,  # the step at which it stops
    steady=INDEX,  # the step from which nothing about it changes
    row=INDEX,  # among the plans, or -1
    offset=INDEX,  # its plan's point at step 0
    target=INDEX,  # among the obstacles and vehicles
    solid=FLAG,  # it is an obstacle, and no vehicle
    shape=SHAPE,
)


@inlined
def place_of(other: Row, plans: Rows, step: int) -> Vec:
    """For a step up to `until`."""
    if other["row"] >= 0:
        return vec(plans[other["row"]]["points"][max(step + other["offset"], 0)])
    return add_scaled(vec(other["position"]), vec(other["velocity"]), step)


@inlined
def gap_to(other: Row, plans: Rows, point: Vec, step: int) -> float:
    moved = min(step, other["until"])
    x, y, z = sub(point, place_of(other, plans, moved))
    if other["solid"]:
        distance = distance_to(other["shape"], (x, y, z), 0.0)[0]
    else:
        rise = z - clip(z, -other["above"], other["below"])
        rise *= other["squash_over"] if rise > 0.0 else other["squash_under"]
        distance = math.sqrt(x * x + y * y + rise * rise)
    waived = max(other["ease"] - EASING * step, 0.0)
    return distance - other["width"] - other["swerve"] * moved * moved + waived


@inlined
def _is_far(other: Row, start: Vec, end: Vec) -> bool:
    low, high, far = other["low"], other["high"], False
    for axis in range(3):
        far |= (max(start[axis], end[axis]) < low[axis]) | (
            min(start[axis], end[axis]) > high[axis]
        )
    return far


@inlined
def _closed_until(other: Row, pays: bool) -> int:
    return other["soft_from"] if pays or other["toll"] == 0.0 else FOREVER


@kernel
def calm_from(others: Rows) -> int:
    """The first step that is like all after it."""
    calm = 0
    for index in range(len(others)):
        soft = others[index]["soft_from"]
        calm = max(calm, others[index]["steady"], soft if soft < FOREVER else 0)
    return calm


@kernel
def mark_busy(others: Rows, plans: Rows, point: Vec, pays: bool, depth: float, busy: Mask) -> None:
    """The steps at which a point is over `depth` deep in another. It `pays` tolls, or keeps out."""
    for step in range(len(busy)):
        busy[step] = False
    for index in range(len(others)):
        other, step = others[index], 0
        if _is_far(other, point, point):
            continue
        last = min(_closed_until(other, pays), len(busy))
        while step < last:
            gap = gap_to(other, plans, point, step) + depth
            if gap < 0.0:
                busy[step] = True
            elif step >= other["steady"]:
                break
            step += 1 + int(max(gap, 0.0) / other["rate"])


@kernel
def toll_of_move(
    others: Rows, plans: Rows, start: Vec, end: Vec, leaves: int, steps: int, pays: bool, first: int
) -> tuple[float, int]:
    """Infinity if the straight move is blocked, and then by which. It tries `first` first."""
    stride, toll = scale(sub(end, start), 1.0 / max(steps, 1)), 0.0
    pace = norm(stride)
    for turn in range(len(others)):
        index = turn + first - len(others) * (turn + first >= len(others))
        other, step = others[index], 1
        if _is_far(other, start, end):
            continue
        closed = _closed_until(other, pays) - leaves
        last = steps if other["toll"] > 0.0 else min(steps, closed - 1)
        while step <= last:
            gap = gap_to(other, plans, add_scaled(start, stride, step), leaves + step)
            if gap < 0.0:
                if step < closed:
                    return math.inf, index
                toll += other["toll"] * (gap_to(other, plans, start, leaves + step) >= 0.0)
                break
            step += 1 + int(gap / (other["rate"] + pace))
    return toll, first


@kernel
def first_meeting(other: Row, plans: Rows, points: Array, stride: float, depth: float) -> int:
    """The first step at which a plan, which stays at its end, is `depth` deep in another."""
    step, last = 0, len(points) - 1
    while True:
        gap = gap_to(other, plans, vec(points[min(step, last)]), step) + depth
        if gap < 0.0:
            return step
        if step >= max(last, other["steady"]):
            return FOREVER
        step += 1 + int(gap / (other["rate"] + stride))
