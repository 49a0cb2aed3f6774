"""A trajectory made of polynomial pieces, with bounds that hold between samples too."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from flight.records import Array

SIZE = 8  # coefficients of a piece: degree 7, as Crazyswarm stores it
POWERS = np.arange(SIZE)
SHORTEST = 1e-3  # s for a piece


@cache
def derivative_factors(order: int) -> Array:
    return np.array([math.perm(power, order) for power in range(order, SIZE)], float)


@cache
def hull_matrix(order: int, splits: int) -> Array:
    """From a polynomial's coefficients on [0, 1] to its derivative's Bézier points.

    Shaped (split, point, coefficient). Over each equal split, the curve lies in its points' hull.
    """
    size = SIZE - order
    choose = np.array([[math.comb(n, k) for k in range(size)] for n in range(size)], float)
    powers = np.arange(size)
    starts = np.arange(splits)[:, None, None] / splits
    shifted = choose.T * starts ** (powers - powers[:, None]).clip(0) / splits ** powers[:, None]
    matrix = (choose / choose[-1]) @ shifted * derivative_factors(order)
    return np.pad(matrix, ((0, 0), (0, 0), (order, 0)))


@dataclass(frozen=True)
class Trajectory:
    """Position against time. Outside 0 to `duration` it keeps the values at its ends.

    Its members are public, through `planning`.
    """

    durations: Array  # s, for each piece
    coefficients: Array  # (piece, power, axis) in seconds since the piece began, constant first

    @cached_property
    def times(self) -> Array:
        """When each piece begins, and the last ends."""
        return np.concatenate([[0.0], np.cumsum(self.durations)])

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def __call__(self, t: ArrayLike, order: int = 0) -> Array:
        """The position at `t`, or with `order` 1 the velocity, 2 the acceleration, and so on."""
        clipped = np.clip(t, 0.0, self.duration)
        piece = np.searchsorted(self.times[1:-1], clipped, side="right")
        local = np.asarray(clipped - self.times[piece])[..., None]
        basis = derivative_factors(order) * local ** POWERS[: SIZE - order]
        return np.einsum("...k,...ka->...a", basis, self.coefficients[piece, order:])

    def stretched(self, factor: float) -> Self:
        """The same path, taking `factor` times as long."""
        return type(self)(self.durations * factor, self.coefficients / factor ** POWERS[:, None])

    def shifted(self, offset: ArrayLike) -> Self:
        coefficients = self.coefficients.copy()
        coefficients[:, 0] += np.asarray(offset, float)
        return type(self)(self.durations, coefficients)

    def then(self, *others: "Trajectory") -> Self:
        parts: list[Trajectory] = [self, *others]
        return type(self)(
            np.concatenate([each.durations for each in parts]),
            np.concatenate([each.coefficients for each in parts]),
        )


def resting(position: ArrayLike, duration: float) -> Trajectory:
    coefficients = np.zeros((1, SIZE, 3))
    coefficients[0, 0] = position
    return Trajectory(np.array([duration]), coefficients)


def hulls(trajectory: Trajectory, order: int, splits: int) -> Array:
    """Points shaped (piece, split, point, axis) that enclose a derivative over each split."""
    matrix = hull_matrix(order, splits)
    unit_time = (
        trajectory.coefficients * (trajectory.durations[:, None] ** (POWERS - order))[..., None]
    )
    points = matrix.reshape(-1, SIZE) @ unit_time
    return points.reshape(len(trajectory.durations), *matrix.shape[:2], 3)


def peaks(trajectory: Trajectory, order: int) -> Array:
    """For each piece, a close bound that the derivative's length never passes."""
    points = hulls(trajectory, order, 16)
    return np.sqrt(np.einsum("psna,psna->psn", points, points).max(axis=(1, 2)))


def delayed(trajectory: Trajectory, wait: float) -> Trajectory:
    return resting(trajectory(0.0), wait).then(trajectory) if wait >= SHORTEST else trajectory
