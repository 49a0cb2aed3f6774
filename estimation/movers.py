"""Position and velocity of tracked obstacles, from poses alone."""

import numpy as np

from estimation.kalman import KALMAN, VELOCITY, correct, position_at, predict, start
from estimation.tuning import JUMP, is_past
from flight.geometry import FAR_AWAY, Room
from flight.kernel import kernel
from flight.records import MOVER, Mask, Rows
from flight.vectors import ZERO, add_scaled, finite, norm, put, sub, vec

COAST = 0.2  # s for which a hidden obstacle is carried on; then it stays where it is


@kernel
def _update(
    now: float, poses: Rows, tunings: Rows, people: Mask, floor: float, filters: Rows, movers: Rows
) -> None:
    first = len(poses) - len(movers)
    for index in range(len(movers)):
        pose, kalman, mover = poses[first + index], filters[index], movers[index]
        position, stamp = vec(pose["position"]), pose["stamp"]
        if people[index]:  # they may wear it at any height
            position = (position[0], position[1], floor)
        new = not mover["tracked"] or stamp > kalman["time"]
        if pose["seen"] and new and finite(position) and is_past(stamp, now):
            expected = position_at(kalman, stamp)[0]
            # An obstacle is wherever it was last seen: a jump is believed, but is no velocity.
            if not mover["tracked"] or norm(sub(position, expected)) > JUMP:
                start(kalman, stamp, position)
            else:
                predict(kalman, stamp)
                noise = tunings[0]["position_noise"] ** 2
                correct(kalman, (1.0, 0.0, 0.0, 0.0), sub(position, expected), noise)
            mover["tracked"] = True
        if mover["tracked"]:
            age, velocity = now - kalman["time"], vec(kalman["mean"][VELOCITY])
            put(mover["position"], add_scaled(vec(kalman["mean"][0]), velocity, min(age, COAST)))
            put(mover["velocity"], velocity if age < COAST else ZERO)
            mover["silence"] = age


class MoverFilter:
    """The last rows of the poses are the room's tracked obstacles. A person is at their feet."""

    def __init__(self, room: Room | None) -> None:
        self._people: Mask = room.is_person if room else np.zeros(0, bool)
        self._floor = room.floor if room else 0.0
        count = len(self._people)
        self._filters = np.zeros(count, KALMAN)
        self.movers: Rows = np.zeros(count, MOVER)
        self.movers["position"] = FAR_AWAY

    def update(self, now: float, poses: Rows, tuning: Rows) -> None:
        if len(self.movers):
            _update(now, poses, tuning, self._people, self._floor, self._filters, self.movers)
