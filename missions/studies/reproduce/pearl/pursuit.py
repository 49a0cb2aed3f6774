"""Section V-A and Table III: planar double integrators chase a prey for 20 s."""

import itertools
import time
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from flight.records import Array, Rows
from missions.studies.reproduce import Reproduction
from planning.pearl.baselines import boids
from planning.pearl.greedy import Greedy
from planning.pearl.guides import Path, Prey
from planning.pearl.model import NEAR, STATE
from planning.pearl.near import BODY, find_nearest
from planning.pearl.preferences import attract, repel
from planning.pearl.printed import printed
from planning.pearl.roles import STEP, Dynamics, Role, Skill
from planning.pearl.team import PearlTeam, Robot
from planning.pearl.training import Training, domain_of, train_role

DURATION = 20.0  # s
LIMIT = 3.0  # m/s^2 on each axis
START_RADIUS = 5.0  # m
PREY_SPEED = 1.0  # m/s; the paper gives neither this nor the size of the paths
SIZES: dict[Path, float] = {"line": 25.0, "spiral": 4.0, "lemniscate": 3.0, "random": 10.0}
RANGE = 0.025  # m; the paper's agents are points, and end about this far from their neighbours
TEAMS = (5, 10, 15, 20, 25)
PAPER_BOIDS = (1.0, 0.01, 0.01, 0.1, 1.0)
# Table III, for each team: distance to the prey, between agents, and Boids' distance to the prey.
PAPER: dict[Path, tuple[tuple[float, ...], ...]] = {
    "line": (
        (0.29, 0.16, 0.11, 0.09, 0.08),
        (0.46, 0.23, 0.16, 0.12, 0.11),
        (0.83, 0.85, 0.85, 0.83, 0.84),
    ),
    "spiral": (
        (0.34, 0.24, 0.22, 0.22, 0.22),
        (0.46, 0.23, 0.15, 0.12, 0.10),
        (2.53, 2.55, 2.55, 2.52, 2.53),
    ),
    "lemniscate": (
        (0.36, 0.29, 0.27, 0.26, 0.26),
        (0.46, 0.22, 0.15, 0.11, 0.09),
        (0.77, 0.81, 0.78, 0.77, 0.76),
    ),
}

Control = Callable[[Rows], Array]  # from states relative to the prey, [trial, agent]


def role(spacing: float = RANGE) -> Role:
    apart = repel("position", "team", range=spacing, foresight=0)
    robots = [Robot(name, Dynamics(planar=True)) for name in "abc"]
    return PearlTeam(
        robots, [attract("position"), attract("velocity", "goal"), apart], "published", STEP
    ).roles[0]


def trained(seed: int) -> Skill:
    training, own = Training(reach=0.4, velocity=0.4), role()
    return train_role(own, training, domain_of(own, training, PREY_SPEED, LIMIT), seed).skill


def pearl(skill: Skill, trials: int, agents: int) -> Control:
    count, nearest = trials * agents, skill.role.repellers[0].nearest
    limits, calm, rows = np.full((count, 3), LIMIT), np.zeros((count, 3)), np.arange(count)
    greedy = Greedy([skill] * count, -limits, limits, "das", np.random.default_rng(0))
    near, bodies = np.zeros((count, nearest), NEAR), np.zeros((trials, agents), BODY)

    def control(views: Rows) -> Array:
        bodies["value"], bodies["velocity"] = views["position"], views["velocity"]
        find_nearest(near, rows, 0, nearest, 1, bodies.ravel(), bodies, True)
        return greedy.choose(views.ravel(), near, calm, calm).reshape(trials, agents, 3)

    return control


def flock(weights: Array) -> Control:
    return lambda views: boids(views["position"], views["velocity"], weights).clip(-LIMIT, LIMIT)


def chase(control: Control, path: Path, trials: int, agents: int, seed: int) -> tuple[Array, Array]:
    """The last offsets from the prey, and the first trial's paths, the prey's first."""
    rng = np.random.default_rng(seed)
    prey = Prey(path, np.zeros(3), SIZES[path], PREY_SPEED, DURATION, rng)
    share, turn = rng.random((2, trials, agents))
    starts = START_RADIUS * np.sqrt(share) * np.exp(2j * np.pi * turn)
    at = np.stack([starts.real, starts.imag, 0 * share], axis=2)
    moving, views, paths = np.zeros_like(at), np.zeros((trials, agents), STATE), []
    for number in range(round(DURATION / STEP) + 1):
        where, how = prey.at(number * STEP)
        views["position"], views["velocity"] = at - where, moving - how
        offsets = views["position"].copy()
        paths.append(np.vstack([where, at[0]]))
        push = control(views)
        at, moving = at + STEP * (moving + 0.5 * STEP * push), moving + STEP * push
    return offsets, np.array(paths)


def distances(offsets: Array) -> tuple[float, float]:
    """The means to the prey, and between agents."""
    apart, agents = np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3), offsets.shape[1]
    return float(np.linalg.norm(offsets, axis=2).mean()), apart.mean() * agents / (agents - 1)


def tune_boids(seed: int) -> Array:
    """The weights that come nearest to the prey, of those that keep agents RANGE apart."""
    gains = itertools.product((1, 10, 100), [0.01], [0.01], (1, 2, 4, 8, 16), (1, 4, 16, 32))
    grid = np.array(list(gains))
    offsets = chase(flock(grid), "lemniscate", len(grid), 10, seed)[0]
    scores = [distances(each[None]) for each in offsets]
    return grid[np.argmin([to_prey + (apart < RANGE) for to_prey, apart in scores])]


def reproduce(run: Reproduction) -> None:
    trials, skill, tuned = 2 if run.quick else 100, trained(run.seed), tune_boids(run.seed + 1)
    few, rows, figure = min(trials, 20), [], Figure((13, 4.4), layout="constrained")
    for axes, (path, paper) in zip(figure.subplots(1, 3), PAPER.items(), strict=True):
        for column, agents in enumerate(TEAMS):
            if run.quick and agents != TEAMS[-1]:
                continue
            began = time.process_time()
            offsets, paths = chase(pearl(skill, trials, agents), path, trials, agents, run.seed)
            took, (to_prey, apart) = (time.process_time() - began) / trials, distances(offsets)
            others = [pearl(printed("pursuit", role(1.0)), few, agents)]
            others += [flock(np.tile(weights, (few, 1))) for weights in (PAPER_BOIDS, tuned)]
            rest = [distances(chase(each, path, few, agents, run.seed)[0])[0] for each in others]
            theirs = [figures[column] for figures in paper]
            rows.append(
                [path, agents, to_prey, theirs[0], apart, theirs[1], took, *rest, theirs[2]]
            )
        axes.plot(paths[:, 1:, 0], paths[:, 1:, 1], linewidth=0.6)
        axes.plot(paths[:, 0, 0], paths[:, 0, 1], "k:", linewidth=2)
        axes.set(title=f"{TEAMS[-1]} pursuers, {path}", xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
    run.table(
        f"Pursuit (Table III): mean distances in m after 20 s, {trials} trials",
        [
            *("prey", "agents", "to prey", "paper", "between", "paper", "CPU s"),
            *("printed weights", "Boids", "tuned Boids", "paper's Boids"),
        ],
        rows,
        f"The prey moves at {PREY_SPEED:g} m/s. Weights trained on 3 agents: "
        f"{', '.join(f'{weight:.3g}' for weight in skill.weights.values())}. The last four "
        f"columns are distances to the prey; ours are of {few} trials. "
        f"Tuned Boids: {tuned.tolist()}.",
    )
    run.plot("pursuit", figure)
