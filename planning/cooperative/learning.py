"""The learning phase: fitted value iteration on states sampled around the routes."""

import math
from dataclasses import dataclass

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Indices, Mask, Row, Rows
from planning.cooperative.features import EVERYONE, features, foresee, foresee_others
from planning.cooperative.motion import room_at
from planning.cooperative.scene import STATE, Job, TrafficScene
from planning.cooperative.search import Search

GOAL_REWARD, FORBIDDEN_REWARD, STEP_REWARD = 100.0, -100.0, -5.0
CHARGES = (5.0, 6.0)  # on each stride of detour, and of its standard deviation
DISCOUNT = 0.9
CONVERGED = 0.01  # mean square change of the samples' values in one iteration
MAX_ITERATIONS = 100
SAMPLES = 64
NEAR_CONFLICT = 20  # of those
SEARCH_EVERY = 20  # iterations; in between, the greedy successors are kept
ON_ROUTE = 0.4  # share of the samples
SPREAD = 3.0  # strides; the largest standard deviation of a sample from its route
PAST_DETOUR = 60.0  # strides at most


@dataclass(frozen=True)
class Samples:
    states: Rows  # [sample, vehicle]
    times: Array
    goal: Mask
    collisions: Indices  # pairs that are too near


def _along_routes(scene: TrafficScene, progress: Array) -> tuple[Rows, Array]:
    """States `progress` metres along each route, and the unit vectors to their left."""
    rules, count = scene.rules, len(scene.start)
    states = np.zeros(progress.shape, STATE)
    left = np.zeros((*progress.shape, 2))
    for index in range(count):
        legs = rules["legs"][index, : rules["last_leg"][index] + 1]
        starts = legs["length"].cumsum() - legs["length"]
        flown = np.clip(progress[:, index], 0.0, scene.lengths[index])
        number = starts.searchsorted(flown, "right") - 1
        leg, along, own = legs[number], flown - starts[number], states[:, index]
        own["x"], own["y"] = leg["x"] + along * leg["east"], leg["y"] + along * leg["north"]
        own["heading"] = np.arctan2(leg["north"], leg["east"])
        own["flown"], own["leg"], own["done"] = flown, number, flown >= scene.lengths[index]
        left[:, index, 0], left[:, index, 1] = -leg["north"], leg["east"]
    return states, left


def _gaps(scene: TrafficScene, states: Rows, times: Array) -> Array:
    """[sample, pair]: the distance between two bodies beyond their separation."""
    rules, count = scene.rules, len(scene.start)
    others = rules["others"][count : rules["bodies"]]
    places = np.concatenate(
        [
            states["x"] + 1j * states["y"],
            others[:, 0] + 1j * others[:, 1] + times[:, None] * (others[:, 2] + 1j * others[:, 3]),
        ],
        axis=1,
    )
    gaps = np.abs(places[:, :count, None] - places[:, None])
    gaps -= rules["separation"][:count, : rules["bodies"]]
    gaps[:, np.tri(*gaps.shape[1:], dtype=np.bool_)] = np.inf
    if not rules["parks"]:
        gaps[states["done"]] = np.inf
        gaps[:, :, :count].transpose(0, 2, 1)[states["done"]] = np.inf
    return gaps.reshape(len(gaps), -1)


