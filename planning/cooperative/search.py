"""The binary search for the best joint action: the paper's figure 5."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Indices, Row, Rows
from planning.cooperative.features import EVERYONE, OUTLOOK, features, foresee, foresee_others
from planning.cooperative.motion import advance
from planning.cooperative.scene import MAX_BODIES, MAX_TURN, STATE, TrafficScene

BITS = 8


@kernel
def _value(
    rules: Row,
    field: Array,
    index: int,
    state: Row,
    turn: float,
    weights: Array,
    after: Row,
    outlooks: Rows,
) -> float:
    """The next state's value, but for the terms that this vehicle cannot change."""
    advance(rules, index, state, turn, after)
    foresee(rules, field, index, after, outlooks[index])
    detour, unfairness, collision = features(rules, outlooks, index)
    value = weights[0] * detour + weights[1] * unfairness + weights[2] * collision
    if rules["published"] and abs(outlooks[index]["share"]) > 0.5 * math.pi:
        return -1e9 * abs(outlooks[index]["share"])  # the paper lets no vehicle turn back
    return value


@kernel
def _best_turns(
    table: Rows,
    field: Array,
    states: Rows,
    time: float,
    weights: Array,
    free: Indices,
    share: float,
    turns: Array,
    after: Rows,
    outlooks: Rows,
) -> tuple[float, float, float]:
    rules = table[0]
    foresee_others(rules, time + rules["stride"], outlooks)
    for index in range(len(states)):
        advance(rules, index, states[index], turns[index], after[index])
        foresee(rules, field, index, after[index], outlooks[index])
    for index in free:
        state, ahead = states[index], after[index]
        if state["done"]:
            continue
        turn, change, best = 0.0, 0.5 * MAX_TURN, turns[index]
        most = _value(rules, field, index, state, best, weights, ahead, outlooks)
        for _ in range(BITS):
            left = _value(rules, field, index, state, turn + change, weights, ahead, outlooks)
            right = _value(rules, field, index, state, turn - change, weights, ahead, outlooks)
            turn += change if left > right else -change
            change *= 0.5
            # The value has several peaks, so the search may end below one that it has seen.
            if max(left, right) > most or rules["published"]:
                most, best = max(left, right), turn
        turns[index] = share * best
        _value(rules, field, index, state, turns[index], weights, ahead, outlooks)
    return features(rules, outlooks, EVERYONE)


class Search:
    def __init__(self, scene: TrafficScene) -> None:
        self._scene, self._everyone = scene, np.arange(len(scene.start))
        self._after: Rows = np.zeros(len(scene.start), STATE)
        self.outlooks: Rows = np.zeros(MAX_BODIES, OUTLOOK)

    def improve(
        self,
        states: Rows,
        time: float,
        weights: Array,
        turns: Array,
        free: Indices | None = None,
        share: float = 1.0,
    ) -> tuple[float, float, float]:
        """Give each of `free` in turn a `share` of its best turn. Returns the next features."""
        table, field = self._scene.table, self._scene.field
        order = self._everyone if free is None else free
        return _best_turns(
            table, field, states, time, weights, order, share, turns, self._after, self.outlooks
        )
