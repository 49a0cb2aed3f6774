"""A person who does what `volary setup` asks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from flight.records import GRAVITY, Array, Row


def _ramp(t: ArrayLike, begin: float, end: float) -> Array:
    share = np.clip((np.asarray(t)[..., None] - begin) / (end - begin), 0, 1)
    return np.asarray(share**3 * (10 - 15 * share + 6 * share**2))


class Hand:
    """Lifts a vehicle, tips its nose down and then its side, and puts it back."""

    TIME = 3.2  # s at pace 1

    def __init__(
        self,
        lift: Sequence[float] = (0.05, -0.05, 0.5),
        nose: float = 0.5,
        side: float = 0.5,
        pace: float = 1.0,
    ) -> None:
        self._lift, self._nose, self._side, self._pace = np.array(lift), nose, side, pace

    def _shift(self, t: Array) -> Array:
        raised = _ramp(t * self._pace, 0, 0.7) - _ramp(t * self._pace, 2.5, self.TIME)
        return np.asarray(self._lift * raised)

    def move(self, t: ArrayLike, attitude: Rotation) -> tuple[Array, Rotation, Array]:
        """The shift, attitude and specific force of one that stood with that attitude."""
        t = np.asarray(t, float)
        push = (self._shift(t + 0.01) - 2 * self._shift(t) + self._shift(t - 0.01)) / 1e-4
        first, second, third = (_ramp(t * self._pace, at, at + 0.4) for at in (0.5, 1.4, 2.3))
        tilt = (first - second) * (0, self._nose, 0) + (second - third) * (self._side, 0, 0)
        turn = attitude * Rotation.from_rotvec(tilt)
        return self._shift(t), turn, turn.inv().apply(push + np.array([0, 0, GRAVITY]))


class Lift:
    """One simulated body in a hand, which knows nothing of the physics and overrules it."""

    def __init__(self, body: Row, began: float) -> None:
        self._body, self._began, self._hand = body, began, Hand()
        self._place, self._attitude = body["position"].copy(), Rotation.from_quat(body["attitude"])
        self.felt: Array = np.array([0.0, 0.0, GRAVITY])

    def carry(self, t: float) -> bool:
        """False once it is back."""
        shift, turn, self.felt = self._hand.move(t - self._began, self._attitude)
        self._body["position"], self._body["attitude"] = self._place + shift, turn.as_quat()
        self._body["velocity"] = self._body["angular_velocity"] = 0.0
        return t < self._began + Hand.TIME
