"""Q-learning against the Riccati equation: on linear plants, and in flight."""

import json
import sys
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from benchmarks.common import print_table
from benchmarks.navigate_scenes import slalom
from flight.records import Array
from flight.tracking import LEVEL_COSTS, lagged_model
from missions.studies.reproduce.rrtqx import fly_scene
from planning.rrtqx.learning import (
    KNOTS,
    ActorCritic,
    GainLearner,
    LeastSquares,
    Objective,
    Windows,
)

PERIOD, STEPS = 0.02, 5  # s, and ticks in a window
BATCH = 20  # windows in an update
NOISE = (0.0005, 0.01)  # m and m/s
SEEDS = range(100, 120)

Plant = tuple[Array, Array]


def random_plant(rng: np.random.Generator) -> tuple[Plant, Objective, Array]:
    """Two coupled, sprung and damped masses, with the paper's costs and a stabilising gain."""
    a, b = np.zeros((4, 4)), np.zeros((4, 2))
    a[:2, 2:] = np.eye(2)
    a[2:] = -np.hstack([np.diag(rng.uniform(0, 1, 2)) for _ in range(2)])
    a[2:] += rng.uniform(-0.2, 0.2, (2, 4))
    b[2:] = np.diag(rng.uniform(0.5, 2, 2)) + rng.uniform(-0.1, 0.1, (2, 2))
    objective = Objective(10 * np.eye(4), 2 * np.eye(2), 0.5 * np.eye(4), 10.0)
    return (a, b), objective, np.hstack([np.eye(2), 1.5 * np.eye(2)])


def riccati_gains(plant: Plant, objective: Objective) -> Array:
    """At the learner's knots, by SciPy's integrator."""
    (a, b), steering = plant, np.linalg.solve(objective.effort, plant[1].T)

    def backwards(_: float, flat: Array) -> Array:
        p = flat.reshape(a.shape)
        return (a.T @ p + p @ a + objective.state - p @ b @ steering @ p).ravel()

    span, times = (0, objective.horizon), objective.times_left[::-1]
    values = solve_ivp(backwards, span, objective.terminal.ravel(), t_eval=times, rtol=1e-8).y
    return steering @ values.T.reshape(-1, *a.shape)[::-1]


def practise(
    learner: GainLearner, plant: Plant, horizon: float, seconds: float, rng: np.random.Generator
) -> None:
    """Fly segments under the learner's own gain. It sees noisy states and its inputs only."""
    n, m = plant[1].shape
    held = expm(PERIOD * np.vstack([np.hstack(plant), np.zeros((m, n + m))]))[:n]
    noise, x, clock = np.repeat(NOISE, (m, n - m)), np.zeros(n), 0.0
    for _ in range(round(seconds / (PERIOD * STEPS * BATCH))):
        states, inputs = np.zeros((BATCH, STEPS + 1, n)), np.zeros((BATCH, STEPS, m))
        left = horizon - (clock + PERIOD * STEPS * np.arange(BATCH)) % horizon
        x[:m], clock = rng.normal(0, 1, m), clock + PERIOD * STEPS * BATCH  # a new target
        for window in range(BATCH):
            gain = learner.gains[int((1 - left[window] / horizon) * KNOTS)]
            probe, states[window, 0] = rng.normal(0, 2, m), rng.normal(x, noise)
            for step in range(STEPS):
                inputs[window, step] = probe - gain @ states[window, step]
                x = held @ np.concatenate([x, inputs[window, step]])
                states[window, step + 1] = rng.normal(x, noise)
        learner.learn(Windows.of(states, inputs, left, PERIOD))


def learned_errors(method: type[LeastSquares | ActorCritic], seconds: float, seed: int) -> Array:
    """The gain's relative error at each knot of the horizon."""
    rng = np.random.default_rng(seed)
    plant, objective, gain = random_plant(rng)
    learner, best = GainLearner(method(objective, gain), gain), riccati_gains(plant, objective)
    practise(learner, plant, objective.horizon, seconds, rng)
    return np.linalg.norm(learner.gains - best, axis=(1, 2)) / np.linalg.norm(best, axis=(1, 2))


def best_for_lag(lag: float) -> Array:
    costs = np.diag(LEVEL_COSTS)
    return riccati_gains(lagged_model(lag), Objective(costs, np.eye(1), 0.5 * costs, 10.0))[0, 0]


def flown(seed: int, *changes: str, walls: int = 9) -> dict[str, Any]:
    """A Crazyflie's figures after a slalom, which takes about 4 s for each wall."""
    summary = fly_scene(slalom(walls), seed, changes)
    assert summary["success"], summary["reason"]
    figures: dict[str, Any] = summary["task"]["vehicles"]["v0"]
    return figures


def on_linear_plants() -> None:
    rows = []
    for name, method, seconds in (
        ("the first gain", LeastSquares, 0),
        ("least squares", LeastSquares, 20),
        ("least squares", LeastSquares, 60),
        ("actor-critic", ActorCritic, 200),
    ):
        errors = 100 * np.array([learned_errors(method, seconds, seed) for seed in SEEDS])
        spans = (errors[:, 0], errors.max(axis=1))
        rows.append(
            (name, seconds, *(f"{np.median(each):.1f}, {each.max():.1f}" for each in spans))
        )
    print_table(
        ["GainLearner", "Data (s)", "At the start: median, worst (%)", "At the worst time"], rows
    )


def in_flight() -> None:
    """The RMS distance from the plan. Fixed gains are the LQR of the stated airframe."""
    rows = []
    for name, change in (
        ("as typical", "sim.mismatch={}"),
        ("lag 2.5 times the stated", "sim.mismatch.lag=2.5"),
        ("a fifth heavier", "sim.mismatch.mass=1.2"),
    ):
        errors = []
        for seed in SEEDS[:3]:
            learned = flown(seed, change)
            kept = f"task.learning.gains={json.dumps({'v0': learned['gains']})}"
            fixed, critic = (f"task.learning.method={each}" for each in ("none", "actor-critic"))
            others = (flown(seed, change, each) for each in (fixed, kept, critic))
            errors.append([each["tracking_rms"] for each in (next(others), learned, *others)])
        rows.append((name, *(f"{100 * each:.2f}" for each in np.mean(errors, axis=0))))
    print_table(
        ["Vehicle", "Fixed gains (cm)", "Least squares", "Its gains kept", "Actor-critic"], rows
    )


if __name__ == "__main__":
    parts = {"plants": on_linear_plants, "flight": in_flight}
    for part in sys.argv[1:] or parts:
        parts[part]()
