"""Decides when a vehicle has reached its goal, although gusts never let it rest."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, NUMBER, VECTOR, Array, Mask, Rows, record
from flight.vectors import blend, norm, put, sub, vec

ARRIVAL = record(mean_error=VECTOR, near_for=NUMBER, tolerance=NUMBER, calm=NUMBER, arrived=FLAG)

AVERAGING = 0.5  # s
NEAR = 3.0  # tolerances
CALM_SWING = math.radians(5.0)


@kernel
def _update(states: Rows, goals: Array, estimates: Rows, dt: float) -> None:
    for index in range(len(states)):
        state, estimate = states[index], estimates[index]
        error, tolerance = sub(vec(estimate["position"]), vec(goals[index])), state["tolerance"]
        near = norm(error) < NEAR * tolerance
        state["near_for"] = state["near_for"] + dt if near else 0.0
        gain = min(dt / min(state["near_for"], AVERAGING), 1.0) if near else 1.0
        put(state["mean_error"], blend(vec(state["mean_error"]), error, gain))
        state["arrived"] |= (
            state["near_for"] >= AVERAGING
            and norm(vec(state["mean_error"])) < tolerance
            and estimate["swing_amplitude"] < state["calm"]
        )


class Arrival:
    def __init__(self, goals: Array, tolerance: float, period: float) -> None:
        self._goals, self._period = goals, period
        self.states: Rows = np.zeros(len(goals), ARRIVAL)
        self.states["tolerance"], self.states["calm"] = tolerance, CALM_SWING
        self.arrived: Mask = self.states["arrived"]

    def update(self, estimates: Rows) -> None:
        _update(self.states, self._goals, estimates, self._period)
