"""The arena and its obstacles."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from flight.kernel import kernel
from flight.records import FLAG, NUMBER, VECTOR, Mask, Row, Rows, record
from flight.settings import Name, NonNegative, Point, Positive, Settings, Size
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add_scaled,
    clip,
    dot,
    norm,
    norm_xy,
    scale,
    sub,
    unit,
    vec,
)

Speed = Annotated[float, Field(ge=-10, le=10)]  # m/s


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
    radius: Size


class Cylinder(Settings):
    """It stands upright. One that leans is a capsule."""

    base: Point  # the centre of its lowest face
    radius: Size
    height: Size


class Capsule(Settings):
    """All within `radius` of a line."""

    start: Point
    end: Point
    radius: Size


class Tracked(Settings):
    """A sphere around a body that the tracker follows, such as a wand or a ground robot."""

    name: Name
    radius: Size
    deck: Size | None = None  # m above its origin: a level disc that a load may be set on
    # The simulator moves it in a straight line. In a lab these are ignored.
    start: Point = (0.0, 0.0, 0.0)
    velocity: Point = (0.0, 0.0, 0.0)  # m/s


class Person(Tracked):
    """A column from the floor to the ceiling. Of the body that they wear, only x and y count."""

    radius: Annotated[float, Field(ge=0.1, le=10)] = 0.35
    height: Annotated[float, Field(ge=0.5, le=3)] = 1.8  # m, for drawing
    velocity: tuple[Speed, Speed, Speed] = ZERO
    approaches: Name | None = None  # a vehicle that the simulator walks them at
    speed: Annotated[float, Field(ge=0.01, le=10)] = 1.0  # m/s of that walk

    @model_validator(mode="after")
    def _walks_one_way(self) -> Self:
        if self.approaches and any(self.velocity):
            raise ValueError("give a person `velocity` or `approaches`, not both")
        if self.deck:
            raise ValueError("a person has no `deck`")
        return self

    @property
    def stands(self) -> bool:
        """Then checks and plans take them to be at `start`, in a lab too."""
        return not (self.approaches or any(self.velocity[:2]))


class Obstacle(Settings):
    sphere: Sphere | None = None
    box: Box | None = None
    cylinder: Cylinder | None = None
    capsule: Capsule | None = None
    tracked: Tracked | None = None
    person: Person | None = None
    appears: NonNegative = 0.0  # s from the mission's start
    vanishes: Positive | None = None
    velocity: tuple[Speed, Speed, Speed] = ZERO  # from when it appears
    platform: bool = False  # a solid box, whose top vehicles may land on

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        shapes = (self.sphere, self.box, self.cylinder, self.capsule, self.tracked, self.person)
        if sum(shape is not None for shape in shapes) != 1:
            raise ValueError(
                "an obstacle is one of sphere, box, cylinder, capsule, tracked and person"
            )
        if self.body and self.scripted:
            raise ValueError(
                "a tracked obstacle is where the tracker sees it, so `appears`, `vanishes` and "
                f"`velocity` cannot stand beside `{'person' if self.person else 'tracked'}`"
            )
        if self.platform and (self.scripted or not self.box):
            raise ValueError("a platform is a box that stays where it is")
        if self.vanishes is not None and self.vanishes <= self.appears:
            raise ValueError(f"it must appear ({self.appears:g} s) before it vanishes")
        return self

    @property
    def body(self) -> Tracked | None:
        """What the tracker follows, if anything."""
        return self.tracked or self.person

    @property
    def scripted(self) -> bool:
        """Whether the mission's clock changes it."""
        return self.appears > 0 or self.vanishes is not None or any(self.velocity)


# Every shape is convex: a box from `low` to `high`, grown by `radius`. A sphere's box is a point.
# An upright line may instead be widened by `disc` to a cylinder, or swept along `axis`.
# A `person` is an upright line from the floor to the ceiling, and has no top or bottom to pass.
SHAPE = record(
    low=VECTOR,
    high=VECTOR,
    velocity=VECTOR,
    radius=NUMBER,
    disc=NUMBER,
    axis=VECTOR,
    deck=NUMBER,
    absent=FLAG,
    fixed=FLAG,  # in one place for the whole mission
    platform=FLAG,
    holds_loads=FLAG,  # a box that is a platform to them, at least
    person=FLAG,
)
SUNK_IN = 0.1  # m below a platform's top at which a body still counts as on it
FAR_AWAY = 1e6  # m; where a tracked obstacle is until it has been seen
PERSON_GAP = 0.4  # m from a person's column to a vehicle or load that starts or ends there


