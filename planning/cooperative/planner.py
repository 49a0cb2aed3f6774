"""Learning and acting with restarts, and the simple schemes to fall back on."""

from typing import Literal

import numpy as np

from planning.cooperative.acting import act
from planning.cooperative.learning import learn
from planning.cooperative.scene import Ground, Job, Plan, TrafficScene, finish
from planning.cooperative.simple import steer_alone

Scheme = Literal["learned", "published", "randomised", "simple"]

RESTARTS = 16
HOLDS = (4.0, 11.0)  # strides; each restart draws the forecast's from this range
ROLLOUTS = 2  # for each value function
CANDIDATES = 4  # valid plans among which the best is taken
RANDOM_TRIES = 16


def _cost(scene: TrafficScene, plan: Plan) -> float:
    detours = plan.states["flown"][-1] / np.maximum(scene.lengths, scene.stride)
    return float(detours.mean() + detours.std())


def _learn_and_act(
    scene: TrafficScene, candidates: int, rng: np.random.Generator
) -> Job[Plan | None]:
    published = scene.rules["published"]
    plan, valid = None, []
    for _ in range(RESTARTS):
        scene.rules["hold"] = rng.uniform(*HOLDS)
        weights = yield from learn(scene, rng)
        if weights is None or not (published or weights[[0, 2]].max() <= 1e-6):
            continue  # a value that rewards detours or collisions is of no use
        if not published:
            weights[1] = min(weights[1], 0.0)  # in a crowd, collisions drown fairness in the fit
        for _ in range(1 if published else ROLLOUTS):
            plan = yield from act(scene, weights, rng)
            valid += [plan] * plan.valid
            if len(valid) >= candidates:
                return min(valid, key=lambda each: _cost(scene, each))
    return min(valid, key=lambda each: _cost(scene, each), default=plan)


def plan_with(
    scene: TrafficScene, scheme: Scheme, rng: np.random.Generator, hurried: bool = False
) -> Job[Plan | None]:
    """The best valid plan; or else the last that failed; or None if learning never converged.

    A `hurried` planner takes the first valid plan.
    """
    if scheme in ("simple", "randomised"):
        return (yield from steer_alone(scene, rng if scheme == "randomised" else None))
    scene.rules["published"] = published = scheme == "published"
    return (yield from _learn_and_act(scene, 1 if hurried or published else CANDIDATES, rng))


def plan_or_fall_back(
    scene: TrafficScene, scheme: Scheme, rng: np.random.Generator, hurried: bool = False
) -> Job[Plan | None]:
    """A valid plan by `scheme`, or else by a simple scheme; None if there is none."""
    attempts: list[Scheme] = [scheme]
    if scheme != "simple":
        attempts.append("simple")
    attempts += ["randomised"] * RANDOM_TRIES
    for each in attempts:
        plan = yield from plan_with(scene, each, rng, hurried)
        if plan and plan.valid:
            return plan
    return None


def compile_kernels(scheme: Scheme) -> None:
    """Plan a head-on meeting, so that no later plan or fallback stops a tick to compile."""
    route, ground = np.array([(-10.0, 0.0), (10.0, 0.0)]), Ground.open((-20, -20), (20, 20))
    scene = TrafficScene([route, -route], 1.0, 2.0, ground, 0.3, parks=True)
    rng = np.random.default_rng(0)
    finish(plan_with(scene, "simple", rng))
    if scheme in ("learned", "published"):
        finish(plan_with(scene, "learned", rng, hurried=True))
