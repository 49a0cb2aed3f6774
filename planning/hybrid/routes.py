"""Shows each robot the way round obstacles, since the policy only knows what is beside it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from flight.records import Array

CELLS = 96  # along the arena's longer side
SIGHT_SAMPLES = 2 * CELLS
BLOCKED_COST = 1_000.0  # times that of a free cell; finite, so that every cell has a route


class Routes:
    """Shortest routes on a grid. `gap` gives the room at points; `clearance` is wanted."""

    def __init__(
        self, bounds: Array, gap: Callable[[Array], Array], clearance: float, goals: Array
    ) -> None:
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import dijkstra

        self._goals, self._low, sides = goals, bounds[0], bounds[1] - bounds[0]
        self._cell = sides.max() / CELLS
        self._shape = np.ceil(sides / self._cell).astype(int)
        cells = np.indices(self._shape).reshape(2, -1).T
        self._centres = self._low + (cells + 0.5) * self._cell
        gaps = np.concatenate([gap(row) for row in np.array_split(self._centres, CELLS)])
        self._blocked = gaps < 0.0
        costs = np.where(self._blocked, BLOCKED_COST, 1.0 + (1.0 - gaps / clearance).clip(0.0))
        steps = np.array([(1, 0), (0, 1), (1, 1), (1, -1)])
        reached = cells[:, None] + steps
        source, step = np.nonzero(((reached >= 0) & (reached < self._shape)).all(axis=-1))
        target = reached[source, step] @ (self._shape[1], 1)
        weights = np.hypot(*steps[step].T) * (costs[source] + costs[target])
        graph = coo_matrix((weights, (source, target)), (len(cells), len(cells)))
        _, following = dijkstra(graph, False, self._index(goals), return_predecessors=True)
        following = np.where(following < 0, np.arange(len(cells)), following)
        self._ahead = following
        for _ in range(round(3.0 * clearance / self._cell)):
            self._ahead = np.take_along_axis(following, self._ahead, axis=1)

    def _index(self, points: Array) -> NDArray[np.intp]:
        cells = ((points - self._low) / self._cell).astype(int).clip(0, self._shape - 1)
        return cells @ (self._shape[1], 1)

    def goals_from(self, positions: Array) -> Array:
        """Each true goal if it is in sight, else a point as far off in its route's direction."""
        way = self._goals - positions
        line = positions + np.linspace(0.0, 1.0, SIGHT_SAMPLES)[:, None, None, None] * way
        hidden = self._blocked[self._index(line)][..., None].any(axis=0)
        ahead = self._ahead[np.arange(len(self._goals)), self._index(positions)]
        route = self._centres[ahead] - positions
        stretch = np.linalg.norm(way, axis=-1) / np.linalg.norm(route, axis=-1).clip(1e-9)
        return np.where(hidden, positions + route * stretch[..., None], self._goals)
