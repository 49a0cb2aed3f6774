"""Who is near whom, in time linear in the number of vehicles."""

import math

import numpy as np
from numpy.typing import NDArray

from flight.kernel import kernel
from flight.records import Array

Indices = NDArray[np.int64]


@kernel
def _grown(found: Indices, needed: int) -> Indices:
    larger = np.empty(2 * needed, np.int64)
    for index in range(len(found)):
        larger[index] = found[index]
    return larger


@kernel
def neighbours(points: Array, reach: float) -> tuple[Indices, Indices]:
    """Return `starts` and `found`: `found[starts[i]:starts[i + 1]]` are the points near point i.

    Near means within `reach` in x and y, at any height. The points must be finite.
    """
    count = len(points)
    x0, x1, y0, y1 = np.inf, -np.inf, np.inf, -np.inf
    for i in range(count):
        x0, x1 = min(x0, points[i, 0]), max(x1, points[i, 0])
        y0, y1 = min(y0, points[i, 1]), max(y1, points[i, 1])
    # Cells grow for scattered points, so that there are never many more cells than points.
    cell = max(reach, max(x1 - x0, y1 - y0) / (2.0 * math.sqrt(count)), 1e-6)
    columns, lines = int((x1 - x0) / cell) + 1, int((y1 - y0) / cell) + 1

    cell_of = np.empty(count, np.int64)
    first = np.zeros(columns * lines + 2, np.int64)
    for i in range(count):
        cell_of[i] = int((points[i, 1] - y0) / cell) * columns + int((points[i, 0] - x0) / cell)
        first[cell_of[i] + 2] += 1
    for c in range(2, len(first)):
        first[c] += first[c - 1]
    by_cell = np.empty(count, np.int64)
    for i in range(count):
        by_cell[first[cell_of[i] + 1]] = i
        first[cell_of[i] + 1] += 1

    starts = np.zeros(count + 1, np.int64)
    found = np.empty(16 * count, np.int64)
    total = 0
    for i in range(count):
        if total + count > len(found):
            found = _grown(found, total + count)
        line, column = cell_of[i] // columns, cell_of[i] % columns
        left, right = max(column - 1, 0), min(column + 2, columns)
        for near in range(max(line - 1, 0), min(line + 2, lines)):
            for slot in range(first[near * columns + left], first[near * columns + right]):
                j = by_cell[slot]
                dx, dy = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
                found[total] = j
                total += (j != i) & (dx * dx + dy * dy <= reach * reach)
        starts[i + 1] = total
    return starts, found
