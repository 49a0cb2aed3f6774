"""Who is near whom, in time linear in the number of vehicles."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import INDEX, NUMBER, Array, Indices, Rows, record

DISC = record(x=NUMBER, y=NUMBER, radius=NUMBER, index=INDEX)

# The discs cell by cell, and where each cell's begin; the lowest x and y, a cell's side and the
# largest radius; the number of columns and of lines.
Grid = tuple[Rows, Indices, tuple[float, float, float, float], tuple[int, int]]


@kernel
def _cell(place: float, count: int) -> int:
    """One of `count`, whatever `place` is. A NaN is in the first."""
    return int(min(place, count - 1.0)) if place > 0.0 else 0


@kernel
def grid_of(points: Array, radii: Array, side: float) -> Grid:
    """Sort level discs into square cells. `side` decides how quick a search is, and no more."""
    count = len(points)
    x0, x1, y0, y1, widest = np.inf, -np.inf, np.inf, -np.inf, 0.0
    for i in range(count):
        x0, x1 = min(x0, points[i, 0]), max(x1, points[i, 0])
        y0, y1 = min(y0, points[i, 1]), max(y1, points[i, 1])
        widest = max(widest, radii[i])
    # Cells grow for scattered points, so that there are never many more cells than points.
    side = max(1e-6, side, max(x1 - x0, y1 - y0) / (2.0 * math.sqrt(count)))
    columns = _cell((x1 - x0) / side, 2 * count + 1) + 1
    lines = _cell((y1 - y0) / side, 2 * count + 1) + 1

    cell_of = np.empty(count, np.int64)
    first = np.zeros(columns * lines + 2, np.int64)
    for i in range(count):
        line = _cell((points[i, 1] - y0) / side, lines)
        cell_of[i] = line * columns + _cell((points[i, 0] - x0) / side, columns)
        first[cell_of[i] + 2] += 1
    for c in range(2, len(first)):
        first[c] += first[c - 1]
    discs = np.empty(count, DISC)
    for i in range(count):
        disc = discs[first[cell_of[i] + 1]]
        disc["x"], disc["y"] = points[i, 0], points[i, 1]
        disc["radius"], disc["index"] = radii[i], i
        first[cell_of[i] + 1] += 1
    return discs, first, (x0, y0, side, widest), (columns, lines)


@kernel
def near(grid: Grid, point: tuple[float, float, float], reach: float, found: Indices) -> int:
    """List the discs within `reach` of `point` in x and y, and return how many there are.

    `found` needs room for every disc.
    """
    discs, first, (x0, y0, side, widest), (columns, lines) = grid
    x, y, farthest, count = point[0], point[1], reach + widest, 0
    left = _cell((x - farthest - x0) / side, columns)
    right = _cell((x + farthest - x0) / side, columns) + 1
    lowest = _cell((y - farthest - y0) / side, lines)
    for line in range(lowest, _cell((y + farthest - y0) / side, lines) + 1):
        for slot in range(first[line * columns + left], first[line * columns + right]):
            disc = discs[np.uint64(slot)]  # unsigned, so there is no test for counting from the end
            dx, dy, within = disc["x"] - x, disc["y"] - y, reach + disc["radius"]
            found[np.uint64(count)] = disc["index"]
            count += dx * dx + dy * dy <= within * within
    return count
