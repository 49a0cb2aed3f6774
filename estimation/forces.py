"""A Kalman filter of what accelerates a vehicle: its thrust, its load and the air.

    acceleration + g + drag * velocity = true_thrust(asked) + load_ratio * pull + gust + updraught

A hover cannot tell weak thrust from a heavy load or a downdraught, but each change of command can.
How quickly the gust is followed is learned too: quickly if it lasts, slowly if it is mere noise.
"""

import math

from estimation.tilt_lag import QUICKEST, SLOWEST
from flight.actuation import true_thrust
from flight.kernel import kernel
from flight.records import GRAVITY, NUMBER, PAIR, VECTOR, Row, record
from flight.vectors import Vec, clip, put, scale, sub, vec

GAIN, CURVE, LOAD_RATIO, LAG, UPDRAUGHT, GUST = range(6)  # LAG is a logarithm; GUST has three axes
SIZE = GUST + 3

FORCES = record(
    mean=("f8", (SIZE,)),
    covariance=("f8", (SIZE, SIZE)),
    slopes=("f8", (SIZE,)),
    shared=("f8", (SIZE,)),
    gustiness=PAIR,  # (m/s^2)^2 / s by which the gust changes, level and vertical
    noise=PAIR,  # variance of a sample
    corrections=VECTOR,  # the gust's recent ones; they keep their sign if it is followed slowly
    last_thrust=VECTOR,
    last_asked=NUMBER,
)

GAINS = (0.5, 2.0)  # over the stated one
CURVES = (-0.15, 0.8)
CALMEST, GUSTIEST, AT_FIRST = 0.01, 1.5, 0.5  # of gustiness
CHANGE_SIGMAS = 3.0
KNOCK = 2.0  # m/s^2 that one sample may count for, since an impact is over at once
ADAPTATION = 8.0  # 1/s
LEAST_NOISE, NOISE_TIME = 2e-4, 0.7  # (m/s^2)^2 s, and s
TIMING_ERROR = 0.01  # s; so a sample counts less while the thrust changes
# What pushes vertically for longer than these is ever more put down to the thrust.
GUST_TIME, UPDRAUGHT_TIME = 1.0, 5.0  # s
UPDRAUGHT_DOUBT = 0.5  # m/s^2
GAIN_DRIFT = 0.015**2  # variance in a second
LAG_DRIFT = 0.005  # it does not drift, but a first guess that was far off must not stick


@kernel
def begin(forces: Row, stated: Row) -> None:
    """Before each flight. What it knows of the airframe stays, and the floor's push goes."""
    mean, covariance = forces["mean"], forces["covariance"]
    if not mean[GAIN]:
        mean[GAIN], mean[LOAD_RATIO] = stated["thrust_gain"], stated["load_ratio"]
    doubts = (0.12, 0.25, 0.6 * stated["load_ratio"], 0.5, UPDRAUGHT_DOUBT, 1.0, 1.0, 0.3)
    for i in range(SIZE):
        mean[i] *= i < UPDRAUGHT
        for j in range(SIZE):
            covariance[i, j] = doubts[i] ** 2 * (i == j)
    put(forces["gustiness"], (AT_FIRST, AT_FIRST))
    put(forces["noise"], (0.05, 0.05))


@kernel
def external(forces: Row) -> Vec:
    mean = forces["mean"]
    return (mean[GUST], mean[GUST + 1], mean[GUST + 2] + mean[UPDRAUGHT])


