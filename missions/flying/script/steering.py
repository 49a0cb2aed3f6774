"""Hovering, going to a point and cruising. One reference runs through them all, so none jolts."""

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, NUMBER, VECTOR, Array, Indices, Mask, Rows, record
from flight.tracking import REFERENCE, TrajectoryTracker, restart, steer
from flight.vectors import add_scaled, norm, put, vec
from planning.goto import ACCELERATION

AIM = record(target=VECTOR, speed=NUMBER, stopping=FLAG, steered=FLAG)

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


class Steering:
    def __init__(self, fleet: Rows, period: float) -> None:
        self._period, self._tracker = period, TrajectoryTracker(fleet, period)
        self._references: Rows = np.zeros(len(fleet), REFERENCE)
        self._aims: Rows = np.zeros(len(fleet), AIM)
        self._aims["stopping"] = True

    def hover(self, rows: Indices) -> None:
        self._aims["stopping"][rows] = True

    def move(self, rows: Indices, targets: Array, speeds: Array | float) -> None:
        aims = self._aims
        aims["target"][rows], aims["speed"][rows], aims["stopping"][rows] = targets, speeds, False

    def cruise(self, rows: Indices, velocities: Array) -> None:
        speeds = np.linalg.norm(velocities, axis=1)
        self.move(rows, HORIZON * velocities / speeds.clip(STILL)[:, None], speeds)

    def command(self, estimates: Rows, steered: Mask) -> Array:
        _steer_each(self._aims, self._references, estimates, steered, self._period)
        return self._tracker.follow(self._references, estimates)
