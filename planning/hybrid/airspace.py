"""The room that the separation filter leaves a team, and a joint check of its trajectories."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flight.geometry import Room, nearest_shape
from flight.kernel import kernel
from flight.records import Array, Rows
from flight.safety.pairs import first_clash
from flight.sweeps import from_shapes
from flight.vectors import vec
from planning.polynomials import Trajectory, hulls, peaks

STRIDE = 0.01  # m that a vehicle moves between two samples, at most; the check adds it as margin
CHUNK = 2_000  # samples at a time


@dataclass(frozen=True)
class Conflict:
    t: float
    vehicles: tuple[int, ...]
    words: str


@kernel
def _first_meeting(fleet: Rows, points: Array, margin: float) -> tuple[int, int, int]:
    for sample in range(len(points)):
        later, earlier, _ = first_clash(fleet, points[sample], margin)
        if later >= 0:
            return sample, earlier, later
    return -1, -1, -1


@kernel
def _first_obstacle(shapes: Rows, points: Array, hanging: float, reach: float) -> tuple[int, int]:
    for sample in range(len(points)):
        distance, which = nearest_shape(shapes, vec(points[sample, 0]), hanging)
        if distance < reach:
            return sample, which
    return -1, -1


class Airspace:
    """What moves, appears or vanishes is no part of it, but left to the filter."""

    def __init__(self, names: Sequence[str], fleet: Rows, room: Room, margin: float) -> None:
        self.names, self.fleet, self.margin, self.bounds = names, fleet, margin, room.bounds
        self.shapes, self._room = room.lasting(), room
        self.hanging: Array = fleet["cable"] + fleet["load_radius"]
        self.reach: Array = fleet["radius"] + margin  # from a centre to any surface
        # Between two centres at one height. The filter gives both the larger one's radius.
        self.widths: Array = 2.0 * np.maximum.outer(fleet["radius"], fleet["radius"]) + margin
        self.low = room.bounds[0] + np.column_stack([self.reach, self.reach, self.hanging + margin])
        self.high = room.bounds[1] - np.column_stack(
            [self.reach, self.reach, [margin] * len(fleet)]
        )

    def obstacles_from(self, index: int, points: Array) -> tuple[Array, Array]:
        """For that vehicle at each point: the distance to each obstacle, and the way from it."""
        return from_shapes(self.shapes, points, self.hanging[index])

    def conflict(self, team: Sequence[Trajectory]) -> Conflict | None:
        """What is wrong if all begin together, and each stays where it ends. It misses nothing."""
        for index, trajectory in enumerate(team):
            if found := self._outside(index, trajectory) or self._obstructed(index, trajectory):
                return found
        return self.meeting(team)

    def _outside(self, index: int, trajectory: Trajectory) -> Conflict | None:
        points, low, high = hulls(trajectory, 0, 16), self.low[index], self.high[index]
        beyond = np.argwhere((points < low - 1e-9) | (points > high + 1e-9))
        if not len(beyond):
            return None
        piece, split, _, axis = beyond[0]
        t = trajectory.times[piece] + trajectory.durations[piece] * split / 16
        allowed = f"{'xyz'[axis]} must be from {low[axis]:.3g} to {high[axis]:.3g}"
        words = f"{self.names[index]} is too near the edge of the arena, or outside it; {allowed}"
        return Conflict(t, (index,), words)

    def _obstructed(self, index: int, trajectory: Trajectory) -> Conflict | None:
        for times, points in _samples([trajectory]) if len(self.shapes) else ():
            reach = self.reach[index] + STRIDE / 2
            sample, which = _first_obstacle(self.shapes, points, self.hanging[index], reach)
            if sample >= 0:
                words = f"{self.names[index]} meets {self._room.name_of(which)}"
                return Conflict(times[sample], (index,), words)
        return None

    def meeting(self, team: Sequence[Trajectory]) -> Conflict | None:
        """The first time that two are too near. `team` may lack the fleet's last vehicles."""
        grown = self.fleet[: len(team)].copy()
        grown["downwash"] *= 1.0 + STRIDE / self.widths.min()  # so the ellipsoids grow all round
        for times, points in _samples(team) if len(team) > 1 else ():
            sample, earlier, later = _first_meeting(grown, points, self.margin + STRIDE)
            if sample >= 0:
                words = f"{self.names[earlier]} and {self.names[later]} are too near each other"
                return Conflict(times[sample], (earlier, later), words)
        return None


def _samples(team: Sequence[Trajectory]) -> Iterator[tuple[Array, Array]]:
    """Times, and positions shaped (time, vehicle, axis)."""
    fastest = max(peaks(trajectory, 1).max() for trajectory in team)
    duration = max(trajectory.duration for trajectory in team)
    count = math.ceil(duration * fastest / STRIDE) + 1
    for first in range(0, count + 1, CHUNK):
        times = np.arange(first, min(first + CHUNK, count + 1)) * duration / count
        yield times, np.stack([trajectory(times) for trajectory in team], axis=1).copy()