def shapes_of(obstacles: Sequence[Obstacle]) -> Rows:
    """Each as it is when it appears. Tracked ones are at the origin."""
    shapes: Rows = np.zeros(len(obstacles), SHAPE)
    for shape, obstacle in zip(shapes, obstacles, strict=True):
        shape["velocity"], shape["platform"] = obstacle.velocity, obstacle.platform
        shape["holds_loads"] = obstacle.platform
        shape["fixed"] = not (obstacle.scripted or obstacle.body)
        if sphere := obstacle.sphere:
            shape["low"] = shape["high"] = sphere.center
            shape["radius"] = sphere.radius
        elif box := obstacle.box:
            shape["low"], shape["high"] = box.min, box.max
        elif cylinder := obstacle.cylinder:
            shape["low"] = shape["high"] = cylinder.base
            shape["high"][2] += cylinder.height
            shape["disc"] = cylinder.radius
        elif capsule := obstacle.capsule:
            shape["low"] = shape["high"] = capsule.start
            shape["axis"], shape["radius"] = np.subtract(capsule.end, capsule.start), capsule.radius
        elif body := obstacle.body:
            shape["radius"], shape["person"] = body.radius, obstacle.person is not None
            shape["deck"] = body.deck or 0.0
    return shapes


class Room:
    """The arena, whose lowest face is the floor, and the obstacles as kernels read them."""

    def __init__(
        self, arena: Box, obstacles: Sequence[Obstacle] = (), tables: bool = False
    ) -> None:
        """With `tables`, a load may be set on any box that stays where it is."""
        self.bounds = np.array([arena.min, arena.max], dtype=float)
        self.floor = float(arena.min[2])
        self.obstacles = obstacles
        self.shapes = shapes_of(obstacles)
        self.shapes["holds_loads"] |= [
            tables and bool(o.box) and not o.scripted for o in obstacles
        ] or False
        self.platforms: Rows = self.shapes[self.shapes["platform"]]
        self.tracked = [obstacle.body for obstacle in obstacles if obstacle.body]
        self._moving = np.flatnonzero([obstacle.body is not None for obstacle in obstacles])
        self.is_person: Mask = self.shapes["person"][self._moving]  # for each of `tracked`
        self._people = self._moving[self.is_person]
        self._scripted = np.flatnonzero([obstacle.scripted for obstacle in obstacles])
        self._as_they_appear = self.shapes[self._scripted]
        scripted = [obstacle for obstacle in obstacles if obstacle.scripted]
        self._appears = np.array([each.appears for each in scripted])
        self._vanishes = np.array([each.vanishes or math.inf for each in scripted])
        self.move(FAR_AWAY, 0.0)
        self.at(0.0)

    def move(self, positions: ArrayLike, velocities: ArrayLike) -> None:
        """Place the tracked obstacles."""
        self.shapes["low"][self._moving] = self.shapes["high"][self._moving] = positions
        self.shapes["velocity"][self._moving] = velocities
        if len(people := self._people):
            self.shapes["low"][people, 2], self.shapes["high"][people, 2] = self.bounds[:, 2]
            self.shapes["velocity"][people, 2] = 0.0

    def at(self, t: float) -> None:
        """Place the obstacles that appear, move or vanish, `t` seconds into the mission."""
        if len(self._scripted):
            first, rows = self._as_they_appear, self._scripted
            travelled = first["velocity"] * (t - self._appears)[:, None]
            self.shapes["low"][rows] = first["low"] + travelled
            self.shapes["high"][rows] = first["high"] + travelled
            self.shapes["absent"][rows] = (t < self._appears) | (t >= self._vanishes)

    def name_of(self, index: int) -> str:
        """An obstacle, as a message calls it."""
        person = self.obstacles[index].person
        return f"obstacles[{index}]" + (f" (the person {person.name})" if person else "")

    def surface_under(self, point: Sequence[float]) -> float:
        x, y, z = map(float, point)
        if not len(self.platforms):  # so that an ordinary room compiles nothing
            return self.floor
        return surface_under(self.platforms, self.floor, (x, y, z))

    def surface_under_load(self, point: Sequence[float]) -> float:
        x, y, z = map(float, point)
        return surface_under_load(self.lasting(), self.floor, (x, y, z))[0]

    def above(self, surface: float) -> Rows:
        """As `lasting`, with those absent too that a climb from that height cannot meet."""
        shapes = self.lasting()
        shapes["absent"] |= (
            shapes["high"][:, 2] + shapes["radius"] + shapes["axis"][:, 2].clip(0) <= surface
        )
        return shapes

    def lasting(self) -> Rows:
        """The shapes, with those absent that are not in one place for the whole mission."""
        shapes = self.shapes.copy()
        shapes["absent"][self._scripted] = shapes["absent"][self._moving] = True
        for row in self._people:
            if (person := self.obstacles[row].person) and person.stands:
                shapes["low"][row, :2] = shapes["high"][row, :2] = person.start[:2]
                shapes["velocity"][row], shapes["absent"][row] = 0.0, False
        return shapes


