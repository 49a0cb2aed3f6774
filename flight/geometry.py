"""The arena and its obstacles."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from flight.kernel import kernel
from flight.records import NUMBER, VECTOR, Row, Rows, record
from flight.settings import Point, Positive, Settings
from flight.vectors import Vec, norm, scale, vec


class Box(Settings):
    min: Point
    max: Point

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        for axis, low, high in zip("xyz", self.min, self.max, strict=True):
            if low >= high:
                raise ValueError(f"min {axis} ({low:g}) must be below max {axis} ({high:g})")
        return self


class Sphere(Settings):
    center: Point
    radius: Positive


class Obstacle(Settings):
    sphere: Sphere | None = None
    box: Box | None = None

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        if (self.sphere is None) == (self.box is None):
            raise ValueError("an obstacle is either a sphere or a box")
        return self


# Every shape is a box grown by a radius: a sphere's box is a point.
SHAPE = record(low=VECTOR, high=VECTOR, radius=NUMBER)


class Room:
    """The arena, whose lowest face is the floor, and the obstacles as kernels read them."""

    def __init__(self, arena: Box, obstacles: Sequence[Obstacle] = ()) -> None:
        self.bounds = np.array([arena.min, arena.max], dtype=float)
        self.floor = arena.min[2]
        self.shapes: Rows = np.zeros(len(obstacles), SHAPE)
        for index, obstacle in enumerate(obstacles):
            if sphere := obstacle.sphere:
                self.shapes[index] = (sphere.center, sphere.center, sphere.radius)
            elif box := obstacle.box:
                self.shapes[index] = (box.min, box.max, 0.0)


@kernel
def _offset(value: float, low: float, high: float) -> float:
    return value - high if value > high else min(value - low, 0.0)


@kernel
def distance_to(shape: Row, point: Vec, hanging: float) -> tuple[float, Vec]:
    """Signed distance and outward normal, for the line from `point` to `hanging` m below it."""
    low = (shape["low"][0], shape["low"][1], shape["low"][2])
    high = (shape["high"][0], shape["high"][1], shape["high"][2] + hanging)
    away = (
        _offset(point[0], low[0], high[0]),
        _offset(point[1], low[1], high[1]),
        _offset(point[2], low[2], high[2]),
    )
    length = norm(away)
    if length > 1e-12:
        return length - shape["radius"], scale(away, 1.0 / length)
    # Inside the box: the way out is the nearest face, but never the bottom, often the floor.
    depth, normal = high[2] - point[2], (0.0, 0.0, 1.0)
    for axis in range(2):
        outward = (1.0 - axis, float(axis), 0.0)
        if high[axis] - point[axis] < depth:
            depth, normal = high[axis] - point[axis], outward
        if point[axis] - low[axis] < depth:
            depth, normal = point[axis] - low[axis], scale(outward, -1.0)
    return -depth - shape["radius"], normal


@kernel
def nearest_obstacle(shapes: Rows, point: Sequence[float], hanging: float) -> tuple[float, int]:
    """As `distance_to`, for the nearest shape and its index. With no shapes: infinity, -1."""
    nearest, which = np.inf, -1
    for index in range(len(shapes)):
        distance = distance_to(shapes[index], vec(point), hanging)[0]
        if distance < nearest:
            nearest, which = distance, index
    return nearest, which
