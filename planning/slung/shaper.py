"""Turns a target that jumps or moves into a motion that is smooth enough for a load."""

import math

import numpy as np

from flight.records import Array
from planning.slung.flatness import ORDERS

LEVEL_RATE = 6.0  # 1/s, for a cable of up to SHORT
SHORT = 0.6  # m
VERTICAL_RATE = 15.0  # 1/s; a climb swings nothing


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
        self.point, self.motion = np.zeros(3), np.zeros((ORDERS, 3))

    def restart(self, position: Array, velocity: Array) -> None:
        self.motion[:] = 0.0
        self.motion[0], self.motion[1] = position, velocity
        self.point = position + self.delay * velocity

    def shift(self, offset: Array) -> None:
        self.motion[0] += offset
        self.point += offset

    def step(self, target: Array, speed: float, climb: float) -> None:
        x, y, z = (target - self.point).tolist()
        share = min(speed * self._period / max(math.hypot(x, y), 1e-12), 1.0)
        most = climb * self._period
        self.point += (share * x, share * y, min(max(z, -most), most))
        self.motion[0] -= self.point
        self.motion = (self._steps @ self.motion.T[..., None])[..., 0].T
        self.motion[0] += self.point