def draw_samples(scene: TrafficScene, rng: np.random.Generator) -> Samples:
    """Random states, with the ending state and the worst conflict among them (section 5.1.1)."""
    start, count, stride = scene.start, len(scene.start), scene.stride
    legs = scene.rules["legs"][np.arange(count), start["leg"]]
    along = (start["x"] - legs["x"]) * legs["east"] + (start["y"] - legs["y"]) * legs["north"]
    remaining = np.where(start["done"], 0.0, legs["length"] + legs["beyond"] - along)
    progress = scene.lengths - remaining
    times = np.linspace(0.0, remaining.max() + stride, SAMPLES)
    gaps = _gaps(scene, _along_routes(scene, progress + times[:, None])[0], times).min(axis=1)
    worst, last_conflict = times[gaps.argmin()], times[gaps <= 0.0].max(initial=-1.0)
    times[:-1] = rng.uniform(0.0, times[-1], SAMPLES - 1)
    times[:NEAR_CONFLICT] = np.abs(rng.normal(worst, SPREAD * stride, NEAR_CONFLICT))
    times[0] = worst
    states, left = _along_routes(scene, progress + times[:, None])

    astray = rng.random(SAMPLES) > ON_ROUTE
    astray[[0, -1]] = False
    spread = (rng.random(SAMPLES) * astray)[:, None] * ~states["done"]
    aside, turned = spread * rng.standard_normal((2, SAMPLES, count))
    states["x"] += SPREAD * stride * aside * left[..., 0]
    states["y"] += SPREAD * stride * aside * left[..., 1]
    states["heading"] += np.clip(0.5 * turned, -0.5 * math.pi, 0.5 * math.pi)
    # Some vehicles have a detour behind them. Without it, detour and fairness rise together.
    size, share = rng.random((2, SAMPLES, 1))
    states["flown"] += PAST_DETOUR * stride * size * (rng.random((SAMPLES, count)) < share)
    goal = ~spread.any(axis=1) & (times > last_conflict)
    return Samples(states, times, goal, (_gaps(scene, states, times) <= 0.0).sum(axis=1))


@kernel
def _describe(
    rules: Row, field: Array, states: Rows, times: Array, outlooks: Rows, rows: Array, hits: Indices
) -> None:
    """Fill `rows` with the samples' features, and add to `hits` of walls and obstacles."""
    for sample in range(len(states)):
        foresee_others(rules, times[sample], outlooks)
        for index in range(rules["vehicles"]):
            state = states[sample, index]
            foresee(rules, field, index, state, outlooks[index])
            room = room_at(rules, field, index, state["x"], state["y"])
            hits[sample] += room < 0.0 and not state["done"]
        rows[sample, 0], rows[sample, 1], rows[sample, 2] = features(rules, outlooks, EVERYONE)


def learn(scene: TrafficScene, rng: np.random.Generator) -> Job[Array | None]:
    """The weights of detour, fairness, collision and a constant; None without convergence."""
    samples, search = draw_samples(scene, rng), Search(scene)
    yield 600 + 2 * scene.effort
    hits, constant = samples.collisions, 0.0 if scene.rules["published"] else 1.0
    now, after = np.full((2, SAMPLES, 4), constant)
    _describe(scene.rules, scene.field, samples.states, samples.times, search.outlooks, now, hits)
    projection = np.linalg.pinv(now)
    yield 200 + 4 * scene.effort

    # With one penalty however many collide, a crowd would learn that each pair matters little.
    penalties = FORBIDDEN_REWARD * (np.minimum(hits, 1) if scene.rules["published"] else hits)
    ends = samples.goal | (hits > 0)
    charges = constant * now[:, :2] @ CHARGES
    rewards = np.where(hits > 0, penalties, GOAL_REWARD) - charges
    running = STEP_REWARD - (1.0 - DISCOUNT) * charges
    values, lowest = np.where(ends, rewards, 0.0), min(penalties.min(), FORBIDDEN_REWARD)
    weights = projection @ values
    for iteration in range(MAX_ITERATIONS):
        searched = iteration % SEARCH_EVERY == 0
        for sample in np.flatnonzero(~ends) if searched else ():
            state, time = samples.states[sample], samples.times[sample]
            after[sample, :3] = search.improve(state, time, weights, np.zeros(len(state)))
            yield scene.effort
        later = np.clip(after @ weights, lowest - charges, GOAL_REWARD - charges)
        before, values = values, np.where(ends, rewards, running + DISCOUNT * later)
        weights = projection @ values
        if searched and np.mean((values - before) ** 2) < CONVERGED:
            return weights
        yield 15
    return None
