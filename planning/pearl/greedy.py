"""Chooses each robot's action from its learned value."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Row, Rows
from flight.tracking import stopping_speed
from flight.vectors import Vec, add_scaled, limit, norm, put, scale, sub, unit, vec
from planning.pearl.model import MODEL, NEAR, STATE, action_values
from planning.pearl.policies import das, hoot, lsapa
from planning.pearl.roles import Skill

Method = Literal["lsapa", "das", "hoot"]

BRAKING_SHARE = 0.5  # of the acceleration that the wind leaves
MIN_BRAKING = 0.2  # m/s^2
MAX_BRAKING = 1.0  # m/s^2, gentle on the load
POLE_SPEED_ERROR = 0.8  # m/s
NEAR_GOAL = 1.0  # m
UNAWARE_CAP = 1.0  # m; DAS needs a large error to lean against a wind that it does not know of


@kernel
def _near_error(error: Vec, rates: Array, pushed: Vec, limits: Vec, speed: float) -> Vec:
    """The value was learned near the goal, so a far goal is shown as a near one.

    The policy flies at a speed in proportion to the error it is shown. That speed is held to
    `speed`, and to what can still be stopped against the wind.
    """
    level, vertical, outward = rates[0], rates[1], unit(error)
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
def _fade_beyond_goal(model: Row, error: Vec, near: Rows) -> None:
    """What stands farther off than the goal must not keep the robot from it."""
    for column in range(len(near)):
        body = near[column]
        if body["repeller"] and body["standing"] and model["terms"][body["repeller"] - 1] == 0:
            gap = max(norm(vec(body["offset"])) - body["contact"], 0.0) + NEAR_GOAL
            body["share"] = min(norm(error) / gap, 1.0) ** 3


@kernel
def _bring_near(
    models: Rows, states: Rows, near: Rows, rates: Array, limits: Array, speed: float, cap: float
) -> None:
    for index in range(len(states)):
        state = states[index]
        error, pushed = limit(vec(state["position"]), cap), vec(state["expected"])
        if rates[index, 0] > 0.0 and models[index]["costs"][0] > 0.0:
            _fade_beyond_goal(models[index], vec(state["position"]), near[index])
        if cap == np.inf and rates[index, 0] > 0.0:
            error = _near_error(error, rates[index], pushed, vec(limits[index]), speed)
        put(state["position"], error)
        if models[index]["hanging"] < 0.0 and rates[index, 0] > 0.0:
            # A pole must lean to change speed, and the more so the larger this error is.
            velocity = vec(state["velocity"])
            x, y, _ = add_scaled(velocity, error, rates[index, 0])
            excess = sub((x, y, 0.0), limit((x, y, 0.0), POLE_SPEED_ERROR))
            put(state["velocity"], sub(velocity, excess))


def _closing_rates(model: Rows) -> Array:
    """The speed that a value asks for with each metre of error, level and vertical; else zero."""
    states, pushes = np.zeros(4, STATE), np.zeros((4, 2, 3))
    for row, (name, axis) in enumerate((n, a) for a in (0, 2) for n in ("position", "velocity")):
        states[name][row, axis], pushes[row, :, axis] = 1e-3, (1e-3, -1e-3)
    values = action_values(model, states, np.zeros((4, 0), NEAR), pushes, np.zeros_like(pushes))
    by_position, by_velocity = (values[:, 0] - values[:, 1]).reshape(2, 2).T
    known = by_position * by_velocity > 0.0
    rates = np.divide(by_position, by_velocity, out=np.zeros(2), where=known)
    return np.where(known, rates, rates.max())


class Greedy:
    """`skills`, `lower` and `upper` have an entry for each robot."""

    def __init__(
        self,
        skills: Sequence[Skill],
        lower: Array,
        upper: Array,
        method: Method,
        rng: np.random.Generator,
        *,
        samples: int = 300,
        grid: tuple[int, int] = (11, 3),  # HOOT's points on each axis, and its levels
        speed: float = 1.0,
        reach: float = np.inf,  # m; a published value is shown no larger error
    ) -> None:
        self._method, self._samples, self._speed, self._rng = method, samples, speed, rng
        self._grid = grid
        models = {id(skill): skill for skill in skills}
        order = [list(models).index(id(skill)) for skill in skills]
        distinct: Rows = np.zeros(len(models), MODEL)
        distinct[:] = [skill.model()[0] for skill in models.values()]
        self.models: Rows = distinct[order]
        self._published = skills[0].role.published
        rates = [_closing_rates(distinct[row : row + 1]) for row in range(len(distinct))]
        self._rates = np.array(rates)[order] * (not self._published)
        self._cap = reach if self._published else UNAWARE_CAP if method == "das" else np.inf
        free = np.array([(1.0, 1.0, not skill.role.dynamics.planar) for skill in skills])
        self._lower, self.upper = lower * free, upper * free

    def choose(
        self, states: Rows, near: Rows, mean: Array, std: Array, reserve: Array | None = None
    ) -> Array:
        """`mean` and `std` are the disturbance's. It changes `states` to what it is shown.

        The bounds widen to leave a `reserve` either side of the action that cancels the mean.
        """
        lower, upper = self._lower, self.upper
        states["expected"] = 0.0 if self._method == "das" else mean
        _bring_near(self.models, states, near, self._rates, upper, self._speed, self._cap)
        q = partial(action_values, self.models, states, near)
        if self._method == "das":
            return das(q, lower, upper)[0]
        if reserve is not None:
            lower, upper = np.minimum(lower, -mean - reserve), np.maximum(upper, reserve - mean)
        if self._method == "hoot":
            return hoot(q, lower, upper, mean, *self._grid)[0]
        return lsapa(q, lower, upper, mean, std, self._rng, self._samples, not self._published)[0]
