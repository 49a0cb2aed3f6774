"""The `cargo` task: carry a hanging load to the goal and arrive without swing."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from flight.actuation import drift
from flight.arrival import Arrival
from flight.kernel import kernel
from flight.records import Array, Mask, Row, Rows, Situation
from flight.tracking import stopping_speed
from flight.vectors import Vec, limit, norm, put, scale, sub, unit, vec
from flight.vehicles import MAX_DOWN
from planning.pearl.cargo_model import LAG_AWARE_FEATURES, STATE, action_values
from planning.pearl.cargo_policy import CargoPolicy
from planning.pearl.policies import das, lsapa

BRAKING_SHARE = 0.5  # of the acceleration that the wind leaves
MIN_BRAKING = 0.2  # m/s^2
MAX_BRAKING = 1.0  # m/s^2, gentle on the load
UNAWARE_CAP = 1.0  # m

_PULLS = tuple(
    LAG_AWARE_FEATURES.index(f"{plane} {term}*acceleration")
    for plane in ("level", "vertical")
    for term in ("position", "velocity")
)


@kernel
def _near_error(error: Vec, model: Row, pushed: Vec, limits: Vec, speed: float) -> Vec:
    """The value was learned near the goal, so a far goal is shown as a near one.

    The policy flies at a speed in proportion to the error it is shown. That speed is held to
    `speed`, and to what can still be stopped against the wind.
    """
    weights, outward = model["weights"], unit(error)
    level = weights[_PULLS[0]] / weights[_PULLS[1]]  # m/s for each metre of error
    vertical = weights[_PULLS[2]] / weights[_PULLS[3]]
    braking = MAX_BRAKING
    for axis in range(3):
        if abs(outward[axis]) > 1e-6:
            left = limits[axis] + np.sign(outward[axis]) * pushed[axis]
            braking = min(braking, BRAKING_SHARE * left / abs(outward[axis]))
    rate = min(level, vertical)
    allowed = min(speed, stopping_speed(norm(error), max(braking, MIN_BRAKING), 4.0 * rate))
    if allowed >= rate * norm(error):
        return error
    far = 1.0 - allowed / (rate * norm(error))  # blends from the true error to a straight line
    shown = scale(outward, allowed / rate)
    return (
        shown[0] * (1.0 + far * (rate / level - 1.0)),
        shown[1] * (1.0 + far * (rate / level - 1.0)),
        shown[2] * (1.0 + far * (rate / vertical - 1.0)),
    )


@kernel
def _observe(
    fleet: Rows,
    estimates: Rows,
    goals: Array,
    models: Rows,
    limits: Array,
    speed: float,
    aware: bool,
    states: Rows,
    drifts: Array,
) -> None:
    for index in range(len(fleet)):
        estimate, state, model = estimates[index], states[index], models[index]
        pushed = drift(fleet[index], estimate)
        put(drifts[index], pushed)
        put(state["expected"], scale(pushed, 1.0 if aware else 0.0))
        if model["published"]:
            put(state["position"], sub(vec(estimate["position"]), vec(goals[index])))
            put(state["velocity"], vec(estimate["velocity"]))
            swing, rate = estimate["swing"], estimate["swing_rate"]
        else:
            error = sub(vec(estimate["ahead_position"]), vec(goals[index]))
            if aware:
                put(state["position"], _near_error(error, model, pushed, vec(limits[index]), speed))
            else:  # it needs a large error to lean against a wind that it does not know of
                put(state["position"], limit(error, UNAWARE_CAP))
            put(state["velocity"], vec(estimate["ahead_velocity"]))
            put(state["thrust"], sub(vec(estimate["ahead_acceleration"]), pushed))
            swing, rate = estimate["ahead_swing"], estimate["ahead_swing_rate"]
        put(state["swing"], (swing[0], swing[1], 0.0))
        put(state["swing_rate"], (rate[0], rate[1], 0.0))


class Cargo:
    def __init__(
        self,
        fleet: Rows,
        goals: Array,
        policies: Sequence[CargoPolicy],
        period: float,
        rng: np.random.Generator,
        *,
        method: Literal["lsapa", "das"],
        samples: int,
        max_acceleration: float,
        speed: float,
        tolerance: float,
    ) -> None:
        self._fleet, self._goals, self._rng = fleet, goals, rng
        self._aware, self._samples, self._speed = method == "lsapa", samples, speed
        self._shared_noise = policies[0].variant != "published"
        self._models = np.zeros(len(fleet), policies[0].model().dtype)
        self._models[:] = [policy.model()[0] for policy in policies]
        level = np.minimum(max_acceleration, fleet["max_horizontal"])
        self._upper = np.column_stack([level, level, np.minimum(max_acceleration, fleet["max_up"])])
        self._lower = -np.column_stack([level, level, np.full(len(fleet), max_acceleration)])
        self._lower[:, 2] = np.maximum(self._lower[:, 2], -MAX_DOWN)
        self._states = np.zeros(len(fleet), STATE)
        self._drifts = np.zeros((len(fleet), 3))
        self._arrival = Arrival(goals, tolerance, period)

    def command(self, situation: Situation) -> Array:
        estimates = situation.estimates
        lower, upper, drifts = self._lower, self._upper, self._drifts
        models, states = self._models, self._states
        _observe(
            self._fleet,
            estimates,
            self._goals,
            models,
            upper,
            self._speed,
            self._aware,
            states,
            drifts,
        )
        q = partial(action_values, models, states)
        if self._aware:
            std = np.sqrt(estimates["disturbance_variance"])
            actions = lsapa(
                q, lower, upper, drifts, std, self._rng, self._samples, self._shared_noise
            )
        else:
            actions = das(q, lower, upper)
        self._arrival.update(estimates)
        # The policy answers the disturbance itself, so undo the loop's making up for it.
        return actions[0] + drifts

    def done(self) -> Mask:
        return self._arrival.arrived
