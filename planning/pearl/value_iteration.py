"""Fitted value iteration whose greedy step is DAS: the paper's CAFVI."""

from collections.abc import Callable

import numpy as np

from flight.errors import Refusal
from flight.records import Array
from planning.pearl.policies import ActionValue, das

Progress = Callable[[float], None]  # takes the share that is done

MAX_ITERATIONS = 20_000
TOLERANCE = 1e-6  # change of the fitted values in one iteration, over their size


def fit_weights(
    features: Array,
    backup: Callable[[Array], ActionValue],
    limits: Array,
    progress: Progress | None = None,
) -> Array:
    """Weights whose value is its own greedy backup, in the least-squares sense.

    `features` has a row for each sampled state, and `backup(weights)` is the reward plus the
    discounted value of the next state for those states. Actions lie within plus or minus `limits`.
    """
    sizes = np.linalg.norm(features, axis=0)
    projection = np.linalg.pinv(features / sizes) / sizes[:, None]
    upper = np.tile(limits, (len(features), 1))
    weights, values = np.zeros(features.shape[1]), np.zeros(len(features))
    for iteration in range(MAX_ITERATIONS):
        weights = projection @ das(backup(weights), -upper, upper)[1]
        fitted = features @ weights
        change = float(np.abs(fitted - values).max() / np.abs(fitted).max())
        values = fitted
        if change < TOLERANCE:
            return weights
        if not np.isfinite(change):
            break
        if progress and iteration % 20 == 0:
            progress(max(np.log(change) / np.log(TOLERANCE), 0.0))
    raise Refusal("training did not converge, so there is no policy")
