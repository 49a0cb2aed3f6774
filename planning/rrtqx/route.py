"""One agent's path, kept up by RRT^X in slices of bounded work."""

import math

import numpy as np

from flight.records import Array, Rows
from flight.sweeps import lengths
from planning.rrtqx.paths import best_path, length_of, obstruction
from planning.rrtqx.rrtx import RRTX
from planning.rrtqx.sampling import Sampler

FIRST_NODES = 200  # drawn before arming
ENOUGH_NODES = 600  # unless there is no path
NEW_NODES = 40  # of each kind in a slice
SHAPES_A_SLICE = 16
REWIRINGS_A_SLICE = 2500
SHIFT = 0.03  # m by which a wall must change for the graph to be told
SLACK = 0.05  # m that a path may be inside a margin before it counts as blocked
FINEST = 0.3  # m, the shortest cut across a corner
LOOKAHEAD = 1.2  # s of the path in which a moving target counts as blocking it
RETRY = 0.3  # s between searches for a way round what moves
REVIEW = 1.0  # s between searches for a shorter way
WORTHWHILE = 0.3  # m that such a way must save


class SegmentRoute:
    """`path` leads from the start of the present segment to the goal and is clear of walls."""

    def __init__(
        self,
        goal: Array,
        bounds: Array,
        shapes: int,
        walls: int,
        nodes: int,
        speed: float,
        rng: np.random.Generator,
    ) -> None:
        self._tree, self._sampler = RRTX(goal, nodes, shapes, walls), Sampler(bounds, rng)
        self._shapes, self._walls = self._tree.shapes.copy(), walls
        self._speed, self._searched_at = speed, -math.inf
        self._tree.extend(self._sampler.anywhere(self._shapes, FIRST_NODES))
        self._tree.repair()
        self._working = False
        self.path: Array | None = None

    def see(self, shapes: Rows) -> None:
        """Take the present obstacle space. Walls that have hardly changed stay as they were."""
        old, new = self._shapes[: self._walls], shapes[: self._walls]
        shift = lengths(new["low"] - old["low"]) + abs(new["radius"] - old["radius"])
        changed = (shift > SHIFT) | (new["absent"] != old["absent"]) | (self.path is None)
        old[changed] = new[changed]
        self._shapes[self._walls :] = shapes[self._walls :]

    def advance(self, passed: int, position: Array, window: float) -> bool:
        """Terminal-state evaluation: end a segment early only where that cuts no corner."""
        if self.path is None:
            return False
        path = self.path = self.path[passed:]
        if len(path) < 3 or math.dist(position, path[1]) > window * math.dist(path[0], path[1]):
            return False
        if obstruction(self._shapes, np.array([position, path[2]]), 0.0)[1] >= 0:
            return False
        self.path = np.vstack([position, path[2:]])
        return True

    def rest_of_path(self, position: Array) -> Array:
        """From the point of the present segment that is nearest to `position`."""
        assert self.path is not None
        rest = self.path.copy()
        way = rest[1] - rest[0]
        rest[0] += way * min(max((position - rest[0]) @ way / (way @ way + 1e-12), 0.0), 1.0)
        return rest

    def work(self, now: float, position: Array, held_up: float) -> bool:
        """Do one slice, if there is reason to. Return whether `path` is a new one.

        What moves may soon be gone, so a detour may add only what the seconds `held_up` have cost.
        """
        rest = None if self.path is None else self.rest_of_path(position)
        if rest is not None and obstruction(self._shapes[: self._walls], rest, SLACK)[1] >= 0:
            self.path = rest = None
        blocked, waited = rest is None or self._is_crowded(rest), now - self._searched_at
        straight = rest is not None and len(rest) == 2
        due = waited >= RETRY if blocked else waited >= REVIEW and not straight
        if not (due or rest is None or self._working):
            return False
        self._working = not self._slice(lost=rest is None)
        if self._working and rest is not None:
            return False
        self._searched_at = now
        found = best_path(self._tree, position, 0.5 * SLACK, FINEST)
        if found is None or obstruction(self._shapes[: self._walls], found, SLACK)[1] >= 0:
            return False
        if rest is not None:
            affordable = self._speed * held_up if blocked else -WORTHWHILE
            if self._is_crowded(found) or length_of(found) - length_of(rest) > affordable:
                return False
        self.path = found
        return True

    def _is_crowded(self, path: Array) -> bool:
        return obstruction(self._shapes[self._walls :], path, SLACK)[0] < LOOKAHEAD * self._speed

    def _slice(self, lost: bool) -> bool:
        """Return whether the tree has caught up."""
        tree, sampler, walls = self._tree, self._sampler, self._shapes[: self._walls]
        current = tree.update(self._shapes, SHAPES_A_SLICE)
        if lost and not tree.spare:  # these nodes have had their chance
            tree.clear()
        if lost or len(tree.nodes) < ENOUGH_NODES:
            tree.extend(sampler.anywhere(walls, NEW_NODES))
            tree.extend(sampler.in_passages(walls, NEW_NODES))
        tree.repair(REWIRINGS_A_SLICE)
        return current and tree.settled
