"""The point nearest to a wanted one inside half-spaces: a quadratic program in three variables.

Each row of `planes` is a unit normal n and a bound b, and asks for n . u >= b. The method is
incremental: a plane that the answer so far violates must hold the next answer, which leaves
the same problem in one dimension fewer.
"""

import numpy as np

from flight.kernel import inlined, kernel
from flight.records import Array
from flight.vectors import Vec, add_scaled, clip, cross, dot, scale, sub, vec

TOLERANCE = 1e-9
PARALLEL = 1e-7  # sine of the angle below which two directions are one
BISECTIONS = 14


@kernel
def _bound(planes: Array, index: int, hard: int, slack: float) -> float:
    return planes[index, 3] - (slack if index >= hard else 0.0)


@kernel
def _on_line(
    planes: Array, count: int, hard: int, slack: float, point: Vec, direction: Vec, wanted: Vec
) -> tuple[bool, Vec]:
    low, high = -np.inf, np.inf
    for index in range(count):
        normal = vec(planes[index])
        slope = dot(normal, direction)
        shortfall = _bound(planes, index, hard, slack) - dot(normal, point)
        if slope > PARALLEL:
            low = max(low, shortfall / slope)
        elif slope < -PARALLEL:
            high = min(high, shortfall / slope)
        elif shortfall > PARALLEL:
            return False, point
    along = clip(dot(sub(wanted, point), direction), low, high)
    return low <= high + TOLERANCE, add_scaled(point, direction, along)


@inlined
def _on_plane(planes: Array, plane: int, hard: int, slack: float, wanted: Vec) -> tuple[bool, Vec]:
    normal = vec(planes[plane])
    best = add_scaled(wanted, normal, _bound(planes, plane, hard, slack) - dot(normal, wanted))
    for index in range(plane):
        other = vec(planes[index])
        shortfall = _bound(planes, index, hard, slack) - dot(other, best)
        if shortfall <= TOLERANCE:
            continue
        along = cross(normal, other)
        sine_squared = dot(along, along)
        if sine_squared < PARALLEL**2:
            return False, best
        point = add_scaled(best, cross(along, normal), shortfall / sine_squared)
        direction = scale(along, 1.0 / np.sqrt(sine_squared))
        feasible, best = _on_line(planes, index, hard, slack, point, direction, wanted)
        if not feasible:
            return False, best
    return True, best


@inlined
def project(planes: Array, count: int, hard: int, slack: float, wanted: Vec) -> tuple[bool, Vec]:
    """Whether the first `count` planes can be met, and where. Those from `hard` on get `slack`."""
    best = wanted
    for index in range(count):
        if dot(vec(planes[index]), best) < _bound(planes, index, hard, slack) - TOLERANCE:
            feasible, best = _on_plane(planes, index, hard, slack, wanted)
            if not feasible:
                return False, best
    return True, best


@kernel
def least_violation(planes: Array, count: int, hard: int, wanted: Vec) -> Vec:
    """Meet the first `hard` planes, and make the worst violation of the rest as small as can be."""
    best = project(planes, hard, hard, 0.0, wanted)[1]
    too_little, enough = 0.0, 0.0
    for index in range(hard, count):
        enough = max(enough, planes[index, 3] - dot(vec(planes[index]), best))
    for _ in range(BISECTIONS):
        slack = 0.5 * (too_little + enough)
        feasible, point = project(planes, count, hard, slack, wanted)
        if feasible:
            enough, best = slack, point
        else:
            too_little = slack
    return best
