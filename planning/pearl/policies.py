"""The greedy policies DAS, LSAPA and HOOT, over a black-box action value.

The first two find the best action on each axis from a parabola, then take the sum of those actions
or their mean, whichever is worth more (equations 11 to 18). All arrays have a row for each state.
"""

from collections.abc import Callable

import numpy as np

from flight.kernel import kernel
from flight.records import Array
from flight.vectors import clip

# Actions and disturbances, both (states, samples, axes), to values (states, samples).
ActionValue = Callable[[Array, Array], Array]

SHARED_DRAWS = 10


@kernel
def _axial_samples(lower: Array, upper: Array, levels: int, noise: Array) -> tuple[Array, Array]:
    """Evenly spaced actions along each axis in turn, each repeated for every row of `noise`."""
    states, axes = lower.shape
    draws = noise.shape[1]
    actions = np.zeros((states, axes * levels * draws, axes))
    disturbances = np.empty_like(actions)
    for state in range(states):
        sample = 0
        for axis in range(axes):
            span = upper[state, axis] - lower[state, axis]
            for level in range(levels):
                for draw in range(draws):
                    actions[state, sample, axis] = lower[state, axis] + span * level / (levels - 1)
                    for other in range(axes):
                        disturbances[state, sample, other] = noise[state, draw, other]
                    sample += 1
    return actions, disturbances


@kernel
def _axial_maxima(values: Array, lower: Array, upper: Array, levels: int) -> Array:
    """Fit a parabola on each axis by least squares, and return the best action within bounds."""
    states, axes = lower.shape
    each = values.shape[1] // axes
    best = np.empty((states, axes))
    # On an even grid over [-1, 1], x and x^2 less its mean are orthogonal, so no solve is needed.
    mean_square = (levels + 1) / (3.0 * (levels - 1))
    for state in range(states):
        for axis in range(axes):
            slope = curve = slope_norm = curve_norm = 0.0
            for sample in range(each):
                x = 2.0 * (sample // (each // levels)) / (levels - 1) - 1.0
                value = values[state, axis * each + sample] - values[state, axis * each]
                slope, slope_norm = slope + x * value, slope_norm + x * x
                bend = x * x - mean_square
                curve, curve_norm = curve + bend * value, curve_norm + bend * bend
            slope, curve = slope / slope_norm, curve / curve_norm
            if curve < 0.0:
                peak = min(max(-slope / (2.0 * curve), -1.0), 1.0)
            else:  # it opens upward, so the better bound wins
                peak = 1.0 if slope > 0.0 else -1.0 if slope < 0.0 or curve > 0.0 else 0.0
            low, high = lower[state, axis], upper[state, axis]
            best[state, axis] = low + 0.5 * (peak + 1.0) * (high - low)
    return best


@kernel
def _around(centres: Array, span: Array, grid: Array, lower: Array, upper: Array) -> Array:
    actions = np.empty((len(centres), len(grid), centres.shape[1]))
    for state in range(len(centres)):
        for point in range(len(grid)):
            for axis in range(centres.shape[1]):
                action = centres[state, axis] + span[state, axis] * grid[point, axis]
                actions[state, point, axis] = clip(action, lower[state, axis], upper[state, axis])
    return actions


def _sum_or_mean(q: ActionValue, summed: Array, disturbance: Array) -> tuple[Array, Array]:
    candidates = np.stack([summed / summed.shape[1], summed], axis=1)
    values = q(candidates, np.stack([disturbance, disturbance], axis=1))
    mean_wins = values[:, 0] >= values[:, 1]
    return np.where(mean_wins[:, None], candidates[:, 0], summed), values.max(axis=1)


def das(q: ActionValue, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Deterministic axial sum: three samples an axis, and no disturbance. Actions and values."""
    calm = np.zeros_like(lower)
    values = q(*_axial_samples(lower, upper, 3, calm[:, None]))
    return _sum_or_mean(q, _axial_maxima(values, lower, upper, 3), calm)


def lsapa(
    q: ActionValue,
    lower: Array,
    upper: Array,
    mean: Array,
    std: Array,
    rng: np.random.Generator,
    samples: int,
    shared_noise: bool = True,
) -> tuple[Array, Array]:
    """Least squares axial policy approximation, with up to `samples` samples an axis.

    With `shared_noise` every action meets the same draws, in mirrored pairs, which takes their
    variance out of the fit. Without it each sample draws its own, as published.
    """
    mean, std = mean[:, None], std[:, None]
    if shared_noise:
        pairs = max(min(SHARED_DRAWS, samples // 3) // 2, 1)
        levels = max(samples // (2 * pairs), 3)
        gusts = std * rng.standard_normal((len(lower), pairs, lower.shape[1]))
        noise = np.concatenate([mean + gusts, mean - gusts], axis=1)
        actions, disturbances = _axial_samples(lower, upper, levels, noise)
    else:
        levels = samples
        actions, disturbances = _axial_samples(lower, upper, levels, np.ascontiguousarray(mean))
        disturbances += std * rng.standard_normal(actions.shape)
    summed = _axial_maxima(q(actions, disturbances), lower, upper, levels)
    return _sum_or_mean(q, summed, mean[:, 0])


def hoot(
    q: ActionValue,
    lower: Array,
    upper: Array,
    disturbance: Array | None = None,
    points: int = 11,
    levels: int = 3,
) -> tuple[Array, Array]:
    """Search a grid, then ever finer ones around the best action. It needs no concave value."""
    rows, span = np.arange(len(lower)), upper - lower
    steps = [np.linspace(-0.5, 0.5, points) if each.any() else [0.0] for each in span.T]
    grid = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, len(steps))
    grid = grid[np.argsort(np.abs(grid).sum(axis=1), kind="stable")]  # a tie goes to the middle
    disturbances = np.zeros((len(rows), *grid.shape))
    if disturbance is not None:
        disturbances += disturbance[:, None]
    best = 0.5 * (lower + upper)
    for level in range(levels):
        actions = _around(best, span / (points - 1) ** level, grid, lower, upper)
        values = q(actions, disturbances)
        best = actions[rows, values.argmax(axis=1)]
    return best, values.max(axis=1)
