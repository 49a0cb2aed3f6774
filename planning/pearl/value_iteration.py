"""Fitted value iteration. With DAS as its greedy step it is CAFVI, and with HOOT it is AVI."""

from collections.abc import Callable

import numpy as np

from flight.records import Array

MAX_ITERATIONS = 10_000
DIVERGED = 1e12
TOLERANCE = 1e-6  # change of the fitted values in one iteration, over their size


def fit_weights(
    features: Array, backup: Callable[[Array], Array], tolerance: float = TOLERANCE
) -> Array | None:
    """Weights whose value is its own backup, in the least-squares sense. None if they diverge.

    `features` has a row for each sampled state, and `backup(weights)` is the reward plus the
    discounted value of the best next state for those states.
    """
    sizes = np.maximum(np.linalg.norm(features, axis=0), 1e-300)
    projection = np.linalg.pinv(features / sizes) / sizes[:, None]
    weights, values = np.zeros(features.shape[1]), np.zeros(len(features))
    for _ in range(MAX_ITERATIONS):
        weights = projection @ backup(weights)
        fitted = features @ weights
        size = np.abs(fitted).max()
        if not size < DIVERGED:
            break
        if np.abs(fitted - values).max() <= tolerance * size:
            return weights
        values = fitted
    return None
