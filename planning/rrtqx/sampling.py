"""Where RRT^X puts new nodes: anywhere, where a path could be shorter, and in narrow passages."""

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.records import Array, Rows
from flight.vectors import Vec, add, add_scaled, blend, clip, put, vec

OFF_SURFACE = 0.01  # m
PUSHES = 4
NARROW = 0.6  # m between two shapes
FUNNEL = 0.35  # m of scatter around a passage, which leads edges into it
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
def _bridge(shapes: Rows, pairs: Rows, points: Array, scatter: Array) -> int:
    """Move points to midway between two shapes, and keep those where the two nearly touch."""
    count = 0
    for index in range(len(points)):
        here = there = vec(points[index])
        distance = 0.0
        for step in range(4):
            distance, normal = distance_to(shapes[pairs[index, step % 2]], here, 0.0)
            here, there = add_scaled(here, normal, -distance), here
        if 0.0 < distance < NARROW and pairs[index, 0] != pairs[index, 1]:
            put(points[count], add(blend(here, there, 0.5), vec(scatter[index])))
            count += 1
    return count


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

    def in_passages(self, walls: Rows, count: int) -> Array:
        present, draws = walls[~walls["absent"]], TRIES * count
        if len(present) < 2:
            return np.empty((0, 3))
        points, pairs = self._draw(draws), self._rng.integers(len(present), size=(draws, 2))
        scatter = self._rng.normal(0.0, FUNNEL, (draws, 3)) * self._rng.integers(2, size=(draws, 1))
        return self._free(walls, points[: _bridge(present, pairs, points, scatter)], count)

    def _draw(self, count: int) -> Array:
        low, high = self._bounds
        return low + (high - low) * self._rng.random((count, 3))

    def _free(self, walls: Rows, points: Array, count: int) -> Array:
        return points[: _keep_free(walls, self._bounds, points, count)]
