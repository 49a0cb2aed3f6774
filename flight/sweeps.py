"""Straight moves among shapes, and the space that a moving body may sweep."""

import math

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.records import Array, Row, Rows
from flight.vectors import Vec, add_scaled, dot, norm, put, sub, unit, vec

TOUCHING = 1e-6  # m
HALVINGS = 8

# For a move that starts inside a shape, the slope away from it above which the move is free.
LEAVING = -1e-3
NEVER = math.inf


@kernel
def extent(shape: Row) -> tuple[Vec, Vec]:
    """The corners of a box around a shape."""
    low, high, axis = vec(shape["low"]), vec(shape["high"]), vec(shape["axis"])
    tall = shape["radius"]
    wide = tall + shape["disc"]
    return (
        low[0] + min(axis[0], 0.0) - wide,
        low[1] + min(axis[1], 0.0) - wide,
        low[2] + min(axis[2], 0.0) - tall,
    ), (
        high[0] + max(axis[0], 0.0) + wide,
        high[1] + max(axis[1], 0.0) + wide,
        high[2] + max(axis[2], 0.0) + tall,
    )


@kernel
def first_touch(shape: Row, start: Vec, end: Vec, slack: float, escape: float) -> float:
    """How far a straight move gets before it is `slack` deep in a shape; infinity if never."""
    low, high = extent(shape)
    if (
        max(start[0], end[0]) < low[0]
        or min(start[0], end[0]) > high[0]
        or max(start[1], end[1]) < low[1]
        or min(start[1], end[1]) > high[1]
        or max(start[2], end[2]) < low[2]
        or min(start[2], end[2]) > high[2]
    ):
        return math.inf
    way = sub(end, start)
    length, heading, gone = norm(way), unit(way), 0.0
    # The distance to a convex shape is convex along a line, so Newton's steps never pass its root.
    while gone <= length:
        distance, normal = distance_to(shape, add_scaled(start, heading, gone), 0.0)
        slope = dot(normal, heading)
        if distance + slack < TOUCHING:
            return math.inf if gone == 0.0 and slope > escape else gone
        if not slope < 0.0:
            break
        gone -= (distance + slack) / slope
    return math.inf


@kernel
def free_run(shapes: Rows, start: Vec, end: Vec, slack: float, escape: float) -> tuple[float, int]:
    """As `first_touch`, for the shape that is met first and its index; else infinity, -1."""
    nearest, which = math.inf, -1
    for index in range(len(shapes)):
        if not shapes[index]["absent"]:
            gone = first_touch(shapes[index], start, end, slack, escape)
            if gone < nearest:
                nearest, which = gone, index
    return nearest, which


@kernel
def passing_plane(shape: Row, start: Vec, way: Vec, hanging: float) -> tuple[float, Vec]:
    """The plane that touches a shape where a straight move is nearest: its distance from `start`,
    and its normal. The whole shape is behind it."""
    low, high, share = 0.0, 1.0, 1.0
    for halving in range(HALVINGS + 1):
        distance, normal = distance_to(shape, add_scaled(start, way, share), hanging)
        if dot(normal, way) <= 0.0:
            low = share
        else:
            high = share
        if low == 1.0 or halving == HALVINGS:
            break
        share = 0.5 * (low + high)
    return distance - share * dot(normal, way), normal


@kernel
def distances(shapes: Rows, point: Array, gaps: Array) -> None:
    """Fill `gaps` with the signed distance to each shape."""
    for index in range(len(shapes)):
        gaps[index] = distance_to(shapes[index], vec(point), 0.0)[0]


@kernel
def _from_shapes(shapes: Rows, points: Array, hanging: float, found: Array) -> None:
    for index in range(len(points)):
        for which in range(len(shapes)):
            distance, normal = distance_to(shapes[which], vec(points[index]), hanging)
            put(found[index, which], (normal[0], normal[1], normal[2], distance))


def from_shapes(shapes: Rows, points: Array, hanging: float) -> tuple[Array, Array]:
    """For each point and shape, as `distance_to`: the distance, and the way from the shape."""
    found = np.zeros((len(points), len(shapes), 4))
    if len(shapes):
        _from_shapes(shapes, np.array(points, float, order="C"), float(hanging), found)
    return found[..., 3], found[..., :3]


def sweep(shapes: Rows, ways: Array) -> None:
    """Grow each shape to hold all of its straight move. Spheres and upright lines stay tight."""
    wide = (shapes["high"] - shapes["low"])[:, :2].any(axis=1)
    thin = ~(wide | shapes["axis"].any(axis=1) | (shapes["disc"] > 0.0))[:, None]
    half = 0.5 * ways * ~thin
    shapes["axis"] += ways * thin
    shapes["low"] += half
    shapes["high"] += half
    shapes["radius"] += lengths(half)


def lengths(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=-1))
