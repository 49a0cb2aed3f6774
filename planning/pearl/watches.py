"""Behaviours that fly another, and note how its rendezvous goes."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from flight.notes import Notes
from flight.protocols import Behaviour
from flight.records import Array, Mask, Situation

DISTANCE = "Level distance from the rover (m)"


class ArrivalWatch:
    def __init__(self, inner: Behaviour, names: Sequence[str], notes: Notes) -> None:
        self._inner, self._names, self._notes = inner, names, notes
        self._times: dict[int, float] = {}

    def command(self, situation: Situation) -> Array | None:
        commands = self._inner.command(situation)
        if len(self._times) < len(self._names):
            for index in sorted(set(np.flatnonzero(self.done()).tolist()) - set(self._times)):
                self._times[index] = situation.t
                self._notes.event("arrived", self._names[index])
                spread = situation.t - min(self._times.values())
                self._notes.figures["arrival_spread"] = round(spread, 3)
        return commands

    def done(self) -> Mask:
        return self._inner.done()


class RoverWatch:
    """`row` is the rover's among the tracked bodies. The figure is a mean over the last second."""

    def __init__(self, inner: Behaviour, name: str, row: int, notes: Notes, period: float) -> None:
        self._inner, self._name, self._row, self._notes = inner, name, row, notes
        self._distances: deque[float] = deque(maxlen=round(1.0 / period))
        self._noted_at = -math.inf

    def command(self, situation: Situation) -> Array | None:
        if situation.active[0]:
            estimate, distances = situation.estimates[0], self._distances
            lowest = estimate["load_position" if estimate["load_tracked"] else "position"]
            distances.append(math.dist(lowest[:2], situation.movers[self._row]["position"][:2]))
            self._notes.figures["rover_distance"] = round(sum(distances) / len(distances), 4)
            if situation.t - self._noted_at >= 0.1:
                self._noted_at = situation.t
                self._notes.series(DISTANCE, self._name, distances[-1])
        return self._inner.command(situation)

    def done(self) -> Mask:
        return self._inner.done()
