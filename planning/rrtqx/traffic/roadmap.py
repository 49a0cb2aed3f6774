"""One vehicle's RRT^X graph among the walls that it knows, kept up in slices of bounded work."""

import math
from collections.abc import Iterator

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.records import Array, Indices, Mask, Row, Rows
from flight.sweeps import LEAVING, distances, free_run
from flight.vectors import add, clip, norm, put, sub, vec
from planning.rrtqx.paths import best_path, nearest_nodes
from planning.rrtqx.rrtx import RRTX
from planning.rrtqx.sampling import Sampler
from planning.rrtqx.traffic.pacing import rounded
from planning.rrtqx.traffic.survey import level_radius

LEAST_MARGIN = 0.05  # m that a mission may set
SPARE = 0.008  # m beyond the margin, for the filter's doubt of where the vehicle is
LOWEST = 0.2  # m above the margin at the floor, unless there is no other way
FIRST_NODES, NODES_AT_GOAL = 450, 50
NEW_NODES = 40  # of each kind in a slice
SHAPES_A_SLICE = 16
REWIRINGS_A_SLICE = 2500
SHIFT = 0.015  # m by which a wall must move for the graph to be told, or by twice its doubt
MOST_SHRUNK = 0.1  # m
SLACK = 0.025  # m that a move may stay inside a wall's margin, if it begins there
FINEST = 0.3  # m, the shortest cut across a corner
JOINS = 16
NODE_WORK = 1200
SLICES = 40  # of growth, in a search for a margin that would do


@kernel
def _place(
    outlines: Rows,
    goal: Array,
    targets: Indices,
    beliefs: Rows,
    walls: Rows,
    told: Rows,
    exact: bool,
) -> tuple[bool, float]:
    """Whether any wall has moved enough to be `told` anew, and the greatest doubt of any."""
    changed, doubt = False, 0.0
    for index in range(len(walls)):
        belief, wall, known = beliefs[targets[index]], walls[index], told[index]
        position, std = vec(belief["position"]), belief["std"] * belief["known"]
        wall["absent"], doubt = not belief["known"], max(doubt, std)
        put(wall["low"], position)
        put(wall["high"], add(position, vec(outlines[index]["high"])))
        wall["radius"] = outlines[index]["radius"]  # but no error of sensing may swallow the goal
        wall["radius"] -= clip(SPARE - distance_to(wall, vec(goal), 0.0)[0], 0.0, MOST_SHRUNK)
        moved = norm(sub(position, vec(known["low"]))) > (1e-3 if exact else max(SHIFT, 2.0 * std))
        if wall["absent"] != known["absent"] or (moved and belief["known"]):
            known["absent"], known["radius"], changed = wall["absent"], wall["radius"], True
            put(known["low"], position)
            put(known["high"], vec(wall["high"]))
    return changed, doubt


@kernel
def _in_sight(nodes: Rows, order: Indices, walls: Rows, start: Array, slack: float) -> Indices:
    count = 0
    for node in order:
        there = vec(nodes[node]["position"])
        if (
            nodes[node]["lmc"] < np.inf
            and free_run(walls, vec(start), there, slack, LEAVING)[1] < 0
        ):
            order[count], count = node, count + 1
            if count == JOINS:
                break
    return order[:count]


def free_bounds(arena: Array, vehicle: Row, margin: float) -> Array:
    """Where the separation filter lets a vehicle's centre be."""
    side = level_radius(vehicle) + margin
    under = max(vehicle["cable"] + vehicle["load_radius"], vehicle["standing_height"]) + margin
    low, high = arena[0] + (side, side, under), arena[1] - (side, side, margin)
    return np.array([np.minimum(low, high), high])


