"""The trajectory tracker: an LQR for each vehicle's own lag and load, on the predicted state."""

import math
from functools import lru_cache

import numpy as np

from flight.kernel import kernel
from flight.records import GRAVITY, NUMBER, VECTOR, Array, Row, Rows, record
from flight.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    dot,
    limit,
    norm,
    put,
    scale,
    sub,
    unit,
    vec,
)

REFERENCE = record(position=VECTOR, velocity=VECTOR, acceleration=VECTOR, jerk=VECTOR)

# On position, velocity, acceleration, swing and swing rate. A command is `hold` s late on average.
GAINS = record(level=("f8", (5,)), laden=("f8", (5,)), vertical=("f8", (5,)), hold=NUMBER)

# The cost of each error squared, where 1 m/s^2 of command costs 1.
LEVEL_COSTS = (600.0, 30.0, 0.0)
VERTICAL_COSTS = (450.0, 20.0, 0.0)
SWING_COSTS = (60.0, 12.0)  # on the load's offset (m) and its rate

QUICK_LINK = 0.035  # s each way

APPROACH_RATE = 2.0  # 1/s at which a reference closes the last of its way
STEERING_RATE = 8.0  # 1/s at which it takes up its speed
LEASH = 0.25  # m that a reference may be from its vehicle
SPEED_LEASH = 0.5  # m/s


def lagged_model(lag: float, cable: float = 0.0, load_ratio: float = 0.0) -> tuple[Array, Array]:
    """A and B of one axis in continuous time. With a cable, two states of small swing are added."""
    size = 5 if cable else 3
    a, b = np.zeros((size, size)), np.zeros((size, 1))
    a[0, 1] = a[1, 2] = 1.0
    a[2, 2], b[2, 0] = -1.0 / lag, 1.0 / lag
    if cable:
        a[1, 3], a[3, 4] = load_ratio * GRAVITY, 1.0
        a[4, 2], a[4, 3] = -1.0 / cable, -(1.0 + load_ratio) * GRAVITY / cable
    return a, b


def effort_cost(link_delay: float) -> float:
    """Over a slow link the state is predicted far, so a stiff controller would oscillate."""
    return max(link_delay / QUICK_LINK, 1.0) ** 2


def regulator(model: tuple[Array, Array], costs: Array, caution: float, period: float) -> Array:
    """The gains of an LQR whose command is held for a period. `costs` is a matrix."""
    return _solved(
        np.hstack(model).tobytes(), (costs / caution).tobytes(), len(costs), period
    ).copy()


@lru_cache(1024)  # each of a script's orders asks for the same ones again
def _solved(model: bytes, costs: bytes, size: int, period: float) -> Array:
    from scipy.linalg import expm, solve_discrete_are

    held = expm(period * np.vstack([np.frombuffer(model).reshape(size, -1), np.zeros(size + 1)]))
    a, b = held[:size, :size], held[:size, size:]
    value = solve_discrete_are(a, b, np.frombuffer(costs).reshape(size, size), np.eye(1))
    gains: Array = np.linalg.solve(1.0 + b.T @ value @ b, b.T @ value @ a)[0]
    return gains


def _regulator(
    model: tuple[Array, Array], costs: tuple[float, ...], caution: float, period: float
) -> Array:
    return np.pad(regulator(model, np.diag(costs), caution, period), (0, 5 - len(costs)))


def design_gains(fleet: Rows, period: float) -> Rows:
    gains = np.zeros(len(fleet), GAINS)
    kinds = np.column_stack(
        [fleet["lag"], fleet["cable"], fleet["load_ratio"], fleet["link_delay"]]
    )
    for kind in np.unique(kinds, axis=0):
        lag, _, vertical_lag, cable, load_ratio, link_delay = kind
        caution = effort_cost(link_delay)
        level = laden = _regulator(lagged_model(lag), LEVEL_COSTS, caution, period)
        if cable:
            costs = LEVEL_COSTS + tuple(cost * cable**2 for cost in SWING_COSTS)
            laden = _regulator(lagged_model(lag, cable, load_ratio), costs, caution, period)
        vertical = _regulator(lagged_model(vertical_lag), VERTICAL_COSTS, caution, period)
        gains[(kinds == kind).all(axis=1)] = (level, laden, vertical, 0.5 * period)
    return gains


