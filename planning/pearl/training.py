"""Learns a role's weights in a small domain, several times over, and keeps the fittest."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from flight.errors import Refusal
from flight.records import Array, Rows
from flight.settings import Settings
from planning.pearl.model import NEAR, PRODUCT_COUNT, action_values, features
from planning.pearl.policies import das, hoot
from planning.pearl.roles import Role, Skill
from planning.pearl.trials import TEAM_SIZE, Domain, Encounters, Fitness, fitness, sample_states
from planning.pearl.value_iteration import fit_weights

EXACT_SAMPLES = 48  # twice the features of a value that they hold exactly
EXACT_LIMIT = 0.1  # m/s^2, far more than those samples ask for
SAMPLES = 100 * TEAM_SIZE
ROUGH = 1e-4  # the tolerance of a fit that cannot be exact
LEAST_SUCCESS = 0.5
STRENGTHS = (0.5, 200.0)  # the repeats try repellers from this to this many times their cost


class Training(Settings):
    method: Literal["cafvi", "avi"] = "cafvi"
    repeats: Annotated[int, Field(ge=1, le=100)] = 6
    reach: Annotated[float, Field(ge=0.05, le=50)] | None = None  # m; the domain around the goal
    velocity: Annotated[float, Field(ge=0.05, le=10)] = 3.0  # m/s sampled for published features


class Lesson(NamedTuple):
    skill: Skill
    fitness: Fitness
    converged: int  # of the repeats


def domain_of(role: Role, training: Training, speed: float, max_acceleration: float) -> Domain:
    sizes = [each.range + each.contact for each in role.repellers if each.quantity == "position"]
    reach = training.reach or max(1.0, 5.0 * max(sizes, default=0.0))
    return Domain(reach, min(speed, role.dynamics.top_speed or speed), max_acceleration)


def _best_values(
    role: Role, training: Training, model: Rows, states: Rows, near: Rows, limit: float
) -> Array:
    upper = np.tile([limit, limit, limit * bool(role.vertical)], (len(states), 1))
    q = partial(action_values, model, states, near)
    if training.method == "avi":
        # Coarse grids in many levels are far cheaper than the three fine ones of a flight.
        halvings = 12 if limit == EXACT_LIMIT else 5
        points, levels = (3, halvings + 1) if role.vertical else (5, halvings // 2 + 1)
        return hoot(q, -upper, upper, points=points, levels=levels)[1]
    return das(q, -upper, upper)[1]


def _fit_attractors(
    role: Role, training: Training, domain: Domain, rng: np.random.Generator
) -> Array | None:
    if role.published:
        extents = {"velocity": role.dynamics.top_speed or training.velocity, "swing_rate": 1.0}
        half = sample_states(role, rng, SAMPLES // 2, position=domain.reach, swing=0.17, **extents)
        # Mirrored velocities cancel the cross terms that these features cannot hold.
        states, limit = np.concatenate([half, half]), domain.max_acceleration
        states["velocity"][len(half) :] *= -1
        states["swing_rate"][len(half) :] *= -1
    else:
        # Near the goal, with limits that never bind, the value is quadratic like the features.
        extents = {"position": 1e-4, "velocity": 3e-4, "thrust": 1e-3, "swing_rate": 3e-4}
        states, limit = sample_states(role, rng, EXACT_SAMPLES, swing=5e-5, **extents), EXACT_LIMIT
    model, basis = role.model(), np.array(list(role.basis().values()))
    nothing = np.zeros((len(states), 0), NEAR)

    def backup(weights: Array) -> Array:
        model["weights"] = weights[: len(basis)] @ basis
        return _best_values(role, training, model, states, nothing, limit)

    sampled = features(model[0], states, nothing)[:, :PRODUCT_COUNT] @ basis.T
    if not role.published:
        return fit_weights(sampled, backup)
    # A constant takes up what a saturated action gains, which would pass for a positive weight.
    weights = fit_weights(np.column_stack([sampled, np.ones(len(states))]), backup, ROUGH)
    return None if weights is None else weights[:-1]


def _fit_repellers(
    role: Role, training: Training, domain: Domain, rng: np.random.Generator, model: Rows
) -> Array | None:
    """What they take from the value that `model` has learned for the attractors alone."""
    count = len(role.repellers)
    size = max(each.range + each.contact for each in role.repellers)
    extents = {"position": min(domain.reach, 2.0 * size), "velocity": domain.speed}
    states = sample_states(role, rng, SAMPLES, swing=0.1, swing_rate=0.3, **extents)
    near = Encounters(role, states, domain, rng, size / domain.speed).look(states, 0.0)
    states["position"] *= 0.0  # a far goal's saturated pull would drown the repellers' share
    best = partial(_best_values, role, training, model, states, limit=domain.max_acceleration)
    alone = best(np.zeros((len(states), 0), NEAR))

    def backup(weights: Array) -> Array:
        model["repeller_weights"][0, :count] = weights
        return best(near) - alone

    sampled = features(model[0], states, near)[:, PRODUCT_COUNT : PRODUCT_COUNT + count]
    return fit_weights(sampled, backup, ROUGH)


def _learn(
    role: Role, training: Training, domain: Domain, rng: np.random.Generator, strength: float
) -> Skill | None:
    attracting = _fit_attractors(role, training, domain, rng)
    if attracting is None:
        return None
    weights, model = dict(zip(role.basis(), attracting.tolist(), strict=True)), role.model()
    if role.repellers:
        model["weights"] = attracting @ np.array(list(role.basis().values()))
        model["repeller_costs"] *= strength
        if (repelling := _fit_repellers(role, training, domain, rng, model)) is None:
            return None
        weights |= zip(role.repeller_names(), repelling.tolist(), strict=True)
    return Skill(role=role, weights=weights)


def train_role(
    role: Role,
    training: Training,
    domain: Domain,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Lesson:
    """The fittest has the most successes, and of those the fastest. Raises Refusal."""
    rng, lessons = np.random.default_rng(seed), []
    strengths = np.geomspace(*STRENGTHS, 2 * training.repeats + 1)[1::2]
    for number, strength in enumerate(strengths):
        if skill := _learn(role, training, domain, rng, strength):
            searching = training.method == "avi" and not role.vertical
            lessons.append((skill, fitness(skill, domain, "hoot" if searching else "lsapa")))
        if progress:
            progress((number + 1) / training.repeats)
    if not lessons:
        raise Refusal(f"training did not converge in any of {training.repeats} repeats")
    skill, best = max(lessons, key=lambda each: (each[1].success, -each[1].duration))
    if best.success < LEAST_SUCCESS:
        raise Refusal(
            f"the fittest policy reaches the goal in only {best.success:.0%} of its trials; "
            "look for preferences that work against each other, or limits that are too tight"
        )
    return Lesson(skill, best, len(lessons))
