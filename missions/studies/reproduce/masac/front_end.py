"""Table II and Figures 5 and 6: the policy alone in the paper's plane, with no safety filter."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from missions.studies.reproduce import NO_ORCA, Reproduction, has_orca
from missions.studies.reproduce.masac import orca
from planning.hybrid import scenes, world
from planning.hybrid.evaluation import Outcome, evaluate
from planning.hybrid.policy import Policy
from planning.hybrid.world import Robots

TESTING, TUNING = 3, 4  # random streams; training uses 1 and 2
CROSSING_LIMIT = 200  # steps
SCATTER = 0.02  # m on each start and goal of a crossing
SUCCESS = "Arrive, no collision (%)"
QUOTED = (  # arrive, distance, and collisions over the count that the paper prints beside them
    ("MASAC", 93.592, 2.969, "2 (9274)"),
    ("MATD3", 92.301, 3.497, "25 (9673)"),
    ("MAAC", 92.051, 3.209, "14 (9647)"),
    ("ORCA", 73.627, 1.928, "10 (9049)"),
)

Planners = dict[str, Callable[[Robots], Robots]]


def _blind(robots: Robots) -> Robots:
    return world.advance(robots, world.at_most(3.0 * (robots.goal - robots.position), 1.0))


def random_scenes(run: Reproduction, policy: Policy) -> None:
    count = 100 if run.quick else 1000
    testing, tuning = (np.random.default_rng([run.seed, each]) for each in (TESTING, TUNING))
    robots = scenes.random_scenes(testing, count, 3)
    planners: Planners = {"MASAC": policy.step, "Straight, blind": _blind}
    note = NO_ORCA
    if has_orca():
        best = orca.tuned(scenes.random_scenes(tuning, count // 10, 3), world.STEP_LIMIT, tuning)
        planners["ORCA"], note = best.stepper(testing), f"ORCA, tuned on other scenes: {best}."
    rows: list[tuple[Any, ...]] = []
    for name, step in planners.items():
        outcome = evaluate(step, robots)
        shares = 100 * outcome.succeeded.mean(), 100 * outcome.arrived.mean()
        rows.append((name, *shares, outcome.collided.sum(), *_means(outcome)))
    rows += [(f"{name}, quoted", None, a, hits, d, None) for name, a, d, hits in QUOTED]
    run.table(
        f"Table II: 3 robots, {count} unseen scenes, {world.STEP_LIMIT} steps, no safety filter",
        ("Planner", SUCCESS, "Arrive (%)", "Collisions", "Distance (m)", "Steps"),
        rows,
        f"Distance is the team's, and steps are a robot's. Quoted rows are the paper's. {note}",
    )


def _means(outcome: Outcome) -> tuple[float, float]:
    return outcome.distance.mean(), outcome.steps.mean() / outcome.paths.shape[2]


def perturbed(rng: np.random.Generator, count: int, robots: int) -> Robots:
    exact = scenes.crossing(robots)
    starts, goals = rng.uniform(-SCATTER, SCATTER, (2, count, robots, 2))
    return scenes.at_rest(exact.position + starts, exact.goal + goals)


def crossings(run: Reproduction, policy: Policy) -> None:
    count, rows, tunings = 10 if run.quick else 100, [], []
    testing, tuning = (np.random.default_rng([run.seed, each]) for each in (TESTING, TUNING))
    figure = Figure(figsize=(12, 7 if has_orca() else 3.5), layout="constrained")
    plots = figure.subplots(1 + has_orca(), 3, squeeze=False)
    for column, size in zip(plots.T, (3, 6, 12), strict=True):
        robots = perturbed(testing, count, size)
        planners: Planners = {"MASAC": policy.step}
        if has_orca():
            best = orca.tuned(perturbed(tuning, max(count // 5, 1), size), CROSSING_LIMIT, tuning)
            planners["ORCA"] = best.stepper(testing)
            tunings.append(f"{size}: {best}")
        for plot, (name, step) in zip(column, planners.items(), strict=True):
            outcome = evaluate(step, robots, CROSSING_LIMIT)
            succeeded, least = 100 * outcome.succeeded.mean(), outcome.separation.min()
            rows.append((size, name, succeeded, *_means(outcome), least))
            plot.plot(*outcome.paths[:, 0].transpose(2, 0, 1), ".-", markersize=3, linewidth=0.8)
            plot.plot(*robots.position[0].T, "ko", fillstyle="none")
            plot.set(title=f"{name}, {size} robots", aspect="equal", xlabel="m")
    run.table(
        f"Figures 5 and 6: crossings, {count} of each with starts and goals {SCATTER:g} m out",
        ("Robots", "Planner", SUCCESS, "Distance (m)", "Steps", "Nearest (m)"),
        rows,
        "The paper's nearest with 3 robots: MASAC 0.311, ORCA 0.301, MATD3 0.269, MAAC 0.564. "
        "With 6 it reports ORCA's distance nearly, in fewer steps, and with 12 less of both. "
        + (f"ORCA, tuned for {'; '.join(tunings)}." if tunings else NO_ORCA),
    )
    run.plot("crossings", figure)