class Roadmap:
    """`walls` are the obstacles that cannot move, as the vehicle's centre must avoid them."""

    def __init__(
        self,
        goal: Array,
        vehicle: Row,
        arena: Array,
        outlines: Rows,
        mobile: Mask,
        capacity: int,
        rng: np.random.Generator,
        margin: float,
    ) -> None:
        self._targets = np.flatnonzero(~mobile)
        self._outlines = outlines[self._targets]
        self._outlines["radius"] += level_radius(vehicle) + margin + SPARE
        self._outlines["high"][:, 2] += vehicle["cable"] + vehicle["load_radius"]
        self._outlines["absent"] = True
        self.walls, self._told = self._outlines.copy(), self._outlines.copy()
        self.bounds, self.doubt = free_bounds(arena, vehicle, margin + SPARE), 0.0
        self.roomy = self.bounds.copy()
        self.roomy[0, 2] = min(self.bounds[0, 2] + LOWEST, self.bounds[:, 2].mean())
        self.tree, self._goal = RRTX(goal, capacity, len(self.walls)), goal
        self._roomy, self._tight = Sampler(self.roomy, rng), Sampler(self.bounds, rng)
        self._heights = (goal[2], rng.uniform(*self.roomy[:, 2]))
        self._cornered = np.zeros(len(self.walls), bool)  # whether a wall's corners are nodes
        self._stale, self._lost = False, False

    @property
    def ready(self) -> bool:
        return not self._stale and self.tree.settled and len(self.tree.nodes) > 1

    def level(self, height: float) -> None:
        """Keep to one height. It must not have been drawn yet."""
        self.bounds[:, 2] = self.roomy[:, 2] = height
        self._heights = (height, height)

    def see(self, beliefs: Rows) -> bool:
        """Return whether any wall has changed."""
        if not len(self.walls):
            return False
        parts = (self._outlines, self._goal, self._targets, beliefs, self.walls, self._told)
        changed, self.doubt = _place(*parts, self._lost)
        self._stale |= changed
        return changed

    def work(self) -> int:
        """Do one slice towards being `ready`, and return its work."""
        tree, walls, before = self.tree, self._told, len(self.tree.nodes)
        if self._stale:
            self._stale = not tree.update(walls, SHAPES_A_SLICE if before > 1 else len(walls))
        if not self._stale and (new := ~(walls["absent"] | self._cornered)).any():
            new[np.flatnonzero(new)[SHAPES_A_SLICE:]] = False
            self._cornered |= new
            tree.extend(self._tight.at_corners(walls, walls[new], self._heights))
            tree.extend(self._tight.in_passages(walls, min(3 * int(new.sum()), NEW_NODES)))
            self._stale = True
        elif before == 1 or (not self._stale and before < NODES_AT_GOAL):
            self.seed()
        tree.repair(REWIRINGS_A_SLICE)
        return NODE_WORK * (len(tree.nodes) - before) + 150 * before

    def seed(self) -> None:
        share = min(self.tree.spare / (2 * FIRST_NODES), 1.0)
        self.tree.extend(self._roomy.anywhere(self._told, round(share * FIRST_NODES)))
        self.tree.extend(self._roomy.around(self._told, self._goal, round(share * NODES_AT_GOAL)))

    def grow(self) -> int:
        """Search on for a way that is not yet known, and return the work."""
        tree, walls = self.tree, self._told
        if not tree.spare:  # these nodes have had their chance
            tree.clear()
            self._cornered[:], self._stale = False, True
            self._heights = (self._goal[2], self._tight.height())
        tree.extend(self._tight.anywhere(walls, NEW_NODES))
        tree.extend(self._tight.in_passages(walls, NEW_NODES))
        return 4 * NODE_WORK * NEW_NODES

    def slack(self, start: Array) -> float:
        gaps = np.empty(len(self.walls))
        distances(self._told, start, gaps)
        return SLACK if self.doubt or gaps.min(initial=1.0) < SPARE else 0.0

    def shortest(self, start: Array) -> Array | None:
        """The taut path to the goal."""
        way = best_path(self.tree, start, self.slack(start), FINEST)
        self._lost = way is None
        return way

    def joins(self, start: Array) -> Indices:
        """The nearest nodes that can be flown to."""
        return _in_sight(
            self.tree.nodes, nearest_nodes(self.tree, start), self._told, start, self.slack(start)
        )


def margin_that_would_do(roadmap: Roadmap, beliefs: Rows, start: Array) -> Iterator[float | None]:
    """None after each slice of a roadmap with the least margin, and then the widest on its way."""
    roadmap.see(beliefs)
    for _ in range(SLICES):
        while not roadmap.ready:
            roadmap.work()
            yield None
        if (way := roadmap.shortest(start)) is not None:
            gaps, least = np.empty(len(roadmap.walls)), math.inf
            for point in rounded(way, roadmap.walls, roadmap.bounds, 0.3, 0.9):
                distances(roadmap.walls, point, gaps)
                least = min(
                    least, gaps.min(), *(point - roadmap.bounds[0]), *(roadmap.bounds[1] - point)
                )
            yield (
                math.floor(
                    100 * (LEAST_MARGIN + max(least - SPARE - 3.0 * roadmap.doubt, 0.0)) + 1e-6
                )
                / 100
            )
            return
        roadmap.grow()
