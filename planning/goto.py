"""The `goto` task: each vehicle flies straight to its goal."""

import numpy as np

from flight.arrival import Arrival
from flight.kernel import kernel
from flight.records import Array, Mask, Rows, Situation
from flight.tracking import REFERENCE, TrajectoryTracker, restart, steer
from flight.vectors import vec

ACCELERATION = 1.5  # m/s^2


@kernel
def _steer_all(
    references: Rows, estimates: Rows, goals: Array, continuing: Mask, speed: float, dt: float
) -> None:
    for index in range(len(goals)):
        if not continuing[index]:
            restart(references[index], estimates[index])
        steer(references[index], estimates[index], vec(goals[index]), speed, ACCELERATION, dt)


class Goto:
    def __init__(
        self, fleet: Rows, goals: Array, period: float, speed: float, tolerance: float
    ) -> None:
        self._goals, self._period, self._speed = goals, period, speed
        self._tracker = TrajectoryTracker(fleet, period)
        self._references = np.zeros(len(fleet), REFERENCE)
        self._was_active = np.zeros(len(fleet), bool)
        self._arrival = Arrival(goals, tolerance, period)

    def command(self, situation: Situation) -> Array:
        estimates, active = situation.estimates, situation.active
        references, continuing = self._references, active & self._was_active
        self._was_active = active.copy()
        _steer_all(references, estimates, self._goals, continuing, self._speed, self._period)
        self._arrival.update(estimates)
        return self._tracker.follow(references, estimates)

    def done(self) -> Mask:
        return self._arrival.arrived
