"""The cargo task's model, features and reward: a point vehicle with a pendulum under it."""

import math
from itertools import combinations_with_replacement

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, NUMBER, VECTOR, Array, Row, Rows, record

# One axis: position from the goal, velocity, acceleration, swing and swing rate.
Axis = tuple[float, float, float, float, float]

STATE = record(
    position=VECTOR,  # from the goal
    velocity=VECTOR,
    thrust=VECTOR,  # the acceleration that commands have achieved
    swing=VECTOR,  # z is zero
    swing_rate=VECTOR,
    expected=VECTOR,  # the disturbance that the policy knows of
)

_LEVEL = ("position", "velocity", "acceleration", "swing", "swing_rate")
PUBLISHED_FEATURES = ("position^2", "swing^2", "velocity^2", "swing_rate^2")
PUBLISHED_WEIGHTS = (-86290.0, -350350.0, -1430.0, -1160.0)  # section V-C of the paper
LAG_AWARE_FEATURES = tuple(
    f"{plane} {first}*{second}"
    for plane, names in (("level", _LEVEL), ("vertical", _LEVEL[:3]))
    for first, second in combinations_with_replacement(names, 2)
)
MOST_FEATURES = len(LAG_AWARE_FEATURES)

MODEL = record(
    weights=("f8", (MOST_FEATURES,)),
    lag=VECTOR,  # s; zero for the paper's ideal vehicle
    cable=NUMBER,
    load_ratio=NUMBER,
    step=NUMBER,
    discount=NUMBER,
    published=FLAG,
)

# The cost of each error squared, where 1 m/s^2 of commanded acceleration costs 1.
POSITION_COST = 350.0
VELOCITY_COST = 5.0
OFFSET_COST = 600.0  # of the load from under the vehicle, in metres
OFFSET_RATE_COST = 60.0
# With the paper's four features the reward is on position and swing, in the ratio of its weights.
PUBLISHED_SWING_COST = 4.0


@kernel
def _axis(state: Row, axis: int) -> Axis:
    return (
        state["position"][axis],
        state["velocity"][axis],
        state["thrust"][axis] + state["expected"][axis],
        state["swing"][axis],
        state["swing_rate"][axis],
    )


@kernel
def _write_features(published: bool, x: Axis, y: Axis, z: Axis, out: Array) -> None:
    if published:
        for feature, term in enumerate((0, 3, 1, 4)):
            out[feature] = x[term] * x[term] + y[term] * y[term] + z[term] * z[term]
        return
    feature = 0
    for i in range(5):
        for j in range(i, 5):
            out[feature] = x[i] * x[j] + y[i] * y[j]
            feature += 1
    for i in range(3):
        for j in range(i, 3):
            out[feature] = z[i] * z[j]
            feature += 1


@kernel
def features(states: Rows, published: bool) -> Array:
    out = np.zeros((len(states), MOST_FEATURES))
    for index in range(len(states)):
        state = states[index]
        _write_features(published, _axis(state, 0), _axis(state, 1), _axis(state, 2), out[index])
    return out


@kernel
def _constants(model: Row, state: Row, axis: int) -> tuple[float, float, float, float]:
    """What a step needs that no action changes: the lag's end and mean, and the cable's angle."""
    lag, dt = model["lag"][axis], model["step"]
    left = math.exp(-dt / lag) if lag > 0.0 else 0.0
    angle = state["swing"][axis] + 0.5 * dt * state["swing_rate"][axis]
    return left, (1.0 - left) * lag / dt, math.sin(angle), math.cos(angle)


@kernel
def _advance(
    model: Row,
    state: Row,
    axis: int,
    constants: tuple[float, float, float, float],
    action: float,
    disturbance: float,
    weight: float,
) -> tuple[Axis, float]:
    """One axis a step later, and its mean acceleration. `weight` is the gravity the load feels."""
    left, mean_left, sine, cosine = constants
    position, velocity, _, swing, rate = _axis(state, axis)
    dt, behind = model["step"], state["thrust"][axis] - action
    acceleration = action + mean_left * behind + disturbance
    turning = 0.0
    if axis < 2:
        acceleration += model["load_ratio"] * weight * sine * cosine
        turning = -(weight * sine + acceleration * cosine) / model["cable"]
    following = (
        position + dt * (velocity + 0.5 * dt * acceleration),
        velocity + dt * acceleration,
        action + left * behind + state["expected"][axis],
        swing + dt * (rate + 0.5 * dt * turning),
        rate + dt * turning,
    )
    return following, acceleration


@kernel
def _reward(model: Row, state: Row) -> float:
    cost = 0.0
    for axis in range(3):
        position, velocity, _, swing, rate = _axis(state, axis)
        if model["published"]:
            cost += position**2 + PUBLISHED_SWING_COST * swing**2
        else:
            cost += POSITION_COST * position**2 + VELOCITY_COST * velocity**2
            cost += model["cable"] ** 2 * (OFFSET_COST * swing**2 + OFFSET_RATE_COST * rate**2)
    return -cost


@kernel
def action_values(models: Rows, states: Rows, actions: Array, disturbances: Array) -> Array:
    """The reward, and the discounted value of where each action and disturbance lead."""
    values = np.empty(actions.shape[:2])
    terms = np.zeros(MOST_FEATURES)
    for index in range(len(states)):
        model, state = models[index % len(models)], states[index]
        reward, published = _reward(model, state), model["published"]
        cx, cy, cz = (
            _constants(model, state, 0),
            _constants(model, state, 1),
            _constants(model, state, 2),
        )
        for sample in range(actions.shape[1]):
            u, d = actions[index, sample], disturbances[index, sample]
            z, climb = _advance(model, state, 2, cz, u[2], d[2], GRAVITY)
            x = _advance(model, state, 0, cx, u[0], d[0], GRAVITY + climb)[0]
            y = _advance(model, state, 1, cy, u[1], d[1], GRAVITY + climb)[0]
            _write_features(published, x, y, z, terms)
            value = 0.0
            for feature in range(4 if published else MOST_FEATURES):
                value += model["weights"][feature] * terms[feature]
            effort = 0.0
            for axis in range(0 if published else 3):
                effort += (u[axis] + state["expected"][axis]) ** 2
            values[index, sample] = reward - effort + model["discount"] * value
    return values


@kernel
def step(models: Rows, states: Rows, actions: Array, disturbances: Array) -> None:
    """Advance the model itself, in place."""
    for index in range(len(states)):
        model, state, weight = models[index % len(models)], states[index], GRAVITY
        for axis in (2, 0, 1):
            constants = _constants(model, state, axis)
            u, d = actions[index, axis], disturbances[index, axis]
            following, acceleration = _advance(model, state, axis, constants, u, d, weight)
            weight += acceleration if axis == 2 else 0.0
            state["position"][axis], state["velocity"][axis] = following[0], following[1]
            state["thrust"][axis] = following[2] - state["expected"][axis]
            state["swing"][axis], state["swing_rate"][axis] = following[3], following[4]
