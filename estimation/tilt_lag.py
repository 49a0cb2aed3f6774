"""How much later or sooner than stated a vehicle tilts. Unlike its motion, tilt shows no wind.

A bank of models, each slower than the last, is given the commands, and the best fit is taken.
"""

import math

from estimation.response import HISTORY
from flight.kernel import kernel
from flight.records import INDEX, NUMBER, PAIR, Row, record
from flight.vectors import Vec, clip

MODELS = 13
QUICKEST, SPACING = -1.68, 0.24  # logarithms of the true lag over the stated
SLOWEST = QUICKEST + (MODELS - 1) * SPACING

_EACH = ("f8", (MODELS, 2))
TILT_LAG = record(
    halfway=_EACH,  # a model is two equal lags in series, as an attitude loop nearly is
    tilts=_EACH,
    offsets=_EACH,  # the slow part of its error
    scores=("f8", (MODELS,)),  # minus the logarithm of its likelihood
    misfit=NUMBER,  # rad^2 that even the best model has had of late
    time=NUMBER,  # of the commands, up to which the models have run
    since=NUMBER,
    command=INDEX,
    value=NUMBER,
    trim=PAIR,  # the tangent of the tilt that was not asked for
    variance=NUMBER,
)

DOUBT = 0.5
TRIM_TIME = 0.7  # of the true lag
OFFSET_TIME = 0.3  # s; trim, the estimate's own errors and the pull on a hook are slower
SETTLING = 0.3  # s after lift-off, in which the trim shows itself
LONGEST_GAP = 0.1  # s
NOISE = 1e-5  # rad^2 s
MISFIT_TIME = 0.3  # s for which a misfit lasts, and so counts as noise


@kernel
def _stated_lag(stated: Row) -> float:
    return stated["delay"][0] - stated["link_delay"] + stated["lag"][0]


@kernel
def _run_models(lag: Row, history: Row, stated: Row, until: float) -> None:
    total, newest = _stated_lag(stated), history["count"] - 1
    lag["command"] = max(lag["command"], newest - HISTORY + 1)
    while lag["time"] < until:
        following = history["sent"][(lag["command"] + 1) % HISTORY]
        end = min(following, until) if lag["command"] < newest else until
        dt, command = max(end - lag["time"], 0.0), history["commands"][lag["command"] % HISTORY]
        lag["time"] = max(lag["time"], end)
        lag["command"] += end < until
        steps = 2.0 * dt / (total * math.exp(QUICKEST))
        for model in range(MODELS):
            kept = math.exp(-steps)
            for axis in range(2):
                first = lag["halfway"][model, axis] - command[axis]
                second = lag["tilts"][model, axis] - command[axis]
                lag["halfway"][model, axis] = command[axis] + kept * first
                lag["tilts"][model, axis] = command[axis] + kept * (second + steps * first)
            steps *= math.exp(-SPACING)


@kernel
def _score(lag: Row, model: int) -> float:
    return lag["scores"][model] + 0.5 * ((QUICKEST + model * SPACING) / DOUBT) ** 2


@kernel
def _choose(lag: Row) -> None:
    """By a parabola through the best model and its neighbours."""
    best = 1
    for model in range(2, MODELS - 1):
        best = model if _score(lag, model) < _score(lag, best) else best
    before, at, after = _score(lag, best - 1), _score(lag, best), _score(lag, best + 1)
    bend = max(before - 2.0 * at + after, 1e-9)
    lag["value"] = QUICKEST + SPACING * (best + clip(0.5 * (before - after) / bend, -1.0, 1.0))
    lag["variance"] = SPACING**2 / bend


@kernel
def observe_tilt(lag: Row, history: Row, stated: Row, stamp: float, up: Vec, learns: bool) -> None:
    """Unless it `learns`, only the trim is followed."""
    until = stamp - stated["link_delay"]
    dt = until - lag["time"]
    if dt > LONGEST_GAP or not learns:
        lag["since"] = stamp
    _run_models(lag, history, stated, until)
    slow = 1.0 if stamp - lag["since"] < SETTLING else dt / OFFSET_TIME
    weight, least = 0.5 * dt / (NOISE + MISFIT_TIME * lag["misfit"]), math.inf
    for model in range(MODELS):
        misfit = 0.0
        for axis in range(2):
            error = up[axis] / max(up[2], 0.5) - lag["tilts"][model, axis]
            lag["offsets"][model, axis] += slow * (error - lag["offsets"][model, axis])
            misfit += (error - lag["offsets"][model, axis]) ** 2
        lag["scores"][model] += weight * misfit
        least = min(least, misfit)
    lag["misfit"] = max(least, lag["misfit"] * (1.0 - min(dt / MISFIT_TIME, 1.0)))
    _choose(lag)
    place = clip((lag["value"] - QUICKEST) / SPACING, 0.0, MODELS - 1.001)
    gain = min(dt, LONGEST_GAP) / (
        TRIM_TIME * _stated_lag(stated) * math.exp(max(lag["value"], 0.0))
    )
    for axis in range(2):
        quicker, slower = lag["tilts"][int(place), axis], lag["tilts"][int(place) + 1, axis]
        error = up[axis] / max(up[2], 0.5) - quicker - place % 1.0 * (slower - quicker)
        lag["trim"][axis] += min(gain, 1.0) * (error - lag["trim"][axis])
