"""An extended Kalman filter of a load with no marker.

Thrust has no part across the body, so there an accelerometer feels only the cable and the air.
The pendulum under the tracked vehicle tells the two apart: a swing keeps its period, a gust none.
"""

import math

from estimation.load import Motion, tension
from flight.kernel import kernel
from flight.records import NUMBER, Array, Row, record
from flight.vectors import Quat, Vec, add_scaled, clip, inverse, put, rotate, scale, sub, up_of

# The load's level position and velocity; the air's push on the vehicle, passing and lasting;
# the load's share of that push; the cable from the hook on; the hook's depth; the vehicle's drag.
POSITION, VELOCITY, GUST, WIND, SHARE, LENGTH, HOOK, DRAG = 0, 2, 4, 6, 8, 9, 10, 11
SIZE = 12

SWING = record(
    mean=("f8", (SIZE,)),
    covariance=("f8", (SIZE, SIZE)),
    slopes=("f8", (SIZE, 4)),  # of the load's acceleration and of the force felt, by each state
    shared=("f8", (SIZE,)),
    cable=NUMBER,  # m from the vehicle's centre, as lifting the load showed it
)

GUST_TIME = 1.0  # s
OWN_GUSTS = 0.001  # s^2; of the vehicle's gustiness, what pushes the load alone
MODEL_NOISE = 1e-4  # (m/s^2)^2 s
MODEL_ERROR = 0.0003  # s; more of that noise for each (m/s^2)^2 of the load's acceleration
WIND_DRIFT = 0.005  # (m/s^2)^2 / s
HIGH_MARKERS = 0.03  # m; an error in their height acts as a hook above the centre
NUDGE = 1e-5


@kernel
def begin_swing(
    swing: Row, at: Vec, cable: float, errors: tuple[float, float], vehicle: Row, wind: Vec
) -> None:
    """As the load leaves the floor. `errors` are in m, of where it lay and of its cable."""
    doubt, cable_doubt = errors
    mean, covariance = swing["mean"], swing["covariance"]
    hook = vehicle["hook"] or 0.15 * vehicle["arm"]
    hook_doubt = 0.01 if vehicle["hook"] else hook
    put(mean, (at[0], at[1], 0.0, 0.0, 0.0, 0.0, wind[0], wind[1]))
    put(mean[SHARE:], (0.5, cable - hook, hook, vehicle["drag"]))
    motion, air = (doubt, doubt, 2.0 * doubt, 2.0 * doubt), (0.3, 0.3, 0.3, 0.3, 0.3)
    doubts = (*motion, *air, cable_doubt, 0.0, 0.15)
    for i in range(SIZE):
        for j in range(SIZE):
            covariance[i, j] = doubts[i] ** 2 * (i == j)
    for i in (LENGTH, HOOK):  # only their sum was measured
        for j in (LENGTH, HOOK):
            covariance[i, j] += hook_doubt**2 * (1.0 if i == j else -1.0)
    swing["cable"] = cable


@kernel
def air_of(mean: Array) -> Vec:
    return (mean[GUST] + mean[WIND], mean[GUST + 1] + mean[WIND + 1], 0.0)


@kernel
def from_hook(mean: Array, vehicle: Motion, up: Vec) -> tuple[Vec, Vec]:
    """The way from the hook to the load, and the load's velocity against the vehicle's."""
    hook, length = add_scaled(vehicle[0], up, -mean[HOOK]), mean[LENGTH]
    x, y = mean[POSITION] - hook[0], mean[POSITION + 1] - hook[1]
    z = -math.sqrt(max(length**2 - x * x - y * y, 0.04 * length**2))
    dx, dy = mean[VELOCITY] - vehicle[1][0], mean[VELOCITY + 1] - vehicle[1][1]
    return (x, y, z), (dx, dy, -(x * dx + y * dy) / z)


