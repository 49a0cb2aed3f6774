"""A way through a room for a vehicle whose load hangs straight: A*, and then an elastic band."""

import heapq
import math

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Indices, Rows
from flight.vectors import ZERO, Vec, add_scaled, blend, dot, norm, put, sub, unit, vec
from planning.slung.space import FACES, Rig, Space, gap_to, least_gap

CELL = 0.1  # m, unless the grid would have more than MOST_CELLS
MOST_CELLS = 1_500_000
SURROUND = 2.0  # m beyond the obstacles and the ends
COMFORT = 0.3  # m beyond the margin that is kept where there is room
ROUGH = 0.07  # m of the margin that a cell's centre may lack; the band makes up for it
BLOCKED = 1e3  # times a free cell's cost, so that with no way it finds the least bad
GREED = 1.4
SPACING = 0.08  # m between the band's points
BAND_ROUNDS = 120
TIGHT = 0.05  # m beyond the margin, from where the band is pushed hard


@kernel
def _cell_cost(spare: float) -> float:
    crowding = max(1.0 - spare / COMFORT, 0.0)
    return 1.0 + crowding**2 + (BLOCKED * (1.0 - 10.0 * spare) if spare < -ROUGH else 0.0)


@kernel
def _centre(cell: int, corner: Vec, side: float, ny: int, nz: int) -> Vec:
    return add_scaled(
        corner, (1.0 * (cell // (ny * nz)), 1.0 * (cell // nz % ny), 1.0 * (cell % nz)), side
    )


@kernel
def _a_star(
    shapes: Rows,
    bounds: Array,
    rig: Rig,
    margin: float,
    corner: Vec,
    side: float,
    size: Indices,
    start: int,
    goal: int,
) -> Indices:
    """Each cell's parent."""
    nx, ny, nz = size[0], size[1], size[2]
    count, end = nx * ny * nz, _centre(goal, corner, side, ny, nz)
    costs, reached, parents = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    reached[start], queue = 1.0, [(0.0, start)]
    while queue:
        cell = heapq.heappop(queue)[1]
        if cell == goal:
            break
        if costs[cell] < 0.0:
            continue
        costs[cell] = -1.0  # closed
        for move in range(27):
            dx, dy, dz = move // 9 - 1, move // 3 % 3 - 1, move % 3 - 1
            x, y, z = cell // (ny * nz) + dx, cell // nz % ny + dy, cell % nz + dz
            other = (x * ny + y) * nz + z
            if not (0 <= x < nx and 0 <= y < ny and 0 <= z < nz) or costs[other] < 0.0:
                continue
            point = _centre(other, corner, side, ny, nz)
            if costs[other] == 0.0:
                costs[other] = _cell_cost(least_gap(shapes, bounds, rig, point)[0] - margin)
            cost = costs[other] if other != goal else 1.0
            total = reached[cell] + side * math.sqrt(dx * dx + dy * dy + 2.0 * dz * dz) * cost
            if reached[other] == 0.0 or total < reached[other]:
                reached[other], parents[other] = total, cell
                heapq.heappush(queue, (total + GREED * norm(sub(end, point)), other))
    return parents


def cheapest_way(space: Space, start: Array, goal: Array) -> Array:
    """Points from `start` to `goal`. They pass through obstacles only if nothing else will do."""
    shapes, bounds = space.shapes[~space.shapes["absent"]], space.room.bounds
    reach = (shapes["radius"] + shapes["disc"])[:, None] + np.abs(shapes["axis"])
    corners = np.vstack([start, goal, shapes["low"] - reach, shapes["high"] + reach])
    around = SURROUND + space.rig.radius + space.margin
    low = np.maximum(corners.min(axis=0) - around, bounds[0])
    high = np.minimum(corners.max(axis=0) + around, bounds[1] - (0.0, 0.0, space.rig.cable))
    extent = np.maximum(high - low, CELL)
    side = max(CELL, float(extent.prod() / MOST_CELLS) ** (1 / 3))
    size = (extent / side).astype(np.int64) + 1
    ends = np.round((np.array([start, goal]) - low) / side).astype(int).clip(0, size - 1)
    first, last = np.ravel_multi_index(tuple(ends.T), size).tolist()
    grid = (tuple(low.tolist()), side, size)
    parents, cells = _a_star(shapes, bounds, space.rig, space.margin, *grid, first, last), [last]
    while cells[-1] != first:
        cells.append(parents[cells[-1]])
    inner = low + side * np.column_stack(np.unravel_index(cells[::-1], size))[1:-1]
    return np.vstack([start, inner, goal])


def distances_along(points: Array) -> Array:
    return np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())


def sampled(points: Array, at: Array, known: Array) -> Array:
    return np.column_stack([np.interp(at, known, axis) for axis in points.T])


def evened(points: Array) -> Array:
    along = distances_along(points)
    return sampled(points, np.linspace(0.0, along[-1], 3 + int(along[-1] / SPACING)), along)


@kernel
def _relax(shapes: Rows, bounds: Array, rig: Rig, margin: float, points: Array) -> None:
    for _ in range(BAND_ROUNDS // 3):
        for index in range(1, len(points) - 1):
            before, point, after = (
                vec(points[index - 1]),
                vec(points[index]),
                vec(points[index + 1]),
            )
            push, along, stiffness = ZERO, unit(sub(after, before)), 1.0
            for part in range(FACES + 2 * len(shapes)):
                gap, away = gap_to(part, shapes, bounds, rig, point)
                spare = gap - margin
                push = add_scaled(
                    push, away, 0.03 * max(COMFORT - spare, 0.0) + max(TIGHT - spare, 0.0)
                )
                stiffness += spare < TIGHT
            push = add_scaled(push, along, -dot(push, along))
            push = add_scaled(push, sub(blend(before, after, 0.5), point), 1.0)
            put(points[index], add_scaled(point, push, 1.0 / stiffness))


def relaxed(space: Space, points: Array) -> Array:
    """Pulled straight, and pushed off what is near: in a door, to its middle."""
    shapes = space.shapes[~space.shapes["absent"]]
    for _ in range(3):
        points = evened(points)
        _relax(shapes, space.room.bounds, space.rig, space.margin, points)
    return points
