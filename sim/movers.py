"""Moves the tracked bodies: by `sim.motions`, at a vehicle, or in a straight line."""

from collections.abc import Sequence

import numpy as np

from flight.geometry import Person, Room
from flight.records import MOVER, Row, Rows
from sim.motion import Motion, MotionModel, TrueScene
from sim.wanderers import Crowd, CrowdModel

STOPS_SHORT = 1.0  # m from a vehicle on the floor
ON_THE_FLOOR = 0.05  # m


class Walker:
    """A person who walks at one vehicle, and does not tread on any that is on the floor."""

    def __init__(self, person: Person, mover: Row, target: int, bodies: Rows) -> None:
        self._person, self._mover, self._target, self._bodies = person, mover, target, bodies

    def step(self, t: float, dt: float) -> None:
        person, mover, bodies = self._person, self._mover, self._bodies
        offsets = (bodies["position"] - mover["position"])[:, :2]
        way = offsets[self._target]
        x, y = way / max(float(np.hypot(*way)), 1e-9)
        ahead, aside = offsets @ (x, y), np.abs(offsets @ (-y, x))
        width = person.radius + bodies["radius"]
        in_the_way = (ahead > 0.0) & (ahead < width + STOPS_SHORT) & (aside < width)
        down = bodies["position"][:, 2] < bodies["ground"] + ON_THE_FLOOR
        speed = 0.0 if (in_the_way & down).any() else person.speed
        mover["velocity"] = (speed * x, speed * y, 0.0)
        mover["position"] += dt * mover["velocity"]


class Movers:
    def __init__(
        self, room: Room, bodies: Rows, motions: Sequence[Motion], rng: np.random.Generator
    ) -> None:
        self.rows: Rows = np.zeros(len(room.tracked), MOVER)
        for row, tracked in zip(self.rows, room.tracked, strict=True):
            row["position"], row["velocity"], row["tracked"] = tracked.start, tracked.velocity, True
        self.rows["position"][room.is_person, 2] = room.floor
        self.rows["velocity"][room.is_person, 2] = 0.0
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

    def add_walkers(self, names: Sequence[str], bodies: Rows) -> None:
        """`names` and `bodies` are the vehicles'."""
        for row, person in enumerate(self._room.tracked):
            if isinstance(person, Person) and person.approaches in names:
                self._coasting[row] = 0.0
                target = names.index(person.approaches)
                self._models.append(Walker(person, self.rows[row], target, bodies))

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
