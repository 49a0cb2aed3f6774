"""A Kalman filter of position, velocity, acceleration and accelerometer bias.

Noise is the same on every axis, so the three axes share one 4 x 4 covariance.
"""

from flight.kernel import kernel
from flight.records import INDEX, NUMBER, Row, record
from flight.vectors import ZERO, Vec, add, add_scaled, put, scale, sub, vec

Weights = tuple[float, float, float, float]

POSITION, VELOCITY, ACCELERATION, BIAS = range(4)
TRAIL = 128
TRAIL_STEP = 0.009  # s; with TRAIL, poses over a second old can be used

KALMAN = record(
    mean=("f8", (4, 3)),
    covariance=("f8", (4, 4)),
    time=NUMBER,
    # The integrals of acceleration alone, and their past: the shape of the recent path.
    inertial=("f8", (2, 3)),
    trail_count=INDEX,
    trail_times=("f8", (TRAIL,)),
    trail=("f8", (TRAIL, 2, 3)),
)

JERK_NOISE = 40.0  # (m/s^3)^2 s; gusts and commands change acceleration by 1 m/s^2 in 25 ms
ALIASING_NOISE = 1e-3  # (m/s^2)^2 s of acceleration that falls between two samples
BIAS_NOISE = 1e-4  # (m/s^3)^2 s
START_VARIANCES = (1e-4, 1.0, 1.0, 0.09)


@kernel
def start(kalman: Row, t: float, position: Vec) -> None:
    for i in range(4):
        put(kalman["mean"][i], position if i == POSITION else ZERO)
        for j in range(4):
            kalman["covariance"][i, j] = START_VARIANCES[i] if i == j else 0.0
    kalman["time"] = t


@kernel
def combination(kalman: Row, weights: Weights) -> Vec:
    total = scale(vec(kalman["mean"][0]), weights[0])
    for i in range(1, 4):
        total = add_scaled(total, vec(kalman["mean"][i]), weights[i])
    return total


@kernel
def _bend(kalman: Row, t: float) -> Vec:
    """How far the path at an earlier time `t` was from the straight line of today's velocity."""
    newest = kalman["trail_count"] - 1
    later, later_time = vec(kalman["inertial"][0]), kalman["time"]
    for index in range(newest, max(newest - TRAIL, -1), -1):
        earlier, time = kalman["trail"][index % TRAIL], kalman["trail_times"][index % TRAIL]
        if time <= t:
            share, rate = (t - time) / max(later_time - time, 1e-9), vec(earlier[1])
            straight = add_scaled(vec(earlier[0]), rate, later_time - time)
            then = add_scaled(vec(earlier[0]), rate, t - time)
            then = add_scaled(then, sub(later, straight), share * share)
            now = kalman["inertial"]
            return sub(then, add_scaled(vec(now[0]), vec(now[1]), t - kalman["time"]))
        later, later_time = vec(earlier[0]), time
    return ZERO


@kernel
def position_at(kalman: Row, t: float) -> tuple[Vec, Weights, float]:
    """The position at another time, how it depends on the state, and the variance that adds."""
    dt = t - kalman["time"]
    if dt > -2.0 * TRAIL_STEP:
        weights = (1.0, dt, 0.5 * dt * dt, 0.0)
        return combination(kalman, weights), weights, JERK_NOISE * abs(dt) ** 5 / 20.0
    straight = combination(kalman, (1.0, dt, 0.0, 0.0))
    weights = (1.0, dt, 0.0, -0.5 * dt * dt)
    return add(straight, _bend(kalman, t)), weights, 3.0 * ALIASING_NOISE * abs(dt) ** 3


@kernel
def variance_of(kalman: Row, weights: Weights) -> float:
    total = 0.0
    for i in range(4):
        for j in range(4):
            total += weights[i] * kalman["covariance"][i, j] * weights[j]
    return total


@kernel
def _leave_trail(kalman: Row) -> None:
    count = kalman["trail_count"]
    if count == 0 or kalman["time"] - kalman["trail_times"][(count - 1) % TRAIL] >= TRAIL_STEP:
        kalman["trail_times"][count % TRAIL] = kalman["time"]
        for order in range(2):
            put(kalman["trail"][count % TRAIL, order], vec(kalman["inertial"][order]))
        kalman["trail_count"] += 1


@kernel
def predict(kalman: Row, t: float) -> None:
    """Move forward to time `t`; an earlier time changes nothing."""
    dt = t - kalman["time"]
    if dt <= 0.0:
        return
    half = 0.5 * dt * dt
    _leave_trail(kalman)
    mean, inertial, p = kalman["mean"], kalman["inertial"], kalman["covariance"]
    for axis in range(3):
        inertial[0, axis] += dt * inertial[1, axis] + half * mean[2, axis]
        inertial[1, axis] += dt * mean[2, axis]
        mean[0, axis] += dt * mean[1, axis] + half * mean[2, axis]
        mean[1, axis] += dt * mean[2, axis]
    for j in range(4):
        p[0, j] += dt * p[1, j] + half * p[2, j]
        p[1, j] += dt * p[2, j]
    for i in range(4):
        p[i, 0] += dt * p[i, 1] + half * p[i, 2]
        p[i, 1] += dt * p[i, 2]
    reach = (half, dt, 1.0)
    for i in range(3):
        for j in range(3):
            p[i, j] += JERK_NOISE * reach[i] * reach[j] * dt / (5 - i - j)
    p[VELOCITY, VELOCITY] += ALIASING_NOISE * dt
    p[BIAS, BIAS] += BIAS_NOISE * dt
    kalman["time"] = t


@kernel
def _shared(kalman: Row, i: int, weights: Weights) -> float:
    p = kalman["covariance"]
    return p[i, 0] * weights[0] + p[i, 1] * weights[1] + p[i, 2] * weights[2] + p[i, 3] * weights[3]


@kernel
def correct(kalman: Row, weights: Weights, innovation: Vec, noise_variance: float) -> None:
    """Take in a measurement of `combination(kalman, weights)`."""
    shared = (
        _shared(kalman, 0, weights),
        _shared(kalman, 1, weights),
        _shared(kalman, 2, weights),
        _shared(kalman, 3, weights),
    )
    variance = noise_variance
    for i in range(4):
        variance += weights[i] * shared[i]
    for i in range(4):
        gain = shared[i] / variance
        for axis in range(3):
            kalman["mean"][i, axis] += gain * innovation[axis]
            if i < 2 and weights[POSITION] == 0.0:
                kalman["inertial"][i, axis] += gain * innovation[axis]
        for j in range(4):
            kalman["covariance"][i, j] -= shared[i] * shared[j] / variance
