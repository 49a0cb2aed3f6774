"""How much later or sooner than stated a vehicle tilts. Unlike its motion, tilt shows no wind."""

import math

from estimation.regression import REGRESSION, STAGES, pass_through, regress, varying
from estimation.response import asked_thrust
from flight.kernel import kernel
from flight.records import NUMBER, Row, record
from flight.vectors import Vec, clip, sub

# The value is the logarithm of the true lag over the stated.
TILT_LAG = record(fit=REGRESSION, since=NUMBER, error=STAGES, slope=STAGES)

QUICKEST, SLOWEST = math.log(0.2), math.log(3.5)
DOUBT = 0.6
DRIFT = 0.002  # of variance in a second
BANDWIDTH = 12.0  # rad/s
MEAN_TIME = 0.4  # s; trim and the pull on a hook are slower than this
SETTLING = 0.4  # s after lift-off, in which the trim shows itself
LONGEST_GAP = 0.1  # s
NOISE = 3e-6  # rad^2 s
MISFIT_TIME = 0.05  # s; an error counts as noise for this long, so that no one jolt decides
STEP = 0.02  # s


@kernel
def learn_tilt_lag(lag: Row, history: Row, vehicle: Row, stamp: float, up: Vec) -> float:
    fit = lag["fit"]
    dt, fit["time"] = stamp - fit["time"], stamp
    expected = asked_thrust(history, vehicle, stamp)[0]
    if dt > LONGEST_GAP:
        lag["since"] = stamp
    settling = stamp - lag["since"] < SETTLING
    gain, slow = (
        (1.0, 1.0) if settling else (BANDWIDTH * dt / (1.0 + BANDWIDTH * dt), dt / MEAN_TIME)
    )
    total = (
        vehicle["delay"][0] - vehicle["link_delay"] + vehicle["lag"][0] * vehicle["lag_scale"][0]
    )
    x, y, _ = sub(asked_thrust(history, vehicle, stamp - STEP)[0], expected)
    pass_through(lag["slope"], x * total / STEP, y * total / STEP, gain)
    pass_through(lag["error"], up[0] - expected[0], up[1] - expected[1], gain)
    fit["variance"] += DRIFT * min(dt, LONGEST_GAP)
    for axis in range(2):
        error = varying(lag["error"], axis, lag["error"][2, axis], slow)
        slope = varying(lag["slope"], axis, lag["slope"][2, axis], slow)
        step = regress(fit, error, slope, (NOISE + MISFIT_TIME * error * error) / dt)
        for stage in range(8):  # the errors that the filter holds were the old lag's
            lag["error"][stage // 2, stage % 2] -= step * lag["slope"][stage // 2, stage % 2]
    fit["value"] = clip(fit["value"], QUICKEST, SLOWEST)
    return fit["value"]
