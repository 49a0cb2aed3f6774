"""Judges collisions, separation and the arena on the true state."""

import math
from collections.abc import Sequence

import numpy as np

from flight.geometry import Room, distance_to, is_over, would_hold
from flight.kernel import kernel
from flight.neighbours import grid_of, near
from flight.records import Array, Event, Indices, Row, Rows
from flight.vectors import Vec, add_scaled, blend, clip, dot, norm, sub, vec

HARD_LANDING = 2.0  # m/s
CABLE_POINTS = 8  # places along a cable that are tested against obstacles

_PAIR, _OBSTACLE, _EXIT, _HARD_LANDING = range(4)


@kernel
def _point_to_segment(point: Vec, start: Vec, end: Vec) -> float:
    along = sub(end, start)
    share = clip(dot(sub(point, start), along) / max(dot(along, along), 1e-18), 0.0, 1.0)
    return norm(sub(point, add_scaled(start, along, share)))


@kernel
def _along_cable(body: Row, point: int) -> Vec:
    return blend(vec(body["position"]), vec(body["load_position"]), point / CABLE_POINTS)


@kernel
def _cable_strikes(carrier: Row, other: Row) -> bool:
    """Whether a vehicle's cable or load touches another vehicle, its cable or its load."""
    if not carrier["attached"]:
        return False
    top, load = vec(carrier["position"]), vec(carrier["load_position"])
    centre = vec(other["position"])
    if _point_to_segment(centre, top, load) < other["radius"]:
        return True
    if norm(sub(centre, load)) < other["radius"] + carrier["load_radius"]:
        return True
    if not other["attached"]:
        return False
    reach = carrier["load_radius"] + other["load_radius"]
    for point in range(1, CABLE_POINTS + 1):
        if _point_to_segment(_along_cable(other, point), top, load) < reach:
            return True
    return False


@kernel
def _touches(shape: Row, point: Vec, radius: float) -> bool:
    return distance_to(shape, point, 0.0)[0] < radius and not is_over(shape, point, 0.0)


@kernel
def _strikes(body: Row, shape: Row) -> bool:
    if shape["person"] and body["on_floor"] and body["lift"] == 0.0:  # they step over it
        return False
    if _touches(shape, vec(body["position"]), body["radius"]):
        return True
    hangs_over = would_hold(shape, vec(body["load_position"]))
    for point in range(1, CABLE_POINTS + 1 if body["attached"] and not hangs_over else 0):
        radius = body["load_radius"] if point == CABLE_POINTS else 0.0
        if _touches(shape, _along_cable(body, point), radius):
            return True
    return False


@kernel
def _outside(point: Vec, radius: float, bounds: Array) -> bool:
    for axis in range(2):
        if point[axis] - radius < bounds[0, axis] or point[axis] + radius > bounds[1, axis]:
            return True
    return point[2] > bounds[1, 2]


@kernel
def _note(incidents: Indices, count: int, kind: int, index: int, other: int) -> int:
    if count == len(incidents):
        return count
    incidents[count, 0], incidents[count, 1], incidents[count, 2] = kind, index, other
    return count + 1


@kernel
def _judge(
    bodies: Rows, bounds: Array, shapes: Rows, reach: float, incidents: Indices
) -> tuple[int, float]:
    """List the present incidents. Return their number and the least distance between centres."""
    grid = grid_of(bodies["position"], np.zeros(len(bodies)), reach)
    found = np.empty(len(bodies), np.int64)
    count, closest = 0, np.inf
    for index in range(len(bodies)):
        body = bodies[index]
        for slot in range(near(grid, vec(body["position"]), reach, found)):
            if found[slot] <= index:
                continue
            other = bodies[found[slot]]
            distance = norm(sub(vec(body["position"]), vec(other["position"])))
            closest = min(closest, distance)
            touching = distance < body["radius"] + other["radius"]
            if touching or _cable_strikes(body, other) or _cable_strikes(other, body):
                count = _note(incidents, count, _PAIR, index, found[slot])
        for shape in range(len(shapes)):
            if _strikes(body, shapes[shape]):
                count = _note(incidents, count, _OBSTACLE, index, shape)
        if _outside(vec(body["position"]), body["radius"], bounds) or (
            body["attached"] and _outside(vec(body["load_position"]), body["load_radius"], bounds)
        ):
            count = _note(incidents, count, _EXIT, index, 0)
        if body["touchdown_speed"] > HARD_LANDING:
            count = _note(incidents, count, _HARD_LANDING, index, 0)
    return count, closest


class Referee:
    """Vehicles and loads are spheres and cables are lines."""

    def __init__(self, names: Sequence[str], bodies: Rows, room: Room) -> None:
        self._names, self._bodies, self._room = names, bodies, room
        self._reach = 2 * float(np.max(bodies["radius"] + bodies["cable"] + bodies["load_radius"]))
        self._incidents = np.zeros((16 * len(bodies), 3), np.int64)
        self._ongoing: set[tuple[int, ...]] = set()
        self._closest = math.inf
        self.events: list[Event] = []

    @property
    def min_separation(self) -> float | None:
        return self._closest if math.isfinite(self._closest) else None

    def judge(self, t: float) -> None:
        reach = max(self._reach, min(self._closest, 1e6))
        room = self._room
        count, closest = _judge(self._bodies, room.bounds, room.shapes, reach, self._incidents)
        self._closest = min(self._closest, closest)
        if count or self._ongoing:
            present = {tuple(row) for row in self._incidents[:count].tolist()}
            self.events += [self._event(t, *new) for new in sorted(present - self._ongoing)]
            self._ongoing = present

    def _event(self, t: float, kind: int, index: int, other: int) -> Event:
        name = self._names[index]
        if kind == _PAIR:
            return Event(t, "collision", name, f"with {self._names[other]}")
        if kind == _OBSTACLE:
            return Event(t, "collision", name, f"with {self._room.name_of(other)}")
        if kind == _EXIT:
            return Event(t, "arena_exit", name)
        return Event(t, "hard_landing", name, f"{self._bodies['touchdown_speed'][index]:.1f} m/s")
