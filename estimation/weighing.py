"""Weighs a load, by one fit to what its vehicle felt before and after it lifted that.

The filter in flight need only explain the present force, so it may trade load for thrust. This fit
allows for thrust that is not straight, the ground's effect, PX4's hover thrust, lag and draughts.
"""

import math

import numpy as np

from estimation.adaptation import FELT_AFTER, HOVER_ESTIMATOR_FROM
from estimation.kalman import BIAS
from estimation.response import asked_thrust
from flight.kernel import kernel
from flight.records import GRAVITY, INDEX, NUMBER, Array, Row, Rows, Tracking, record
from flight.vectors import dot, norm, quat, sub, up_of, vec

BINS, BIN_TIME = 200, 0.1  # from the first lift-off on
COLUMNS = 8
SCALES = record(sums=("f8", (BINS, COLUMNS)), began=NUMBER, filled=INDEX)

SURELY_FREE = 0.03  # m of slack, or of a load's height
FEWEST = 5  # bins with the load, and without
NOISE = 0.05  # m/s^2 in a bin
DRAUGHT_TIME, LEAST_DRAUGHT = 1.5, 0.03  # s and m/s^2


@kernel
def record_weights(
    now: float, fleet: Rows, scales: Rows, states: Rows, histories: Rows, estimates: Rows
) -> None:
    for index in range(len(fleet)):
        own, vehicle, estimate = scales[index], fleet[index], estimates[index]
        sensed, fresh = states[index]["vehicle"], estimate["telemetry_age"] == 0.0
        if not (vehicle["has_load"] and estimate["airborne"] and fresh):
            continue
        own["began"] = own["began"] or now
        slot = int((now - own["began"]) / BIN_TIME)
        if slot >= BINS or estimate["faults"] or estimate["tracking"] != Tracking.TRACKED:
            continue
        up = up_of(quat(estimate["attitude"]))
        felt = sensed["specific_force"][2] - dot(vec(sensed["kalman"]["mean"][BIAS]), up)
        asked = asked_thrust(histories[index], vehicle, sensed["telemetry_stamp"] - FELT_AFTER)[1]
        reach = norm(sub(vec(estimate["position"]), vec(estimate["load_position"])))
        values = (
            1.0,
            felt,
            asked / GRAVITY,
            estimate["tension"] / vehicle["load_ratio"],
            estimate["position"][2] - estimate["surface"] - vehicle["standing_height"],
            dot(vec(estimate["velocity"]), up),
            reach + estimate["load_height"],
            estimate["load_height"],
        )
        for column in range(COLUMNS):
            own["sums"][slot, column] += values[column]
        own["filled"] = slot + 1


def weigh(scales: Row, stated: Row, cable: float, gustiness: float) -> tuple[float, float] | None:
    """The load's mass over the stated one, if the motors give the stated thrust, and its error."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import least_squares

    slots = np.flatnonzero(scales["sums"][: scales["filled"], 0])
    if len(slots) < 2 * FEWEST:
        return None
    sums, t = scales["sums"][slots], BIN_TIME * slots
    felt, asked, pull, height, climb, reach, lift = (sums[:, 1:] / sums[:, :1]).T
    free = reach < cable - SURELY_FREE
    laden = (reach > cable + SURELY_FREE) & (lift > SURELY_FREE) & (pull > 0.0)
    used = (free | laden) & (height > 0.3 * stated["arm"]) & (asked > 0.3)
    if min((used & free).sum(), (used & laden).sum()) < FEWEST:
        return None
    rotor = max(stated["radius"] - stated["arm"], 0.2 * stated["arm"])
    nearness = (0.25 * rotor / (height.clip(0.0) + max(rotor, stated["standing_height"]))) ** 2
    trimmed = BIN_TIME * np.cumsum((asked - felt / GRAVITY) * (height > HOVER_ESTIMATOR_FROM))
    change, px4 = np.gradient(asked, t), float(stated["is_px4"])
    # Gain, load ratio, thrust's power, ground effect, hover estimator's rate, lag and drag.
    ratio, gain = stated["load_ratio"], stated["thrust_gain"]
    guess = np.array([gain, ratio, 1.0 + 0.3 * px4, 2.0, 0.5 * px4, 0.0, stated["drag"]])
    doubts = np.array([0.3, 0.4 * ratio, 0.01 + 0.3 * px4, 2.0, 1e-6 + 0.4 * px4, 0.04, 0.1])
    draught = max(0.5 * gustiness, LEAST_DRAUGHT**2)
    apart = np.abs(t[used, None] - t[used])
    noise = NOISE**2 + (0.02 * GRAVITY * change[used]) ** 2
    root = np.linalg.cholesky(draught * np.exp(-apart / DRAUGHT_TIME) + np.diag(noise))

    def residuals(steps: Array) -> Array:
        gain, ratio, power, ground, rate, lag, drag = guess + doubts * steps
        effort = (asked - lag * change).clip(0.1) * np.exp(rate * trimmed)
        thrust = GRAVITY * gain * effort**power * (1.0 + ground * nearness)
        errors = felt - thrust + ratio * pull * laden + drag * climb
        return np.append(solve_triangular(root, errors[used], lower=True), steps)

    fit = least_squares(residuals, np.zeros(len(guess)), loss="soft_l1", f_scale=2.0)
    found, covariance = guess + doubts * fit.x, np.linalg.inv(fit.jac.T @ fit.jac)
    return float(found[1] / ratio * gain / found[0]), math.sqrt(covariance[1, 1])
