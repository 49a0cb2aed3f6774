"""Time allocation: how long each leg of a minimum-snap trajectory should take."""

import numpy as np

from flight.records import Array
from planning.hybrid.snap_program import closed_form, snap_and_slopes, through
from planning.polynomials import SHORTEST, Trajectory, peaks

Limits = dict[int, float]  # on the length of each order of derivative

UNEVEN = 200.0  # times the next leg's duration, at most; rounding grows with its fifth power
BALANCING_STEPS = 30
FREEDOM = 4.0  # times longer or shorter than guessed that balancing may make a leg
FITTING_ROUNDS = 8


def overshoot(trajectory: Trajectory, limits: Limits) -> Array:
    """For each piece, how many times as long it must take to be within the limits."""
    ratios = [(peaks(trajectory, order) / limit) ** (1 / order) for order, limit in limits.items()]
    return np.max(ratios, axis=0)


def allocate(points: Array, limits: Limits) -> Array:
    """From two first guesses, move time to the legs that are over a limit. The quickest wins."""
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    guesses = [(order**2 * lengths / limit) ** (1 / order) for order, limit in limits.items()]
    guess, found = _evened(np.max(guesses, axis=0)), []
    for durations in (guess, _balanced(points, guess)):
        for _ in range(FITTING_ROUNDS):
            ratios = overshoot(through(closed_form(points, durations), durations), limits)
            found.append(durations * ratios.max())
            durations = _evened(durations * np.sqrt((ratios / np.median(ratios)).clip(0.5, 2.0)))
    return min(found, key=np.sum)


def _evened(durations: Array, ratio: float = UNEVEN) -> Array:
    padded = np.pad(durations, 1)
    return np.maximum(durations, np.maximum(padded[2:], padded[:-2]) / ratio).clip(SHORTEST)


def _balanced(points: Array, guess: Array) -> Array:
    """The shares of the whole time that give the least snap. Uneven legs otherwise cause loops."""
    from scipy.optimize import Bounds, minimize

    def cost(logs: Array) -> tuple[float, Array]:
        durations = np.exp(logs)
        snap, slopes = snap_and_slopes(closed_form(points, durations), durations)
        total = durations.sum()  # snap falls with its seventh power
        return np.log(snap) + 7.0 * np.log(total), slopes / snap + 7.0 * durations / total

    logs = np.log(_evened(guess, UNEVEN / FREEDOM**2))
    bounds = Bounds(logs - np.log(FREEDOM), logs + np.log(FREEDOM))
    options = {"maxfun": BALANCING_STEPS}
    return _evened(np.exp(minimize(cost, logs, jac=True, bounds=bounds, options=options).x))
