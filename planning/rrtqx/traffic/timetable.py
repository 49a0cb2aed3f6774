"""A vehicle's plan: where it is to be at each step of the mission's clock, and how that is flown.

A plan may start, stop and turn at once. What is flown is its moving average, so a plan can be
changed from a few steps ahead with no jolt.
"""

import math

from flight.kernel import inlined, kernel
from flight.records import NUMBER, VECTOR, Array, Indices, Row, Rows, record
from flight.vectors import ZERO, Vec, add_scaled, put, scale, vec

STEP = 0.1  # s
HORIZON = 470  # steps that a plan looks ahead, at most
WIDEST = 15  # steps on each side of the moving average, at most
CAPACITY = HORIZON + 2 * WIDEST + 12

# All numbers, since it is sent as it is. A vehicle stays at its last point for good.
PLAN = record(
    begins=NUMBER,  # s, the time of the first point
    count=NUMBER,
    stride=NUMBER,  # m in a step, at most
    rank=NUMBER,  # the lowest has the right of way
    complete=NUMBER,  # 1 if it ends at the goal
    goal=VECTOR,
    points=("f8", (CAPACITY, 3)),
)


@inlined
def first_step(plan: Row) -> int:
    return round(plan["begins"] / STEP)


@inlined
def point_at(plan: Row, step: int) -> Vec:
    return vec(plan["points"][max(min(step - first_step(plan), int(plan["count"]) - 1), 0)])


@kernel
def _averaged(plan: Row, step: int, width: int) -> Vec:
    total = ZERO
    for offset in range(-width, width + 1):
        total = add_scaled(total, point_at(plan, step + offset), 1.0 - 0.5 * (abs(offset) == width))
    return scale(total, 0.5 / width)


@kernel
def _refer(reference: Row, plan: Row, width: int, now: float, lead: Vec) -> None:
    """Sample a cubic B-spline on the averaged points, each axis its `lead` ahead of `now`."""
    for axis in range(3):
        share = (now + lead[axis]) / STEP
        step = math.floor(share)
        u = share - step
        a, b = _averaged(plan, step - 1, width)[axis], _averaged(plan, step, width)[axis]
        c, d = _averaged(plan, step + 1, width)[axis], _averaged(plan, step + 2, width)[axis]
        slope, bend, twist = 0.5 * (c - a), a - 2.0 * b + c, d - a + 3.0 * (b - c)
        reference["position"][axis] = b + bend / 6.0 + u * (slope + u * (bend / 2 + u * twist / 6))
        reference["velocity"][axis] = (slope + u * (bend + u * twist / 2.0)) / STEP
        reference["acceleration"][axis] = (bend + u * twist) / STEP**2
        reference["jerk"][axis] = twist / STEP**3


@kernel
def refer(references: Rows, plans: Rows, widths: Indices, now: float, lead: Array) -> None:
    """Set the REFERENCE of each vehicle whose moving average has a width."""
    for index in range(len(plans)):
        if widths[index]:
            _refer(references[index], plans[index], widths[index], now, vec(lead[index]))


@kernel
def continue_from(plan: Row, step: int, width: int, points: Array) -> None:
    """Replace what follows `step`, at which `points` begin. The average's past is kept."""
    first = max(step - 2 * width - 6, min(first_step(plan), step))
    for index in range(step - first):
        put(plan["points"][index], point_at(plan, first + index))
    for index in range(len(points)):
        put(plan["points"][step - first + index], vec(points[index]))
    plan["begins"], plan["count"] = first * STEP, step - first + len(points)
