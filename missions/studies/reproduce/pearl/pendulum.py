"""Section V-E and figures 12 and 13: the flying inverted pendulum, with the printed weights."""

import math
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from flight.records import Array, Rows
from missions.studies.reproduce import Reproduction
from planning.pearl.model import NEAR, STATE, action_values, step
from planning.pearl.policies import das, lsapa
from planning.pearl.printed import printed
from planning.pearl.roles import STEP, Dynamics, Role

TILT = math.radians(23)
LIMIT = 5.0  # m/s^2 on each level axis
WIND = (1.0, 1.0)
SWITCH, DURATION = 5.0, 30.0  # s
FALLEN = math.radians(60)
HOVERING = 0.1  # m/s of mean velocity in the last seconds; the paper gives no target zone
LAST = round(5.0 / STEP)


def _models() -> tuple[Rows, Rows]:
    pole, dynamics = {"swing": 1, "swing_rate": 1}, Dynamics(cable=1.0, upright=True, planar=True)
    role = partial(Role, variant="published", step=STEP, dynamics=dynamics, vertical={})
    raising, slowing = role(level=pole), role(level=pole | {"velocity": 1})
    return printed("raise", raising).model(), printed("slow down", slowing).model()


def tilts(states: Rows) -> Array:
    """From the `swing` of a path, which holds the tip's offsets over the pole's length."""
    return np.asarray(np.arcsin(np.linalg.norm(states["swing"], axis=-1).clip(max=1.0)))


def balance(samples: int | None, trials: int, seed: int, linear: bool = True) -> Rows:
    """[step, trial]. The pole leans in evenly spread directions. With no `samples` it is DAS."""
    scale = 1e-3 if linear else 1.0  # flown small enough, the model is its own linearisation
    rng, level = np.random.default_rng(seed), np.tile([scale, scale, 0.0], (trials, 1))
    states, near, path = np.zeros(trials, STATE), np.zeros((trials, 0), NEAR), []
    lean = scale * math.sin(TILT) * np.exp(2j * np.pi * np.arange(trials) / trials)
    states["swing"][:, :2] = np.arcsin(np.column_stack([lean.real, lean.imag]))
    mean, std, models = WIND[0] * level, WIND[1] * level, _models()
    for number in range(round(DURATION / STEP)):
        model = models[number * STEP >= SWITCH]
        q, bounds = partial(action_values, model, states, near), (-LIMIT * level, LIMIT * level)
        actions = lsapa(q, *bounds, mean, std, rng, samples, False) if samples else das(q, *bounds)
        before, shown = states.copy(), states.copy()
        step(model, states, actions[0], rng.normal(mean, std))
        shown["swing"] = np.sin(before["swing"]) / scale
        shown["velocity"] = before["velocity"] / scale
        states[:] = np.where(tilts(shown) > FALLEN, before, states)
        path.append(shown)
    return np.array(path)


def outcome(path: Rows) -> list[float | None]:
    """The percentages that stay up and that hover too, and the former's tilt and drift."""
    up = tilts(path[-1]) < FALLEN
    drift = np.linalg.norm(path["velocity"][-LAST:].mean(axis=0), axis=1)
    rest = (
        [np.degrees(tilts(path[-LAST:, up]).mean()), drift[up].mean()] if up.any() else [None] * 2
    )
    return [100 * up.mean(), 100 * (up & (drift < HOVERING)).mean(), *rest]


def reproduce(run: Reproduction) -> None:
    trials, rows, figure = 4 if run.quick else 100, [], Figure((11, 4), layout="constrained")
    tilt_axes, speed_axes = figure.subplots(1, 2)
    for samples in (None, 3, 100) if run.quick else (None, 3, 10, 20, 100, 300):
        path = balance(samples, trials, run.seed)
        name = f"LSAPA, {samples} samples" if samples else "DAS"
        rows.append([name, *outcome(path)])
        if samples in (None, 100):
            times = STEP * np.arange(len(path))
            tilt_axes.plot(times, np.degrees(np.median(tilts(path), axis=1)), label=name)
            speed_axes.plot(times, np.median(np.linalg.norm(path["velocity"], axis=2), axis=1))
    for name, samples in () if run.quick else (("DAS", None), ("LSAPA", 100)):
        rows.append(
            [f"{name}, not linearised", *outcome(balance(samples, trials, run.seed, False))]
        )
    run.table(
        f"Pendulum (figures 12 and 13): from 23 degrees in N(1, 1), {trials} directions",
        ["policy", "stays up (%)", "and hovers (%)", "tilt (deg)", "drift (m/s)"],
        rows,
        "The paper: LSAPA balances it and DAS fails; more than 20 samples gain nothing. "
        f"Hovering is a mean velocity below {HOVERING:g} m/s over the last 5 of {DURATION:g} s.",
    )
    tilt_axes.set(xlabel="Time (s)", ylabel="Median tilt (deg)")
    speed_axes.set(xlabel="Time (s)", ylabel="Median speed (m/s)")
    tilt_axes.legend()
    run.plot("pendulum", figure)