@kernel
def _track_axis(reference: Row, gains: Row, vehicle: Row, estimate: Row, axis: int) -> float:
    laden = axis < 2 and estimate["load_lifted"]
    k = gains["laden"] if laden else gains["level"] if axis < 2 else gains["vertical"]
    acceleration, jerk = reference["acceleration"][axis], reference["jerk"][axis]
    feedback = 0.0
    if laden:
        # A load that follows without swinging trails by the acceleration over g.
        feedback += k[3] * (estimate["ahead_swing"][axis] + acceleration / GRAVITY)
        feedback += k[4] * (estimate["ahead_swing_rate"][axis] + jerk / GRAVITY)
        acceleration *= 1.0 + vehicle["load_ratio"]
    feedback += k[0] * (estimate["ahead_position"][axis] - reference["position"][axis])
    feedback += k[1] * (estimate["ahead_velocity"][axis] - reference["velocity"][axis])
    feedback += k[2] * (estimate["ahead_acceleration"][axis] - acceleration)
    lag = vehicle["lag"][axis] + gains["hold"]
    return acceleration + lag * (jerk + vehicle["drag"] * acceleration) - feedback


@kernel
def track(reference: Row, gains: Row, vehicle: Row, estimate: Row) -> Vec:
    """The acceleration that follows a reference, given for `vehicle["delay"]` from now."""
    return (
        _track_axis(reference, gains, vehicle, estimate, 0),
        _track_axis(reference, gains, vehicle, estimate, 1),
        _track_axis(reference, gains, vehicle, estimate, 2),
    )


@kernel
def stopping_speed(distance: float, braking: float, rate: float) -> float:
    """The highest speed that stops within `distance`: by `braking` far off, at `rate` near."""
    if distance <= 0.0:
        return rate * distance
    knee = braking / rate
    return math.sqrt(2.0 * braking * distance + knee * knee) - knee


@kernel
def restart(reference: Row, estimate: Row) -> None:
    """Put a reference on the vehicle, so that following it begins without a jolt."""
    put(reference["position"], vec(estimate["ahead_position"]))
    put(reference["velocity"], vec(estimate["ahead_velocity"]))
    put(reference["acceleration"], ZERO)


@kernel
def steer(
    reference: Row, estimate: Row, target: Vec, speed: float, acceleration: float, dt: float
) -> None:
    """Move a reference towards `target`. It waits for a vehicle that is held back."""
    before = vec(reference["acceleration"])
    velocity = add_scaled(vec(reference["velocity"]), before, dt)
    position = add_scaled(
        add_scaled(vec(reference["position"]), velocity, dt), before, -dt * dt / 2
    )
    at, moving = vec(estimate["ahead_position"]), vec(estimate["ahead_velocity"])
    position = add(at, limit(sub(position, at), LEASH))
    velocity = add(moving, limit(sub(velocity, moving), SPEED_LEASH))

    way = sub(target, position)
    braking = 0.7 * acceleration
    approach = stopping_speed(norm(way), braking, APPROACH_RATE)
    wanted = scale(unit(way), min(speed, approach))
    change = scale(sub(wanted, velocity), min(STEERING_RATE, 0.5 / dt))
    if approach < speed:
        slope = braking / (approach + braking / APPROACH_RATE)
        change = add_scaled(change, unit(way), -slope * dot(velocity, unit(way)))
    put(reference["position"], position)
    put(reference["velocity"], velocity)
    put(reference["acceleration"], limit(change, acceleration))


@kernel
def _follow(
    references: Rows, gains: Rows, fleet: Rows, estimates: Rows, wanted: Array, lead: Array
) -> None:
    for index in range(len(fleet)):
        vehicle, estimate = fleet[index], estimates[index]
        put(wanted[index], track(references[index], gains[index], vehicle, estimate))
        put(lead[index], add(vec(vehicle["delay"]), vec(estimate["extra_delay"])))


class TrajectoryTracker:
    """Follows REFERENCE rows. Sample each axis of a trajectory `lead` seconds ahead of now."""

    def __init__(self, fleet: Rows, period: float) -> None:
        self._fleet, self._gains = fleet, design_gains(fleet, period)
        self.lead: Array = fleet["delay"].copy()

    def follow(self, references: Rows, estimates: Rows) -> Array:
        wanted = np.empty((len(self._fleet), 3))
        _follow(references, self._gains, self._fleet, estimates, wanted, self.lead)
        return wanted
