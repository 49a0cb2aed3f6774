"""Moves the tracked bodies: by their entry in `sim.motions`, or else in a straight line."""

from collections.abc import Sequence

import numpy as np

from flight.geometry import Room
from flight.records import MOVER, Rows
from sim.motion import Motion, MotionModel, TrueScene
from sim.wanderers import Crowd, CrowdModel


class Movers:
    def __init__(
        self, room: Room, bodies: Rows, motions: Sequence[Motion], rng: np.random.Generator
    ) -> None:
        self.rows: Rows = np.zeros(len(room.tracked), MOVER)
        for row, tracked in zip(self.rows, room.tracked, strict=True):
            row["position"], row["velocity"], row["tracked"] = tracked.start, tracked.velocity, True
        place = {tracked.name: index for index, tracked in enumerate(room.tracked)}
        self._room, self._t = room, 0.0
        self._models: list[MotionModel] = []
        self._coasting = np.ones((len(place), 1))
        for kind in dict.fromkeys(type(motion) for motion in motions):
            own = [motion for motion in motions if type(motion) is kind]
            rows = np.array([place[motion.body] for motion in own], np.int64)
            self._coasting[rows] = 0.0
            self._models.append(kind.model(own, rows, TrueScene(room, bodies, self.rows), rng))
        self.step(0.0)  # compiles

    def add_crowd(self, crowd: Crowd, bodies: Rows, rng: np.random.Generator) -> None:
        names = [tracked.name for tracked in self._room.tracked]
        first = names.index(crowd.tracked()[0].name)
        self._coasting[first : first + crowd.count] = 0.0
        rows = self.rows[first : first + crowd.count]
        self._models.append(CrowdModel(crowd, rows, self._room, bodies, rng))
        self.step(self._t)

    def step(self, t: float) -> None:
        """To `t` seconds into the mission."""
        dt, self._t = t - self._t, t
        self._room.at(t)
        if len(rows := self.rows):
            rows["position"] += dt * self._coasting * rows["velocity"]
            for model in self._models:
                model.step(t, dt)
            self._room.move(rows["position"], rows["velocity"])

    def positions(self, t: float) -> Rows:
        """Between steps, too."""
        return self.rows["position"] + (t - self._t) * self.rows["velocity"]
