"""The arena and its obstacles."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from flight.kernel import kernel
from flight.records import NUMBER, VECTOR, Row, Rows, record
from flight.settings import Name, Point, Positive, Settings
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


class Tracked(Settings):
    """A sphere around a body that the tracker follows, such as a helmet or a ground robot."""

    name: Name
    radius: Positive
    # The simulator moves it in a straight line. In a lab these are ignored.
    start: Point = (0.0, 0.0, 0.0)
    velocity: Point = (0.0, 0.0, 0.0)  # m/s


class Obstacle(Settings):
    sphere: Sphere | None = None
    box: Box | None = None
    tracked: Tracked | None = None

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        if [self.sphere, self.box, self.tracked].count(None) != 2:
            raise ValueError("an obstacle is one of sphere, box and tracked")
        return self


# Every shape is a box grown by a radius: a sphere's box is a point.
SHAPE = record(low=VECTOR, high=VECTOR, velocity=VECTOR, radius=NUMBER)
FAR_AWAY = 1e6  # m; where a tracked obstacle is until it has been seen


class Room:
    """The arena, whose lowest face is the floor, and the obstacles as kernels read them."""

    def __init__(self, arena: Box, obstacles: Sequence[Obstacle] = ()) -> None:
        self.bounds = np.array([arena.min, arena.max], dtype=float)
        self.floor = arena.min[2]
        self.shapes: Rows = np.zeros(len(obstacles), SHAPE)
        for index, obstacle in enumerate(obstacles):
            if sphere := obstacle.sphere:
                self.shapes[index] = (sphere.center, sphere.center, 0.0, sphere.radius)
            elif box := obstacle.box:
                self.shapes[index] = (box.min, box.max, 0.0, 0.0)
            elif tracked := obstacle.tracked:
                self.shapes[index] = (0.0, 0.0, 0.0, tracked.radius)
        self.tracked = [obstacle.tracked for obstacle in obstacles if obstacle.tracked]
        self._moving = np.flatnonzero([obstacle.tracked is not None for obstacle in obstacles])
        self.move(FAR_AWAY, 0.0)

    def at(self, t: float) -> None:
        """Bring the shapes to `t` seconds into the mission."""

    def move(self, positions: ArrayLike, velocities: ArrayLike) -> None:
        """Place the tracked obstacles."""
        self.shapes["low"][self._moving] = self.shapes["high"][self._moving] = positions
        self.shapes["velocity"][self._moving] = velocities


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
