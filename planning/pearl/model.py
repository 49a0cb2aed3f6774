"""The model that policies sample: a point robot that lags, with a load under it or a pole on it.

A state is one robot's view: its errors from what attracts it, and what is near to repel it.
The others are taken to coast for the one step, so the work is linear in the number of robots.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, INDEX, NUMBER, VECTOR, Array, Row, Rows, record
from flight.vectors import ZERO, Vec, add, add_scaled, dot, sub, vec
from planning.pearl.preferences import MOST_REPELLERS

# One axis: position, velocity, acceleration, swing and swing rate.
Axis = tuple[float, float, float, float, float]

TERMS = ("position", "velocity", "acceleration", "swing", "swing_rate")
PRODUCTS = tuple(
    (plane, first, second)
    for plane, terms in (("level", TERMS), ("vertical", TERMS[:3]))
    for first, second in combinations_with_replacement(terms, 2)
)
PRODUCT_COUNT = len(PRODUCTS)

STATE = record(
    position=VECTOR,
    velocity=VECTOR,
    swing=VECTOR,  # z is zero
    swing_rate=VECTOR,
    thrust=VECTOR,  # the acceleration that commands have achieved
    expected=VECTOR,  # the disturbance that the policy knows of
)

# A column for each body that may repel a robot.
NEAR = record(
    offset=VECTOR,  # of the robot's quantity from the body's
    velocity=VECTOR,  # of that offset, if it is a position
    surge=VECTOR,  # what the body's velocity would gain, at the pace of the fastest one near
    contact=NUMBER,  # the offset's length when they touch
    share=NUMBER,  # of its feature that counts
    repeller=INDEX,  # counted from 1; 0 is an empty column
    standing=FLAG,
)

_EACH = ("f8", (MOST_REPELLERS,))
MODEL = record(
    weights=("f8", (PRODUCT_COUNT,)),
    costs=("f8", (PRODUCT_COUNT,)),
    effort=NUMBER,  # the cost of 1 m/s^2
    lag=VECTOR,  # s; zero for the paper's ideal vehicle
    cable=NUMBER,  # zero without a load or a pole
    hanging=NUMBER,  # 1 for a load, -1 for a pole
    load_ratio=NUMBER,
    top_speed=NUMBER,
    step=NUMBER,
    discount=NUMBER,
    repeller_weights=_EACH,
    repeller_costs=_EACH,
    ranges=_EACH,
    foresights=_EACH,
    on_level=_EACH,  # 1 or 0
    on_vertical=_EACH,
    terms=(INDEX, (MOST_REPELLERS,)),  # the place of each one's quantity in an Axis
)

REPELLER_DISCOUNT = 0.98  # a repeller's cost need not end, even at the goal
NEAREST_FUTURE = 0.2  # of the foresight; a threat is judged from then on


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
def _quadratic(weights: Array, x: Axis, y: Axis, z: Axis) -> float:
    total, product = 0.0, 0
    for i in range(5):
        for j in range(i, 5):
            total += weights[product] * (x[i] * x[j] + y[i] * y[j])
            product += 1
    for i in range(3):
        for j in range(i, 3):
            total += weights[product] * z[i] * z[j]
            product += 1
    return total


@kernel
def _nearness(model: Row, body: Row, offset: Vec, velocity: Vec) -> float:
    """Equation 8, at the closest approach. One that is later counts as being farther off."""
    which = body["repeller"] - 1
    reach, foresight = model["ranges"][which], model["foresights"][which]
    level, vertical = model["on_level"][which], model["on_vertical"][which]
    offset = (level * offset[0], level * offset[1], vertical * offset[2])
    squared = dot(offset, offset)
    if foresight > 0.0:
        velocity = (level * velocity[0], level * velocity[1], vertical * velocity[2])
        offset = add_scaled(offset, velocity, NEAREST_FUTURE * foresight)
        closing, fade = min(dot(offset, velocity), 0.0), (body["contact"] + reach) / foresight
        squared = dot(offset, offset) - closing * closing / (dot(velocity, velocity) + fade * fade)
    # It is flat only well inside a body, so that contact is on its slope.
    gap = max(math.sqrt(squared) - max(body["contact"] - reach, 0.0), 0.0)
    return reach * reach / (reach * reach + gap * gap)


@kernel
def _repulsion(
    model: Row, weights: Array, state: Row, near: Rows, x: Axis, y: Axis, z: Axis, dt: float
) -> float:
    """The weighted repeller features, `dt` after `state`, when the robot is at x, y and z."""
    total, lag = 0.0, model["lag"]
    before = (_axis(state, 0), _axis(state, 1), _axis(state, 2))
    moved = sub((x[0], y[0], z[0]), add_scaled(vec(state["position"]), vec(state["velocity"]), dt))
    # The lag has already committed it to more velocity.
    gained = (x[1] + lag[0] * x[2], y[1] + lag[1] * y[2], z[1] + lag[2] * z[2])
    gained = sub(gained, vec(state["velocity"]))
    for column in range(len(near)):
        body = near[column]
        if body["repeller"] == 0:
            continue
        term, velocity = model["terms"][body["repeller"] - 1], vec(body["velocity"])
        if term == 0:
            change = add_scaled(moved, velocity, dt)
        elif term == 1:
            change = gained
        else:
            change = (x[term] - before[0][term], y[term] - before[1][term], 0.0)
        offset, velocity = add(vec(body["offset"]), change), add(velocity, gained)
        nearness, surge = _nearness(model, body, offset, velocity), vec(body["surge"])
        if surge != ZERO:  # a slow body may speed up at any time, so keep off its line too
            nearness = 0.5 * (nearness + _nearness(model, body, offset, sub(velocity, surge)))
        total += weights[body["repeller"] - 1] * body["share"] * nearness
    return total


@kernel
def features(model: Row, states: Rows, near: Rows) -> Array:
    """A row for each state: the PRODUCTS, then each repeller's."""
    out, chosen = np.zeros((len(states), PRODUCT_COUNT + MOST_REPELLERS)), np.zeros(PRODUCT_COUNT)
    for index in range(len(states)):
        state = states[index]
        x, y, z = _axis(state, 0), _axis(state, 1), _axis(state, 2)
        for feature in range(PRODUCT_COUNT):
            chosen[feature] = 1.0
            out[index, feature] = _quadratic(chosen, x, y, z)
            if feature < MOST_REPELLERS:
                repelled = _repulsion(model, chosen, state, near[index], x, y, z, 0.0)
                out[index, PRODUCT_COUNT + feature] = repelled
            chosen[feature] = 0.0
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
    if axis < 2 and model["cable"] > 0.0:
        weight *= model["hanging"]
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
def _governed(model: Row, x: Axis, y: Axis) -> tuple[Axis, Axis]:
    """Held to the top speed, which only the paper's robot among obstacles has."""
    squared = x[1] * x[1] + y[1] * y[1]
    if squared <= model["top_speed"] ** 2:
        return x, y
    lost, half = 1.0 - model["top_speed"] / math.sqrt(squared), 0.5 * model["step"]
    return (
        (x[0] - half * lost * x[1], x[1] - lost * x[1], x[2], x[3], x[4]),
        (y[0] - half * lost * y[1], y[1] - lost * y[1], y[2], y[3], y[4]),
    )


