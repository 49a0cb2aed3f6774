"""A load's motion from rest to rest, as a table that is smooth enough for flatness."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from flight.records import Array
from planning.polynomials import Trajectory
from planning.slung.flatness import ORDERS

STEP = 0.01  # s
ROUNDING = 7  # steps over which a route's acceleration is averaged, four times


def _averaged(samples: Array, width: int, passes: int) -> Array:
    from scipy.ndimage import uniform_filter1d

    for _ in range(passes):
        samples = uniform_filter1d(samples, width, axis=0, mode="nearest")
    return samples


def _with_derivatives(*known: Array) -> Array:
    table = list(known)
    while len(table) < ORDERS:
        table.append(np.gradient(table[-1], STEP, axis=0))
    motions = np.stack(table, axis=1)
    motions[-1, 1:] = 0.0
    return motions


@dataclass(frozen=True)
class LoadCourse:
    motions: Array  # (step, order, axis)

    @classmethod
    def smoothed(cls, points: Array, width: float) -> Self:
        """From a point for each step. Each moving average of `width` s adds a derivative."""
        steps = 2 * round(0.5 * width / STEP) + 1
        padded = np.pad(points, ((ORDERS * steps // 2,) * 2, (0, 0)), mode="edge")
        return cls(_with_derivatives(_averaged(padded, steps, ORDERS)))

    @classmethod
    def of(cls, route: Trajectory) -> Self:
        """Pieces that users write seldom join smoothly beyond the jerk, so that is rounded off."""
        before = 2 * ROUNDING
        t = STEP * np.arange(-before, round(route.duration / STEP) + before + 1)
        moving = ((t >= 0.0) & (t <= route.duration))[:, None]
        acceleration = _averaged(moving * route(t, 2), ROUNDING, 4)
        return cls(_with_derivatives(route(t), moving * route(t, 1), acceleration)[before:])

    @property
    def points(self) -> Array:
        return self.motions[:, 0]

    @property
    def duration(self) -> float:
        return STEP * (len(self.motions) - 1)

    def step_at(self, t: float) -> int:
        return min(max(int(t / STEP), 0), len(self.motions) - 2)

    def at(self, t: float, rate: float = 1.0) -> Array:
        """The motion on a clock that runs at that rate."""
        step = self.step_at(t)
        before, after = self.motions[step : step + 2]
        motion: Array = before + min(max(t / STEP - step, 0.0), 1.0) * (after - before)
        return motion if rate == 1.0 else motion * rate ** np.arange(ORDERS)[:, None]
