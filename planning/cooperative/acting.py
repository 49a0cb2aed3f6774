"""The action phase: greedy steps under a learned value, and backtracking out of dead ends."""

import numpy as np

from flight.records import Array
from planning.cooperative.motion import NOBODY, PIECES, PIVOT, take_step
from planning.cooperative.scene import MAX_BODIES, MAX_TURN, STATE, Job, Plan, TrafficScene
from planning.cooperative.search import Search

MAX_DEAD_ENDS = 8
ROUNDABOUT = (0.3, 1.0)  # rad from its route at which each vehicle sets off
ALTERNATIVES = 32  # joint actions that the published backup compares


class Rollout:
    """A plan that grows a step at a time, and can be cut back."""

    def __init__(self, scene: TrafficScene) -> None:
        self.scene, self.step, self.limit = scene, 0, scene.step_limit
        self.states = np.zeros((self.limit + 1, len(scene.start)), STATE)
        self.states[0] = scene.start
        self._places = np.zeros((MAX_BODIES, PIECES + 1, 2))
        self._done = self.states["done"]

    @property
    def time(self) -> float:
        return self.step * self.scene.stride

    @property
    def arrived(self) -> bool:
        return bool(self._done[self.step].all())

    def attempt(self, turns: Array) -> list[int]:
        """Write the next state, without moving on to it. Returns the vehicles that offend."""
        scene, before, after = self.scene, self.states[self.step], self.states[self.step + 1]
        pair = take_step(scene.table, scene.field, before, turns, self.time, after, self._places)
        return [body for body in pair if NOBODY < body < len(turns)]

    def plan(self, scheme: str, unharmed: bool) -> Plan:
        states = self.states[: self.step + 1].copy()
        return Plan(states, self.scene.stride, scheme, unharmed and self.arrived)


def act(scene: TrafficScene, weights: Array, rng: np.random.Generator) -> Job[Plan]:
    """A plan that is not valid ends with the step that went wrong."""
    rollout, search, count = Rollout(scene), Search(scene), len(scene.start)
    order = np.arange(count) if scene.rules["published"] else rng.permutation(count)
    forced = np.zeros((rollout.limit, count))  # a swerve that replaces the search, or zero
    dead_ends, scheme = 0, "published" if scene.rules["published"] else "learned"
    while not rollout.arrived and rollout.step < rollout.limit:
        states, turns = rollout.states[rollout.step], forced[rollout.step].copy()
        free = order[turns[order] == 0.0]
        if not scene.rules["published"]:
            # Each goes half way first, or whoever chooses first would make the whole detour.
            search.improve(states, rollout.time, weights, turns, free, 0.5)
            free = free[::-1].copy()
            yield scene.effort
        search.improve(states, rollout.time, weights, turns, free)
        culprits = rollout.attempt(turns)
        yield 20 + scene.effort
        if not culprits:
            rollout.step += 1
            continue
        dead_ends += 1
        if dead_ends > MAX_DEAD_ENDS:
            rollout.step += 1
            return rollout.plan(scheme, False)
        if scene.rules["published"]:
            yield from _back_up_one(rollout, search, weights, rng)
        else:
            _back_up(rollout, forced, culprits, dead_ends, rng)
    return rollout.plan(scheme, True)


def _back_up(
    rollout: Rollout, forced: Array, culprits: list[int], tries: int, rng: np.random.Generator
) -> None:
    """Go back, the farther the more often it has failed, and make the culprits swerve there."""
    step = rollout.step = max(rollout.step - int(rng.integers(1, 3 + 2 * tries)), 0)
    forced[step:] = 0.0
    if rollout.states[step]["resting"].all() and rng.random() < 0.5:
        # Setting off to the same side makes a roundabout, which no vehicle finds alone.
        forced[step] = rng.uniform(*ROUNDABOUT) * rng.choice((-1.0, 1.0)) / PIVOT
        return
    for index in rng.permutation(culprits)[: rng.integers(1, 3)]:
        forced[step : step + rng.integers(1, 4), index] = MAX_TURN * rng.choice((-1.0, 1.0))
        if rollout.states[step, index]["resting"]:  # there, a full turn would face it backwards
            forced[step, index] *= rng.uniform(0.1, 0.5)


def _back_up_one(
    rollout: Rollout, search: Search, weights: Array, rng: np.random.Generator
) -> Job[None]:
    """Section 5.2.1: go back one step, and take the valid next state of the lowest value."""
    rollout.step = max(rollout.step - 1, 0)
    states, nobody, valid = rollout.states[rollout.step], np.arange(0), []
    for turns in MAX_TURN * rng.integers(-1, 2, (ALTERNATIVES, len(states))):
        if not rollout.attempt(turns):
            described = search.improve(states, rollout.time, weights, turns, nobody)
            valid.append((weights[:3] @ described, turns))
        yield 20
    if valid:
        rollout.attempt(min(valid, key=lambda each: each[0])[1])
        rollout.step += 1
