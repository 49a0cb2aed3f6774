"""RRT^X: a graph that grows from the goal, and is repaired where obstacles change."""

import math

import numpy as np

from flight.geometry import SHAPE, distance_to
from flight.kernel import kernel
from flight.records import Array, Row, Rows
from flight.sweeps import NEVER, TOUCHING, extent, first_touch
from flight.vectors import Vec, dot, put, sub, vec
from planning.rrtqx.cascade import (
    EDGE,
    NODE,
    NONE,
    TREE,
    adopt_orphans,
    announce,
    orphan,
    relax,
    rewire,
)

NEIGHBOURS = 12  # that a new node is joined to
EPSILON = 0.01  # m
TWIN = 0.02  # m within which a new node would add nothing
UNLIMITED = 2**62


@kernel
def _nearest(nodes: Rows, count: int, point: Vec, found: Array) -> int:
    """Fill `found` with rows of squared distance and node, nearest first."""
    have = 0
    for node in range(count):
        way = sub(vec(nodes[node]["position"]), point)
        squared = dot(way, way)
        if have < len(found) or squared < found[have - 1, 0]:
            have = min(have + 1, len(found))
            slot = have - 1
            while slot and found[slot - 1, 0] > squared:
                found[slot, 0], found[slot, 1] = found[slot - 1, 0], found[slot - 1, 1]
                slot -= 1
            found[slot, 0], found[slot, 1] = squared, node
    return have


@kernel
def _touches(shape: Row, nodes: Rows, edges: Rows, edge: int) -> bool:
    start, end = nodes[edges[edge ^ 1]["to"]], nodes[edges[edge]["to"]]
    return first_touch(shape, vec(start["position"]), vec(end["position"]), 0.0, NEVER) < math.inf


@kernel
def _count(edges: Rows, edge: int, change: int) -> None:
    edges[edge]["walls"] += change
    edges[edge + 1]["walls"] += change


@kernel
def _extend(
    trees: Rows, nodes: Rows, edges: Rows, shapes: Rows, points: Array, found: Array
) -> None:
    tree = trees[0]
    for sample in range(len(points)):
        node, point = tree["nodes"], vec(points[sample])
        have = _nearest(nodes, node, point, found)
        if node == len(nodes) or found[0, 0] < TWIN * TWIN:
            continue
        tree["nodes"] += 1
        put(nodes[node]["position"], point)
        first = tree["edges"]
        for slot in range(have):
            other, edge = int(found[slot, 1]), tree["edges"]
            tree["edges"] += 2
            for half in range(edge, edge + 2):
                start, end = (node, other) if half == edge else (other, node)
                edges[half]["length"], edges[half]["to"] = math.sqrt(found[slot, 0]), end
                edges[half]["walls"] = 0
                edges[half]["next"], nodes[start]["first"] = nodes[start]["first"], half
        longest = math.sqrt(found[have - 1, 0]) + TOUCHING
        for index in range(len(shapes)):
            if distance_to(shapes[index], point, 0.0)[0] < longest:
                for edge in range(first, tree["edges"], 2):
                    if _touches(shapes[index], nodes, edges, edge):
                        _count(edges, edge, 1)
        for edge in range(first, tree["edges"], 2):
            relax(tree, nodes, edges, node, edge)


@kernel
def _measure(shape: Row, nodes: Rows, count: int, gaps: Array) -> None:
    """No more than each node's distance from a shape, and exact near it."""
    low, high = extent(shape)
    for node in range(count):
        x, y, z = point = vec(nodes[node]["position"])
        gap = max(low[0] - x, x - high[0], low[1] - y, y - high[1], low[2] - z, z - high[2])
        gaps[node] = gap if gap > 1.0 and not shape["absent"] else distance_to(shape, point, 0.0)[0]


@kernel
def _replace(trees: Rows, nodes: Rows, edges: Rows, old: Row, new: Row, gaps: Array) -> None:
    """Recount the edges that one shape touches, and note what that does to the tree."""
    tree, before, after = trees[0], gaps[0], gaps[1]
    _measure(old, nodes, tree["nodes"], before)
    _measure(new, nodes, tree["nodes"], after)
    for edge in range(0, tree["edges"], 2):
        start, end = edges[edge + 1]["to"], edges[edge]["to"]
        reach, change = edges[edge]["length"] + 2.0 * TOUCHING, 0
        if before[start] + before[end] < reach:
            change -= min(before[start], before[end]) < 0.0 or _touches(old, nodes, edges, edge)
        if after[start] + after[end] < reach:
            change += min(after[start], after[end]) < 0.0 or _touches(new, nodes, edges, edge)
        if change:
            _count(edges, edge, change)
            if change < 0:
                if edges[edge]["walls"] == 0:
                    announce(tree, nodes, start)
                    announce(tree, nodes, end)
            else:
                orphan(tree, nodes, start, edge)
                orphan(tree, nodes, end, edge + 1)


class RRTX:
    """Every method does a bounded amount of work. Costs are right once it has `settled`."""

    def __init__(self, goal: Array, capacity: int, shapes: int) -> None:
        self.shapes: Rows = np.zeros(shapes, SHAPE)
        self.shapes["absent"] = True
        self._nodes: Rows = np.zeros(capacity, NODE)
        self._edges: Rows = np.zeros(2 * NEIGHBOURS * capacity, EDGE)
        self._trees: Rows = np.zeros(1, TREE)
        self._tree = self._trees[0]
        self._gaps, self._found = np.zeros((2, capacity)), np.zeros((NEIGHBOURS, 2))
        self._taken_in, self._updates = [0] * shapes, 0
        self._nodes[0]["position"] = goal
        self.clear()

    def clear(self) -> None:
        """Forget every node but the goal."""
        self._trees[0] = (EPSILON, 1, 0, 0, 0)
        self._nodes["g"][1:] = self._nodes["lmc"][1:] = math.inf
        self._nodes["parent"] = self._nodes["first"] = self._nodes["place"] = NONE

    @property
    def nodes(self) -> Rows:
        return self._nodes[: self._tree["nodes"]]

    @property
    def edges(self) -> Rows:
        return self._edges[: self._tree["edges"]]

    @property
    def spare(self) -> int:
        """How many more nodes it has room for."""
        return len(self._nodes) - int(self._tree["nodes"])

    @property
    def settled(self) -> bool:
        return not self._tree["queued"]

    def extend(self, points: Array) -> None:
        graph = (self._trees, self._nodes, self._edges)
        _extend(*graph, self.shapes, points, self._found)

    def update(self, shapes: Rows, budget: int = UNLIMITED) -> bool:
        """Take in at most `budget` changed shapes, stalest first. Return whether that was all."""
        graph, changed = (self._trees, self._nodes, self._edges), self._changed(shapes)
        for index in sorted(changed, key=self._taken_in.__getitem__)[:budget]:
            self._taken_in[index] = self._updates = self._updates + 1
            if len(self.nodes) > 1:
                _replace(*graph, self.shapes[index], shapes[index], self._gaps)
            self.shapes[index] = shapes[index]
        adopt_orphans(*graph)
        return len(changed) <= budget

    def repair(self, budget: int = UNLIMITED) -> None:
        """Rewire around at most `budget` nodes."""
        rewire(self._trees, self._nodes, self._edges, budget)

    def _changed(self, shapes: Rows) -> list[int]:
        differ = (shapes != self.shapes) & ~(shapes["absent"] & self.shapes["absent"])
        return np.flatnonzero(differ).tolist()
