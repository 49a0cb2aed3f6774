"""Turns a target that jumps or moves into a motion that is smooth enough for a load."""

import math

import numpy as np

from flight.records import Array
from planning.slung.flatness import ORDERS

LEVEL_RATE = 6.0  # 1/s, for a cable of up to SHORT
SHORT = 0.6  # m
VERTICAL_RATE = 35.0  # 1/s; a climb swings nothing
VERTICAL_ACCELERATION = 1.2  # m/s^2


class Shaper:
    """A point goes to the target at a limited speed, and equal lags in series follow that."""

    def __init__(self, cable: float, period: float) -> None:
        from scipy.linalg import expm

        level = LEVEL_RATE * math.sqrt(SHORT / max(cable, SHORT))
        rates, self._period = (level, level, VERTICAL_RATE), period
        systems = np.tile(np.eye(ORDERS, k=1), (3, 1, 1))
        systems[:, -1] = [-np.poly([-rate] * ORDERS)[:0:-1] for rate in rates]
        self._steps = np.array([expm(period * system) for system in systems])
        self.delay: Array = ORDERS / np.array(rates) + 0.5 * period  # s behind a steady motion
        self.point, self.motion, self._climb = np.zeros(3), np.zeros((ORDERS, 3)), 0.0

    def restart(self, position: Array, velocity: Array) -> None:
        self.motion[:] = 0.0
        self.motion[0], self.motion[1] = position, velocity
        self.point, self._climb = position + self.delay * velocity, velocity[2]

    def shift(self, offset: Array) -> None:
        self.motion[0] += offset
        self.point += offset

    def sink(self, speed: float, head_start: float) -> None:
        """From now on, with no smoothing, as if it had begun `head_start` s ago."""
        self.motion[0, 2] -= speed * head_start
        self.motion[1:, 2], self.motion[1, 2], self._climb = 0.0, -speed, -speed
        self.point[2] = self.motion[0, 2] - speed * self.delay[2]

    def step(self, target: Array, speed: float, climb: float) -> None:
        x, y, z = (target - self.point).tolist()
        share = min(speed * self._period / max(math.hypot(x, y), 1e-12), 1.0)
        most = VERTICAL_ACCELERATION * self._period
        wanted = min(climb, math.sqrt(1.2 * VERTICAL_ACCELERATION * abs(z)), 8.0 * abs(z))
        self._climb += min(max(math.copysign(wanted, z) - self._climb, -most), most)
        self.point += (share * x, share * y, self._climb * self._period)
        self.motion[0] -= self.point
        self.motion = (self._steps @ self.motion.T[..., None])[..., 0].T
        self.motion[0] += self.point

    def followed(self) -> Array:
        """Its motion, without the climb's snap and beyond, which a leaning cable would magnify."""
        motion = self.motion.copy()
        motion[4:, 2] = 0.0
        return motion
