"""Hovering, going to a point and cruising. One reference runs through them all, so none jolts."""

import numpy as np

from flight.arrival import Arrival
from flight.kernel import kernel
from flight.records import FLAG, NUMBER, VECTOR, Array, Indices, Mask, Rows, Situation, record
from flight.tracking import REFERENCE, TrajectoryTracker, restart, steer
from flight.vectors import add_scaled, norm, put, vec
from planning.detours import Detours

AIM = record(target=VECTOR, speed=NUMBER, stopping=FLAG, steered=FLAG)

ACCELERATION = 1.5  # m/s^2
HORIZON = 1e8  # m to a cruise's target, so that its direction is the same from anywhere
RETURN_SPEED = 0.5  # m/s at which a hovering vehicle comes back after making way
STILL = 1e-6  # m/s


@kernel
def _steer_each(aims: Rows, references: Rows, estimates: Rows, steered: Mask, dt: float) -> None:
    for index in range(len(aims)):
        aim, reference, estimate = aims[index], references[index], estimates[index]
        if not aim["steered"]:
            restart(reference, estimate)
        aim["steered"] = steered[index]
        if aim["stopping"] and steered[index]:
            moving = vec(reference["velocity"])
            way = 0.2 + norm(moving) / (1.4 * ACCELERATION)  # s; as `steer` brakes
            put(aim["target"], add_scaled(vec(reference["position"]), moving, way))
            aim["speed"], aim["stopping"] = max(norm(moving), RETURN_SPEED), False
        steer(reference, estimate, vec(aim["target"]), aim["speed"], ACCELERATION, dt)


class Goto:
    """The `goto` task: each vehicle flies straight to its goal, or by `detours` if it must."""

    def __init__(
        self,
        fleet: Rows,
        goals: Array,
        period: float,
        speed: float,
        tolerance: float,
        detours: Detours | None = None,
    ) -> None:
        self._detours = detours
        self._period, self._tracker = period, TrajectoryTracker(fleet, period)
        self._references: Rows = np.zeros(len(fleet), REFERENCE)
        self._aims: Rows = np.zeros(len(fleet), AIM)
        self._goals = np.zeros((len(fleet), 3))
        self.arrival = Arrival(self._goals, tolerance, period)
        self.go(np.arange(len(fleet)), goals, speed, tolerance)

    def go(self, rows: Indices, goals: Array, speeds: Array | float, tolerance: float) -> None:
        aims, states = self._aims, self.arrival.states
        aims["target"][rows] = self._goals[rows] = goals
        aims["speed"][rows], aims["stopping"][rows] = speeds, False
        states["tolerance"][rows], states["near_for"][rows] = tolerance, 0.0
        states["arrived"][rows] = False
        if self._detours:
            self._detours.head_for(rows, goals, speeds, tolerance)

    def cruise(self, rows: Indices, velocities: Array) -> None:
        speeds = np.linalg.norm(velocities, axis=1)
        self.go(rows, HORIZON * velocities / speeds.clip(STILL)[:, None], speeds, 0.0)
        if self._detours:
            self._detours.forget(rows)

    def hover(self, rows: Indices) -> None:
        self._aims["stopping"][rows] = True
        if self._detours:
            self._detours.forget(rows)

    def skip(self, rows: Indices | slice) -> None:
        """They have flown without `command`, so their references begin anew."""
        self._aims["steered"][rows] = False

    def command(self, situation: Situation) -> Array:
        estimates = situation.estimates
        _steer_each(self._aims, self._references, estimates, situation.active, self._period)
        if self._detours:
            self._detours.refer(situation, self._references, self._tracker.lead)
        self.arrival.update(estimates)
        return self._tracker.follow(self._references, estimates)

    def detouring(self) -> Mask:
        return self._detours.unfinished() if self._detours else np.zeros(len(self._aims), bool)

    def done(self) -> Mask:
        return self.arrival.arrived & ~self.detouring()