@kernel
def _model(mean: Array, vehicle: Motion, attitude: Quat, ratio: float) -> Quat:
    """The load's level acceleration, and the force across the vehicle's body."""
    (offset, moving), air = from_hook(mean, vehicle, up_of(attitude)), air_of(mean)
    on_load = scale(air, mean[SHARE])
    pull = tension(offset, moving, sub(vehicle[2], on_load))
    force = add_scaled(add_scaled(air, pull, ratio), vehicle[1], -mean[DRAG])
    felt = rotate(inverse(attitude), force)
    return (on_load[0] - pull[0], on_load[1] - pull[1], felt[0], felt[1])


@kernel
def _linearise(swing: Row, vehicle: Motion, attitude: Quat, ratio: float) -> Quat:
    mean, slopes = swing["mean"], swing["slopes"]
    values = _model(mean, vehicle, attitude, ratio)
    for state in range(SIZE):
        mean[state] += NUDGE
        nudged = _model(mean, vehicle, attitude, ratio)
        mean[state] -= NUDGE
        for output in range(4):
            slopes[state, output] = (nudged[output] - values[output]) / NUDGE
    return values


@kernel
def _carry(column: Array, slopes: Array, dt: float) -> None:
    """An error of the state, through one step."""
    for axis in range(2):
        column[POSITION + axis] += 0.5 * dt * column[VELOCITY + axis]
    for axis in range(2):
        change = 0.0
        for state in range(SIZE):
            change += slopes[state, axis] * column[state]
        column[VELOCITY + axis] += dt * change
    for axis in range(2):
        column[POSITION + axis] += 0.5 * dt * column[VELOCITY + axis]
        column[GUST + axis] *= 1.0 - dt / GUST_TIME


@kernel
def predict_swing(
    swing: Row, midway: Motion, attitude: Quat, ratio: float, gustiness: float, dt: float
) -> None:
    """By a leapfrog step, which keeps a swing's energy."""
    mean, covariance = swing["mean"], swing["covariance"]
    for axis in range(2):
        mean[POSITION + axis] += 0.5 * dt * mean[VELOCITY + axis]
    values = _linearise(swing, midway, attitude, ratio)
    for axis in range(2):
        mean[VELOCITY + axis] += dt * values[axis]
        mean[POSITION + axis] += 0.5 * dt * mean[VELOCITY + axis]
        mean[GUST + axis] *= 1.0 - dt / GUST_TIME
    for _ in range(2):  # its rows, and then its columns
        for i in range(SIZE):
            _carry(covariance[i], swing["slopes"], dt)
        for i in range(SIZE):
            for j in range(i):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
    noise = MODEL_NOISE + OWN_GUSTS * gustiness + MODEL_ERROR * (values[0] ** 2 + values[1] ** 2)
    for axis in range(2):
        covariance[VELOCITY + axis, VELOCITY + axis] += noise * dt
        covariance[GUST + axis, GUST + axis] += gustiness * dt
        covariance[WIND + axis, WIND + axis] += WIND_DRIFT * dt


@kernel
def correct_swing(
    swing: Row, vehicle: Motion, attitude: Quat, ratio: float, felt: Vec, noise: float
) -> None:
    """`felt` is the accelerometer's reading without its bias, and `noise` that one's variance."""
    mean, covariance, slopes, shared = (
        swing["mean"],
        swing["covariance"],
        swing["slopes"],
        swing["shared"],
    )
    for axis in range(2):
        error, variance = felt[axis] - _linearise(swing, vehicle, attitude, ratio)[2 + axis], noise
        for i in range(SIZE):
            shared[i] = 0.0
            for j in range(SIZE):
                shared[i] += covariance[i, j] * slopes[j, 2 + axis]
            variance += slopes[i, 2 + axis] * shared[i]
        variance *= max(abs(error) / (3.0 * math.sqrt(variance)), 1.0)  # a knock is no swing
        for i in range(SIZE):
            mean[i] += shared[i] / variance * error
            for j in range(SIZE):
                covariance[i, j] -= shared[i] * shared[j] / variance
    mean[SHARE], mean[DRAG] = clip(mean[SHARE], 0.0, 1.5), clip(mean[DRAG], 0.0, 2.0)
    mean[HOOK] = clip(mean[HOOK], -HIGH_MARKERS, 0.5 * swing["cable"])
    mean[LENGTH] = clip(mean[LENGTH], 0.4 * swing["cable"], 1.5 * swing["cable"])