@kernel
def action_values(
    models: Rows, states: Rows, near: Rows, actions: Array, disturbances: Array
) -> Array:
    """The reward, and the discounted value of where each action and disturbance lead."""
    values = np.empty(actions.shape[:2])
    for index in range(len(states)):
        model, state, bodies = models[index % len(models)], states[index], near[index]
        weights, repelling, dt = model["weights"], model["repeller_weights"], model["step"]
        x, y, z = _axis(state, 0), _axis(state, 1), _axis(state, 2)
        cost = _quadratic(model["costs"], x, y, z)
        cost += _repulsion(model, model["repeller_costs"], state, bodies, x, y, z, 0.0)
        cx, cy, cz = (
            _constants(model, state, 0),
            _constants(model, state, 1),
            _constants(model, state, 2),
        )
        for sample in range(actions.shape[1]):
            u, d = vec(actions[index, sample]), vec(disturbances[index, sample])
            z, climb = _advance(model, state, 2, cz, u[2], d[2], GRAVITY)
            x = _advance(model, state, 0, cx, u[0], d[0], GRAVITY + climb)[0]
            y = _advance(model, state, 1, cy, u[1], d[1], GRAVITY + climb)[0]
            x, y = _governed(model, x, y)
            effort = add(u, vec(state["expected"]))
            value = model["discount"] * _quadratic(weights, x, y, z)
            if len(bodies):
                value += REPELLER_DISCOUNT * _repulsion(
                    model, repelling, state, bodies, x, y, z, dt
                )
            values[index, sample] = value - cost - model["effort"] * dot(effort, effort)
    return values


@kernel
def step(models: Rows, states: Rows, actions: Array, disturbances: Array) -> None:
    """Advance the model itself, in place."""
    for index in range(len(states)):
        model, state = models[index % len(models)], states[index]
        u, d = vec(actions[index]), vec(disturbances[index])
        z, climb = _advance(model, state, 2, _constants(model, state, 2), u[2], d[2], GRAVITY)
        x = _advance(model, state, 0, _constants(model, state, 0), u[0], d[0], GRAVITY + climb)[0]
        y = _advance(model, state, 1, _constants(model, state, 1), u[1], d[1], GRAVITY + climb)[0]
        x, y = _governed(model, x, y)
        for axis, following in enumerate((x, y, z)):
            state["position"][axis], state["velocity"][axis] = following[0], following[1]
            state["thrust"][axis] = following[2] - state["expected"][axis]
            state["swing"][axis], state["swing_rate"][axis] = following[3], following[4]
