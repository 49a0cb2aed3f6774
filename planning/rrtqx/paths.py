"""From the tree to a path: join it from where the vehicle is, and pull the result taut."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Indices, Rows
from flight.sweeps import LEAVING, NEVER, free_run
from flight.vectors import Vec, add_scaled, blend, clip, dot, norm, put, sub, vec
from planning.rrtqx.cascade import NONE
from planning.rrtqx.rrtx import RRTX

MAX_POINTS = 256
ROUNDS = 4
HALVINGS = 4
JOINS = 250  # nodes that the vehicle tries to fly straight to


@kernel
def _trace(nodes: Rows, edges: Rows, shapes: Rows, order: Rows, slack: float, path: Array) -> int:
    """Fill `path`, whose first point is set, by way of the best of the nodes in `order`."""
    start, best, node = vec(path[0]), math.inf, NONE
    for candidate in order:
        point = vec(nodes[candidate]["position"])
        cost = norm(sub(point, start)) + nodes[candidate]["lmc"]
        if cost < best and free_run(shapes, start, point, slack, LEAVING)[1] < 0:
            best, node = cost, candidate
    count = 1
    while node != NONE and count < len(path):
        put(path[count], vec(nodes[node]["position"]))
        count += 1
        if node == 0:
            return count
        node = edges[nodes[node]["parent"]]["to"]
    return 0


@kernel
def _clear(shapes: Rows, start: Vec, end: Vec, slack: float) -> bool:
    """Only the first leg has `slack`, and only it may start inside a shape."""
    return free_run(shapes, start, end, slack, LEAVING if slack else NEVER)[1] < 0


@kernel
def _drop_detours(shapes: Rows, path: Array, count: int, slack: float) -> int:
    kept = at = 0
    while at < count - 1:
        start, to = vec(path[kept]), count - 1
        while to > at + 1 and not _clear(shapes, start, vec(path[to]), slack * (kept == 0)):
            to -= 1
        kept, at = kept + 1, to
        put(path[kept], vec(path[to]))
    return kept + 1


@kernel
def _pull(shapes: Rows, path: Array, index: int, slack: float) -> None:
    """Move a corner towards its neighbours' chord. Axis by axis it can slide along a shape."""
    before, after = vec(path[index - 1]), vec(path[index + 1])
    chord = sub(after, before)
    for axis in range(4):
        corner = vec(path[index])
        share = clip(dot(sub(corner, before), chord) / max(dot(chord, chord), 1e-12), 0.0, 1.0)
        x, y, z = sub(add_scaled(before, chord, share), corner)
        way = (x * (axis % 3 == 0), y * (axis == 1 or axis == 3), z * (axis >= 2))
        for halving in range(HALVINGS):
            moved = add_scaled(corner, way, 0.5**halving)
            if _clear(shapes, before, moved, slack * (index == 1)) and _clear(
                shapes, moved, after, 0.0
            ):
                put(path[index], moved)
                break


@kernel
def _cut_corners(shapes: Rows, path: Array, count: int, finest: float) -> int:
    for index in range(count - 2, 0, -1):
        before, corner, after = vec(path[index - 1]), vec(path[index]), vec(path[index + 1])
        for halving in range(1, HALVINGS + 1):
            entry, leaving = blend(corner, before, 0.5**halving), blend(corner, after, 0.5**halving)
            if count == len(path) or norm(sub(entry, leaving)) < finest:
                break
            if _clear(shapes, entry, leaving, 0.0):
                for later in range(count, index + 1, -1):
                    put(path[later], vec(path[later - 1]))
                put(path[index], entry)
                put(path[index + 1], leaving)
                count += 1
                break
    return count


@kernel
def _tighten(shapes: Rows, path: Array, count: int, slack: float, finest: float) -> int:
    for _ in range(ROUNDS):
        count = _drop_detours(shapes, path, _cut_corners(shapes, path, count, finest), slack)
        for index in range(1, count - 1):
            _pull(shapes, path, index, slack)
    return count


@kernel
def obstruction(shapes: Rows, path: Array, slack: float) -> tuple[float, int]:
    """How far along a path the first shape is met, and which; else infinity, -1."""
    gone = 0.0
    for leg in range(len(path) - 1):
        start, end = vec(path[leg]), vec(path[leg + 1])
        run, which = free_run(shapes, start, end, slack, LEAVING)
        if which >= 0:
            return gone + run, which
        gone += norm(sub(end, start))
    return math.inf, -1


def length_of(path: Array) -> float:
    points = path.tolist()
    return sum(map(math.dist, points, points[1:]))


def nearest_nodes(tree: RRTX, point: Array) -> Indices:
    """The goal, which is always worth a try, and then the nodes nearest to a point, in order."""
    offsets = tree.nodes["position"] - point
    squared = np.einsum("ij,ij->i", offsets, offsets)
    squared[0] = -1.0
    return squared.argsort()[:JOINS]


def best_path(tree: RRTX, start: Array, slack: float, finest: float | None) -> Array | None:
    """The way from `start` to the goal, or None. Its first leg may be `slack` deep in a shape.

    It is pulled taut, with no corner cut shorter than `finest`, unless that is None.
    """
    path = np.empty((MAX_POINTS, 3))
    path[0] = start
    count = _trace(tree.nodes, tree.edges, tree.shapes, nearest_nodes(tree, start), slack, path)
    if count and finest is not None:
        count = _tighten(tree.shapes, path, count, slack, finest)
    return path[:count] if count else None
