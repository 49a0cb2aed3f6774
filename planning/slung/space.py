"""The room that a vehicle, its cable and its load have: hanging straight, or as a plan has them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from flight.geometry import PERSON_GAP, SHAPE, Room, distance_to
from flight.kernel import inlined, kernel
from flight.records import Array, Indices, Row, Rows
from flight.vectors import Vec, blend, vec

UP = np.array([0.0, 0.0, 1.0])
FACES = 6  # of the arena
CABLE_POINTS = 16
RING_STEP, RINGS, DIRECTIONS = 0.05, 80, 32


class Rig(NamedTuple):
    """A vehicle with its load. It is placed by the load's centre, or with no load by its own."""

    radius: float
    cable: float
    load_radius: float
    foot: float  # m under that point

    @classmethod
    def of(cls, vehicle: Row) -> Self:
        foot = vehicle["load_radius"] if vehicle["has_load"] else vehicle["standing_height"]
        return cls(*map(float, (vehicle["radius"], vehicle["cable"], vehicle["load_radius"], foot)))

    @property
    def height(self) -> float:
        return self.radius + self.cable + max(self.load_radius, self.radius - self.cable)


@inlined
def gap_to(part: int, shapes: Rows, bounds: Array, rig: Rig, point: Vec) -> tuple[float, Vec]:
    """With the way from it. The parts are the arena's faces, and then each shape twice."""
    if part >= FACES:
        of_load = (part - FACES) % 2
        top = (point[0], point[1], point[2] + rig.cable)
        gap, away = distance_to(shapes[(part - FACES) // 2], top, rig.cable * of_load)
        return gap - (rig.load_radius if of_load else rig.radius), away
    axis, side = part // 2, 1.0 - 2.0 * (part % 2)
    extent = max(rig.radius, rig.load_radius) if axis < 2 else rig.cable if part % 2 else rig.foot
    away = (side * (axis == 0), side * (axis == 1), side * (axis == 2))
    return side * (point[axis] - bounds[part % 2, axis]) - extent, away


@kernel
def least_gap(shapes: Rows, bounds: Array, rig: Rig, point: Vec) -> tuple[float, int]:
    least, nearest = math.inf, 0
    for part in range(FACES + 2 * len(shapes)):
        gap = gap_to(part, shapes, bounds, rig, point)[0]
        if gap < least:
            least, nearest = gap, part
    return least, (nearest - FACES) // 2


@kernel
def _hanging(
    shapes: Rows, bounds: Array, rig: Rig, points: Array, gaps: Array, which: Indices
) -> None:
    for index in range(len(points)):
        gaps[index], which[index] = least_gap(shapes, bounds, rig, vec(points[index]))


@kernel
def _swinging(
    shapes: Rows, bounds: Array, rig: Rig, tops: Array, loads: Array, gaps: Array, which: Indices
) -> None:
    for index in range(len(loads)):
        gaps[index] = math.inf
        for step in range(CABLE_POINTS + 1 if rig.cable else 1):
            radius = rig.radius if step == 0 else rig.load_radius * (step == CABLE_POINTS)
            point = blend(vec(tops[index]), vec(loads[index]), step / CABLE_POINTS)
            part = Rig(radius, 0.0, radius, rig.foot)
            gap, shape = least_gap(shapes, bounds, part, point)
            if gap < gaps[index]:
                gaps[index], which[index] = gap, shape


@dataclass(frozen=True)
class Space:
    """Gaps are in metres to the nearest touch. The arena's faces have indices below zero."""

    room: Room
    shapes: Rows
    rig: Rig
    margin: float

    @classmethod
    def of(cls, room: Room, vehicle: Row, margin: float) -> Self:
        shapes = room.lasting()
        shapes["radius"] += shapes["person"] * max(PERSON_GAP - margin, 0.0)
        return cls(room, shapes, Rig.of(vehicle), margin)

    def beside(self, centres: ArrayLike, radii: ArrayLike, columns: bool) -> Self:
        """With spheres added, or columns from the floor to the ceiling."""
        points = np.reshape(centres, (-1, 3))
        added: Rows = np.zeros(len(points), SHAPE)
        added["low"] = added["high"] = points
        added["radius"] = radii
        if columns:
            added["low"][:, 2], added["high"][:, 2] = self.room.bounds[:, 2]
        shapes: Rows = np.zeros(len(self.shapes) + len(added), SHAPE)
        shapes[: len(self.shapes)], shapes[len(self.shapes) :] = self.shapes, added
        return replace(self, shapes=shapes)

    def hanging(self, points: ArrayLike) -> tuple[Array, Indices]:
        """The gap at each point, and to which shape."""
        rows = np.array(points, float, order="C").reshape(-1, 3)
        gaps, which = np.empty(len(rows)), np.empty(len(rows), np.int64)
        _hanging(self.shapes, self.room.bounds, self.rig, rows, gaps, which)
        return gaps, which

    def swinging(self, vehicles: Array, loads: Array) -> tuple[Array, Indices]:
        gaps, which = np.empty(len(loads)), np.empty(len(loads), np.int64)
        vehicles, loads = np.array(vehicles, order="C"), np.array(loads, order="C")
        _swinging(self.shapes, self.room.bounds, self.rig, vehicles, loads, gaps, which)
        return gaps, which

    def free_near(self, point: Array, spare: float = 0.0) -> Array:
        """The points at its height that keep the margin and `spare`, the nearest first."""
        rings = RING_STEP * np.arange(1, RINGS)[:, None]
        offsets = np.append(0.0, rings * np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS))
        points = point + np.column_stack([offsets.real, offsets.imag, np.zeros(len(offsets))])
        free: Array = points[self.hanging(points)[0] >= self.margin + spare]
        return free

    def name_of(self, which: int) -> str:
        if which < 0:
            return "the arena's floor or ceiling" if which == -1 else "the edge of the arena"
        return self.room.name_of(which) if which < len(self.room.shapes) else "another vehicle"
