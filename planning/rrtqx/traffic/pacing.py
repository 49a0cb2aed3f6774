"""From a path to a plan: round it off the walls, slow it where it is tight, and time it."""

import math

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.records import Array, Rows
from flight.sweeps import LEAVING, free_run
from flight.vectors import UP, Vec, add_scaled, blend, clip, dot, norm, put, scale, sub, unit, vec
from planning.rrtqx.traffic.conflicts import calm_from, mark_busy
from planning.rrtqx.traffic.timetable import HORIZON, STEP

SPACING = 0.12  # m between the points that are moved
MOST_POINTS = 300
NEAR_SHAPES = 8
ROUNDS = 10
PACES = (1.0, 0.8, 0.6, 0.45, 0.3)  # of the cruising speed
SHARPEST = 1.2  # the change of velocity within the moving average, over the cruising speed
REACTION, BRAKING = 0.4, 2.5  # s and m/s^2 with which the separation filter looks ahead
SLACK = 0.03  # m of a margin that such a look may enter


@kernel
def _off_walls(walls: Rows, near: Rows, bounds: Array, point: Vec) -> tuple[float, Vec, float]:
    """The least gap, the way from it, and the least gap on the opposite side."""
    gap, away, opposite = math.inf, UP, math.inf
    for side in range(2):
        for slot in range(6 + len(near)):
            if slot < 6:
                axis, sign = slot // 2, 1.0 - 2.0 * (slot % 2)
                if bounds[0, axis] == bounds[1, axis]:  # a level plan
                    continue
                distance = sign * (point[axis] - bounds[slot % 2, axis])
                normal = (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
            elif near[slot - 6] < 0:
                break
            else:
                distance, normal = distance_to(walls[near[slot - 6]], point, 0.0)
            if side == 0 and distance < gap:
                gap, away = distance, normal
            elif side == 1 and dot(normal, away) < -0.3:
                opposite = min(opposite, distance)
    return gap, away, opposite


@kernel
def rounded(path: Array, walls: Rows, bounds: Array, comfort: float, window: float) -> Array:
    """Many points along a path, up to `comfort` off the walls, or midway between two.

    Beside a wall, a corner is rounded over no more than the share `window` of its legs.
    """
    total = 0.0
    for leg in range(len(path) - 1):
        total += norm(sub(vec(path[leg + 1]), vec(path[leg])))
    spacing, count = max(SPACING, total / MOST_POINTS), 0
    points = np.empty((MOST_POINTS + len(path) + 1, 3))
    bends = np.empty(len(points), np.bool_)
    for leg in range(len(path) - 1):
        pieces = math.ceil(norm(sub(vec(path[leg + 1]), vec(path[leg]))) / spacing - 1e-6)
        for piece in range(pieces):
            put(points[count], blend(vec(path[leg]), vec(path[leg + 1]), piece / pieces))
            bends[count], count = min(piece, pieces - piece) <= 0.5 * window * pieces, count + 1
    put(points[count], vec(path[-1]))
    near, wanted = np.empty((count + 1, NEAR_SHAPES), np.int32), np.empty(count + 1)
    for index in range(count + 1):
        found = 0
        for wall in range(len(walls)):
            close = distance_to(walls[wall], vec(points[index]), 0.0)[0] < 2.0 * comfort + 0.05
            if close and found < NEAR_SHAPES:
                near[index, found], found = wall, found + 1
        if found < NEAR_SHAPES:
            near[index, found] = -1
        wanted[index] = _off_walls(walls, near[index], bounds, vec(points[index]))[0]
    first, last = wanted[0], wanted[count]  # the ends stay, so the comfort fades towards them
    for index in range(count + 1):
        ends = min(first + 0.3 * spacing * index, last + 0.3 * spacing * (count - index))
        wanted[index] = min(comfort, ends) if wanted[index] < comfort + 0.05 else -math.inf
    for _ in range(ROUNDS):
        for index in range(1, count):
            if wanted[index] == -math.inf:
                continue
            middle = blend(vec(points[index - 1]), vec(points[index + 1]), 0.5)
            point = blend(vec(points[index]), middle, 0.6 * bends[index])
            gap, away, opposite = _off_walls(walls, near[index], bounds, point)
            push = clip(min(wanted[index] - gap, 0.5 * (opposite - gap)), 0.0, 0.1)
            put(points[index], add_scaled(point, away, push))
    return points[: count + 1]


@kernel
def _along(points: Array, lengths: Array, length: float, index: int) -> tuple[Vec, int]:
    """The point that far along, and its leg. The search begins at leg `index`."""
    while index > 0 and lengths[index] > length:
        index -= 1
    while index < len(points) - 2 and lengths[index + 1] < length:
        index += 1
    share = (length - lengths[index]) / max(lengths[index + 1] - lengths[index], 1e-9)
    return blend(vec(points[index]), vec(points[index + 1]), clip(share, 0.0, 1.0)), index


@kernel
def paced(points: Array, walls: Rows, stride: float, width: int) -> tuple[Array, float]:
    """A point for each step, and the metres that the horizon leaves out.

    It is slow wherever its moving average would cut a corner, or the filter would brake it.
    """
    lengths, steps = np.zeros(len(points)), np.empty((HORIZON - 60, 3))
    for index in range(1, len(points)):
        lengths[index] = lengths[index - 1] + norm(sub(vec(points[index]), vec(points[index - 1])))
    put(steps[0], vec(points[0]))
    gone, count, leg, total = 0.0, 1, 0, lengths[-1]
    while gone < total - 1e-9 and count < len(steps):
        for pace in PACES:
            middle, reach = min(gone + 0.5 * pace * stride, total), width * stride * pace
            here, leg = _along(points, lengths, middle, leg)
            back = _along(points, lengths, middle - reach, leg)[0]
            fore = _along(points, lengths, middle + reach, leg)[0]
            turn = norm(sub(unit(sub(fore, here)), unit(sub(here, back)))) * (middle < total)
            speed = pace * stride / STEP
            look = min(speed * (REACTION + 0.5 * speed / BRAKING), total - middle)
            flown = blend(here, blend(back, fore, 0.5), 0.5)
            ahead = add_scaled(
                flown, scale(sub(fore, back), look), 1.0 / max(norm(sub(fore, back)), 1e-9)
            )
            cut = free_run(walls, here, flown, SLACK, LEAVING)[1] >= 0
            if (
                pace * turn <= SHARPEST
                and not cut
                and free_run(walls, flown, ahead, SLACK, LEAVING)[1] < 0
            ):
                break
        gone += pace * stride
        put(steps[count], _along(points, lengths, gone, leg)[0])
        count += 1
    return steps[:count], max(total - gone, 0.0)


@kernel
def scheduled(steps: Array, others: Rows, plans: Rows, depth: float) -> Array:
    """The same points with the waits that arrive soonest, taken as early as can be; or none."""
    calm, count = calm_from(others), len(steps)
    latest = min(calm + 1, HORIZON - count)  # steps of waiting in all
    able, busy = np.empty((count, latest + 1), np.bool_), np.empty(calm + 1, np.bool_)
    for index in range(count):  # whether it can be at this point after so much waiting
        mark_busy(others, plans, vec(steps[index]), False, depth, busy)
        there = anywhere = index == 0
        for waited in range(latest + 1):
            there = (there or (index > 0 and able[index - 1, waited])) and not busy[
                min(index + waited, calm)
            ]
            able[index, waited], anywhere = there, anywhere or there
        if not anywhere:
            return steps[:0]
    free_from = calm + 1
    while free_from > 0 and not busy[free_from - 1]:
        free_from -= 1
    waited, index = max(free_from - count + 1, 0), count - 1
    while waited <= latest and not able[index, waited]:
        waited += 1
    if waited > latest or busy[calm]:
        return steps[:0]
    timed = np.empty((count + waited, 3))
    for step in range(len(timed) - 1, -1, -1):
        put(timed[step], vec(steps[index]))
        if index > 0 and able[index - 1, waited]:
            index -= 1
        else:
            waited -= 1
    return timed
