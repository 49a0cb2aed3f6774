"""Where RRT^X puts new nodes: anywhere, along shorter ways, at corners and in passages."""

import math
from collections.abc import Sequence

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.records import Array, Row, Rows
from flight.sweeps import extent
from flight.vectors import Vec, add_scaled, blend, clip, put, vec

OFF_SURFACE = 0.01  # m
PUSHES = 4
NARROW = 0.3  # m between two shapes
BRIDGED = 0.8  # of the points near two shapes are moved to midway between them
FUNNEL = 0.8  # m of scatter for half of those, which leads edges into the passage
OFF_CORNER = 0.02  # m
SCATTER = 0.6  # m around a point
TRIES = 8  # draws for each sample that is wanted


@kernel
def _push_out(shapes: Rows, bounds: Array, point: Vec) -> tuple[bool, Vec]:
    """A sample inside a shape moves to its surface, which is where shortest paths bend."""
    for _ in range(PUSHES):
        point = (
            clip(point[0], bounds[0, 0], bounds[1, 0]),
            clip(point[1], bounds[0, 1], bounds[1, 1]),
            clip(point[2], bounds[0, 2], bounds[1, 2]),
        )
        free = True
        for index in range(len(shapes)):
            distance, normal = distance_to(shapes[index], point, 0.0)
            if distance < 0.5 * OFF_SURFACE:
                point, free = add_scaled(point, normal, OFF_SURFACE - distance), False
        if free:
            return True, point
    return False, point


@kernel
def _keep_free(shapes: Rows, bounds: Array, points: Array, wanted: int) -> int:
    count = 0
    for index in range(len(points)):
        free, point = _push_out(shapes, bounds, vec(points[index]))
        if free:
            put(points[count], point)
            count += 1
            if count == wanted:
                break
    return count


@kernel
def _midway(first: Row, second: Row, point: Vec) -> Vec:
    here = there = point
    for step in range(4):
        distance, normal = distance_to(second if step % 2 else first, here, 0.0)
        here, there = add_scaled(here, normal, -distance), here
    return blend(here, there, 0.5)


@kernel
def _between(shapes: Rows, bounds: Array, draws: Array) -> Array:
    """For each row of nine random numbers, a point where some two shapes nearly touch."""
    points, count = np.empty((len(draws), 3)), 0
    for draw in draws:
        first, start = int(draw[3] * len(shapes)), int(draw[4] * len(shapes))
        low, high = extent(shapes[first])
        for turn in range(0 if shapes[first]["absent"] else len(shapes)):
            second = (start + turn) % len(shapes)
            other_low, other_high = extent(shapes[second])
            shared = second != first and not shapes[second]["absent"]
            for axis in range(3):
                least = max(max(low[axis], other_low[axis]) - NARROW, bounds[0, axis])
                most = min(min(high[axis], other_high[axis]) + NARROW, bounds[1, axis])
                shared &= most - least > min(NARROW, bounds[1, axis] - bounds[0, axis] - 1e-9)
                points[count, axis] = least + draw[axis] * (most - least)
            if shared:
                if draw[5] < BRIDGED:
                    pair = (shapes[first], shapes[second])
                    scatter = (draw[6] - 0.5, draw[7] - 0.5, draw[8] - 0.5)
                    funnel = FUNNEL * (draw[5] < 0.5 * BRIDGED)
                    put(
                        points[count],
                        add_scaled(_midway(*pair, vec(points[count])), scatter, funnel),
                    )
                count += 1
                break
    return points[:count]


class Sampler:
    """Each method gives at most `count` points within `bounds` and outside `walls`."""

    def __init__(self, bounds: Array, rng: np.random.Generator) -> None:
        self._bounds, self._rng = bounds, rng

    def anywhere(self, walls: Rows, count: int) -> Array:
        return self._free(walls, self._draw(2 * count), count)

    def informed(self, walls: Rows, count: int, start: Array, goal: Array, cost: float) -> Array:
        """Only where a path shorter than `cost` could pass."""
        points = self._draw(TRIES * count)
        through = np.linalg.norm(points - start, axis=1) + np.linalg.norm(points - goal, axis=1)
        return self._free(walls, points[through < cost], count)

    def around(self, walls: Rows, centre: Array, count: int) -> Array:
        return self._free(walls, self._rng.normal(centre, SCATTER, (2 * count, 3)), count)

    def in_passages(self, walls: Rows, count: int) -> Array:
        if len(walls) < 2:
            return np.empty((0, 3))
        draws = self._rng.random((TRIES * count, 9))
        return self._free(walls, _between(walls, self._bounds, draws), count)

    def at_corners(self, walls: Rows, some: Rows, heights: Sequence[float]) -> Array:
        """Round each of `some` that is upright, so that each point can see the next."""
        rings = [np.empty((0, 3))]
        for wall in some[~some["axis"].any(axis=1)]:
            low, high = wall["low"], wall["high"]
            sides = 4 if high[0] > low[0] else 6
            angles = (np.arange(sides) + 0.5) * (math.tau / sides)
            ways = np.column_stack([np.cos(angles), np.sin(angles)])
            reach = (wall["radius"] + wall["disc"] + OFF_CORNER) / math.cos(math.pi / sides)
            ring = np.where(ways > 0.0, high[:2], low[:2]) + reach * ways
            spanned = (z for z in heights if low[2] - reach < z < high[2] + reach)
            rings += [np.column_stack([ring, np.full(sides, z)]) for z in spanned]
        points = np.concatenate(rings)
        return self._free(walls, points, len(points))

    def height(self) -> float:
        return float(self._rng.uniform(*self._bounds[:, 2]))

    def _draw(self, count: int) -> Array:
        low, high = self._bounds
        return low + (high - low) * self._rng.random((count, 3))

    def _free(self, walls: Rows, points: Array, count: int) -> Array:
        return points[: _keep_free(walls, self._bounds, points, count)]