@kernel
def _predict(forces: Row, dt: float) -> None:
    covariance = forces["covariance"]
    for state, lasts in ((GUST + 2, GUST_TIME), (UPDRAUGHT, UPDRAUGHT_TIME)):
        forces["mean"][state] *= 1.0 - dt / lasts
        for i in range(SIZE):
            covariance[i, state] *= 1.0 - dt / lasts
            covariance[state, i] *= 1.0 - dt / lasts
    for axis in range(3):
        covariance[GUST + axis, GUST + axis] += forces["gustiness"][axis // 2] * dt
    covariance[GAIN, GAIN] += GAIN_DRIFT * dt
    covariance[LAG, LAG] += LAG_DRIFT * dt * (covariance[LAG, LAG] < 0.1)
    covariance[UPDRAUGHT, UPDRAUGHT] += 2.0 * UPDRAUGHT_DOUBT**2 * dt / UPDRAUGHT_TIME


@kernel
def _correct(forces: Row, axis: int, error: float, extra_noise: float, dt: float) -> None:
    covariance, slopes, shared = forces["covariance"], forces["slopes"], forces["shared"]
    noise, gustiness, plane = forces["noise"], forces["gustiness"], axis // 2
    doubt = 0.0
    if abs(forces["corrections"][axis]) > CHANGE_SIGMAS:  # the wind has changed at a stroke
        covariance[GUST + axis, GUST + axis] += 0.5 * noise[plane]
    for i in range(SIZE):
        shared[i] = 0.0
        for j in range(SIZE):
            shared[i] += covariance[i, j] * slopes[j]
        doubt += slopes[i] * shared[i]
    variance = doubt + max(noise[plane], LEAST_NOISE / dt) + extra_noise
    weight = KNOCK / max(abs(error), KNOCK)  # what counts for less also leaves more in doubt
    error *= weight
    for i in range(SIZE):
        forces["mean"][i] += shared[i] / variance * error
        for j in range(SIZE):
            covariance[i, j] -= weight * shared[i] * shared[j] / variance
    # Both go down the gradient of the squared error.
    pace, gain = dt * (0.5 + 0.5 * plane), doubt / variance
    surprise = clip(error / math.sqrt(variance), -3.0, 3.0)
    noise[plane] *= 1.0 + pace / NOISE_TIME * (surprise * surprise - 1.0)
    noise[plane] = max(noise[plane], LEAST_NOISE / dt)
    trend = clip(surprise * forces["corrections"][axis], -3.0, 3.0)
    gustiness[plane] = clip(
        gustiness[plane] * math.exp(ADAPTATION * pace * trend), CALMEST, GUSTIEST
    )
    forces["corrections"][axis] *= 1.0 - gain
    forces["corrections"][axis] += math.sqrt(gain * (2.0 - gain)) * surprise


@kernel
def observe_forces(
    forces: Row,
    vehicle: Row,
    felt: Vec,
    thrust: tuple[Vec, float],
    pulls: tuple[Vec, Vec],
    axes: int,
    learns: bool,
    dt: float,
) -> None:
    """`felt` is the equation's left side. Of the pulls, the second has no measured gust in it.

    Only the first `axes` are measured. Unless it `learns`, all goes to the gust.
    """
    (up, asked), mean, slopes = thrust, forces["mean"], forces["slopes"]
    given = scale(up, true_thrust(vehicle, asked))
    change = scale(sub(given, vec(forces["last_thrust"])), 1.0 / dt)
    lag = vehicle["delay"][2] - vehicle["link_delay"] + vehicle["lag"][2] * vehicle["lag_scale"][2]
    over = asked / GRAVITY - 1.0
    later = -lag * mean[GAIN] * (asked - forces["last_asked"]) / dt
    put(forces["last_thrust"], given)
    forces["last_asked"], lag_before = asked, mean[LAG]
    _predict(forces, dt)
    for axis in range(axes):
        by_gain = up[axis] * asked * (1.0 + mean[CURVE] * over)
        expected = mean[GAIN] * by_gain + mean[LOAD_RATIO] * pulls[0][axis] + external(forces)[axis]
        expected += up[axis] * later * (mean[LAG] - lag_before)
        slopes[GAIN], slopes[CURVE] = by_gain, up[axis] * mean[GAIN] * asked * over
        slopes[LOAD_RATIO], slopes[LAG] = pulls[1][axis], up[axis] * later
        for i in range(UPDRAUGHT):
            slopes[i] *= learns
        put(
            slopes[UPDRAUGHT:],
            (1.0 * (axis == 2), 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)),
        )
        _correct(forces, axis, felt[axis] - expected, (TIMING_ERROR * change[axis]) ** 2, dt)


@kernel
def bound(forces: Row, stated: Row) -> None:
    mean, gain, ratio = forces["mean"], stated["thrust_gain"], stated["load_ratio"]
    mean[GAIN] = clip(mean[GAIN], GAINS[0] * gain, GAINS[1] * gain)
    mean[CURVE] = clip(mean[CURVE], CURVES[0], CURVES[1])
    mean[LOAD_RATIO] = clip(mean[LOAD_RATIO], 0.2 * ratio, 4.0 * ratio)
    mean[LAG] = clip(mean[LAG], QUICKEST, SLOWEST)