@kernel
def within_top(shape: Row, point: Vec) -> float:
    """How far inside the edge of a box's top or of a deck a point is, if it is not under that."""
    low, high = shape["low"], shape["high"]
    if point[2] <= high[2] + shape["deck"] - SUNK_IN:
        return -math.inf
    if shape["deck"]:
        return shape["radius"] - norm_xy(sub(point, vec(high)))
    return min(point[0] - low[0], high[0] - point[0], point[1] - low[1], high[1] - point[1])


@kernel
def is_over(shape: Row, point: Vec, inset: float) -> bool:
    """Whether a point is over a platform, and at least `inset` from its edges."""
    return shape["platform"] and within_top(shape, point) >= inset


@kernel
def surface_under(platforms: Rows, floor: float, point: Vec) -> float:
    """The height of what a body there would come down on."""
    for index in range(len(platforms)):
        if is_over(platforms[index], point, 0.0):
            floor = max(floor, platforms[index]["high"][2])
    return floor


@kernel
def would_hold(shape: Row, load: Vec) -> bool:
    return (
        (shape["holds_loads"] or shape["deck"] > 0.0)
        and not shape["absent"]
        and within_top(shape, load) >= 0.0
    )


@kernel
def surface_under_load(shapes: Rows, floor: float, load: Vec) -> tuple[float, Vec]:
    """Its height and its velocity. A deck takes a load, but no vehicle."""
    velocity = ZERO
    for index in range(len(shapes)):
        top = shapes[index]["high"][2] + shapes[index]["deck"]
        if would_hold(shapes[index], load) and top > floor:
            floor, velocity = top, vec(shapes[index]["velocity"])
    return floor, (velocity[0], velocity[1], 0.0)


@kernel
def _offset(value: float, low: float, high: float) -> float:
    return value - high if value > high else min(value - low, 0.0)


@kernel
def _from_swept_line(point: Vec, axis: Vec, height: float) -> Vec:
    """The way to `point` from the line from the origin to `height` above it, swept along `axis`."""
    level = axis[0] * axis[0] + axis[1] * axis[1]
    share = (point[0] * axis[0] + point[1] * axis[1]) / level if level > 1e-12 else 0.0
    rise = clip(point[2] - clip(share, 0.0, 1.0) * axis[2], 0.0, height)
    lowered = (point[0], point[1], point[2] - rise)
    x, y, z = add_scaled(lowered, axis, -clip(dot(lowered, axis) / dot(axis, axis), 0.0, 1.0))
    return (x, y, _offset(z + rise, 0.0, height))


@kernel
def distance_to(shape: Row, point: Vec, hanging: float) -> tuple[float, Vec]:
    """Signed distance and outward normal, for the line from `point` to `hanging` m below it."""
    if shape["absent"]:
        return FAR_AWAY, UP
    low, axis = vec(shape["low"]), vec(shape["axis"])
    high = (shape["high"][0], shape["high"][1], shape["high"][2] + hanging)
    if shape["person"]:
        point = (point[0], point[1], 0.5 * (low[2] + high[2]))
    if dot(axis, axis) > 1e-18:
        away = _from_swept_line(sub(point, low), axis, high[2] - low[2])
        return norm(away) - shape["radius"], unit(away)
    away = (
        _offset(point[0], low[0], high[0]),
        _offset(point[1], low[1], high[1]),
        _offset(point[2], low[2], high[2]),
    )
    if shape["disc"] > 0.0:
        aside, outward = norm_xy(away) - shape["disc"], unit((away[0] + 1e-9, away[1], 0.0))
        if away[2] == 0.0 and aside > point[2] - high[2]:
            return aside - shape["radius"], outward
        away = add_scaled((0.0, 0.0, away[2]), outward, max(aside, 0.0))
    length = norm(away)
    if length > 1e-12:
        return length - shape["radius"], scale(away, 1.0 / length)
    # Inside: the way out is the nearest face, but never the bottom, often the floor.
    depth, normal = high[2] - point[2], UP
    for side in range(0 if shape["disc"] > 0.0 else 2):
        outward = (1.0 - side, float(side), 0.0)
        if high[side] - point[side] < depth:
            depth, normal = high[side] - point[side], outward
        if point[side] - low[side] < depth:
            depth, normal = point[side] - low[side], scale(outward, -1.0)
    return -depth - shape["radius"], normal


@kernel
def nearest_shape(shapes: Rows, point: Sequence[float], hanging: float) -> tuple[float, int]:
    """As `distance_to`, for the nearest shape and its index. With no shapes: infinity, -1."""
    nearest, which = np.inf, -1
    for index in range(len(shapes)):
        distance = distance_to(shapes[index], vec(point), hanging)[0]
        if distance < nearest:
            nearest, which = distance, index
    return nearest, which


def nearest_obstacle(shapes: Rows, point: Sequence[float], hanging: float) -> tuple[float, int]:
    """`nearest_shape` for Python, so that checking an empty room compiles nothing."""
    return nearest_shape(shapes, point, hanging) if len(shapes) else (np.inf, -1)
