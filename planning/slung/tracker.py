"""Makes a load follow its own motion: flatness through the vehicle's lag, and an LQR."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import GRAVITY, NUMBER, VECTOR, Array, Row, Rows, record
from flight.tracking import (
    GAINS,
    LEASH,
    LEVEL_COSTS,
    SWING_COSTS,
    design_gains,
    effort_cost,
    lagged_model,
    regulator,
)
from flight.vectors import ZERO, add, blend, clip, dot, limit, put, scale, sub, vec
from planning.slung.flatness import Flat, flatten

LENGTHS = (0.55, 0.7, 0.85, 1.0, 1.2, 1.45)  # of the stated cable, for each of which it has gains

TRACKER = record(
    gains=GAINS,
    # Stiff ones that hold the load, and soft ones that hold the vehicle and calm the load:
    # on position, velocity, acceleration, swing, swing rate and gust.
    table=("f8", (len(LENGTHS), 2, 6)),
    laden=("f8", (2, 6)),  # for the cable as it is
    wind=VECTOR,  # the lasting part of the air's push on the load
    aside=VECTOR,  # m that this holds the load from under the vehicle
    softness=NUMBER,  # the share of the soft gains
    lead=NUMBER,  # s from now for which the motion is wanted
)

# The cost of each error squared, where 1 m/s^2 of command costs 1.
LOAD_COSTS = (900.0, 40.0)  # position and velocity
VEHICLE_COSTS = (20.0, 8.0)
LIKELY_HOOK = 0.2  # of an arm's length, if none is stated
LONG_HOOK = 0.15  # of the cable; a longer one tilts the vehicle too much for stiff gains
SATURATES = 3.0  # m/s^2 of feedback; stiff gains that saturate would keep a swing going
STIFFENING = 1.5  # s
GUST_TIME, WIND_TIME = 1.0, 2.5  # s


def _laden_gains(vehicle: Row, length: float, period: float) -> Array:
    # A load swings from its hook, and gains for too long a pendulum are the ones that oscillate.
    cable = length - min(vehicle["hook"] or LIKELY_HOOK * vehicle["arm"], 0.5 * length)
    ratio, caution = vehicle["load_ratio"], effort_cost(vehicle["link_delay"])
    a, b = lagged_model(vehicle["lag"][0], cable, ratio)
    a, b = np.pad(a, (0, 1)), np.pad(b, ((0, 1), (0, 0)))
    # The estimate counts a gust's pull on the load as the vehicle's own, which it is not yet.
    a[1, 5], a[4, 5], a[5, 5] = -ratio, (1.0 + ratio) / cable, -1.0 / GUST_TIME
    states = np.eye(6)
    errors = np.vstack([states[:2] + cable * states[3:5], states[:2]])
    stiff = errors.T @ np.diag(LOAD_COSTS + VEHICLE_COSTS) @ errors
    soft = np.diag([*LEVEL_COSTS, *np.multiply(SWING_COSTS, cable**2), 0.0])
    gains = np.array([regulator((a, b), costs, caution, period) for costs in (stiff, soft)])
    gains[:, 3:5] *= length / cable  # the swing is measured from the centre
    return gains


@kernel
def _schedule(own: Row, length: float) -> None:
    row = 0
    while row < len(LENGTHS) - 2 and length > LENGTHS[row + 1]:
        row += 1
    share = clip((length - LENGTHS[row]) / (LENGTHS[row + 1] - LENGTHS[row]), 0.0, 1.0)
    for kind in range(2):
        for state in range(6):
            shorter, longer = own["table"][row, kind, state], own["table"][row + 1, kind, state]
            own["laden"][kind, state] = shorter + share * (longer - shorter)


@kernel
def _feedbacks(
    own: Row, flat: Flat, error: float, axis: int, estimate: Row, gust: float
) -> tuple[float, float]:
    """On one axis: that which holds the load, and that which holds the vehicle and calms it."""
    speed = estimate["ahead_velocity"][axis] - flat.velocity[axis]
    effort, gains = estimate["ahead_acceleration"][axis] - flat.effort[axis], own["gains"]
    if axis == 2 or not (estimate["load_lifted"] and estimate["tension"] > 0.0):
        plain = dot(vec(gains["level"] if axis < 2 else gains["vertical"]), (error, speed, effort))
        return plain, plain
    angle, sudden = (
        estimate["ahead_swing"][axis] + estimate["rest_swing"][axis],
        estimate["load_gust"][axis],
    )
    swing = math.sin(angle) + flat.up[axis]
    rate = math.cos(angle) * estimate["ahead_swing_rate"][axis] + flat.up_rate[axis]
    # The state ahead knows nothing of a sudden gust.
    surge, stiff, soft = sudden * own["lead"] / estimate["cable"], own["laden"][0], own["laden"][1]
    felt = (swing + 0.5 * surge * own["lead"], rate + surge, gust + sudden)
    return (
        dot(vec(stiff), (error, speed, effort)) + dot(vec(stiff[3:]), felt),
        dot(vec(soft), (error, speed, effort)) + dot(vec(soft[3:]), (swing, rate, gust)),
    )


@kernel
def _track(own: Row, motion: Array, vehicle: Row, estimate: Row, dt: float, wanted: Array) -> None:
    hangs, cable, rest = estimate["load_lifted"], estimate["cable"], estimate["rest_swing"]
    wind = scale((math.tan(rest[0]), math.tan(rest[1]), 0.0), GRAVITY)
    if estimate["tension"] > 0.0:  # at the floor no wind shows
        put(own["wind"], blend(vec(own["wind"]), wind, dt / WIND_TIME))
    lasting, ratio = vec(own["wind"]) if hangs else ZERO, estimate["load_ratio"] * hangs
    put(own["aside"], scale(lasting, cable / GRAVITY))
    if hangs:
        _schedule(own, cable / vehicle["cable"])
    delays = add(vec(vehicle["delay"]), vec(estimate["extra_delay"]))
    level = flatten(motion, delays[0] - own["lead"], cable, ratio, lasting)
    vertical = flatten(motion, delays[2] - own["lead"], cable, ratio, lasting)
    own["lead"], place = delays[0], (level.position[0], level.position[1], vertical.position[2])
    error, largest = limit(sub(vec(estimate["ahead_position"]), place), 2.0 * LEASH), 0.0
    for axis in range(3):
        flat = level if axis < 2 else vertical
        stiff, soft = _feedbacks(own, flat, error[axis], axis, estimate, wind[axis] - lasting[axis])
        largest = max(largest, abs(stiff) * (stiff != soft))
        effort, lag = flat.effort[axis], vehicle["lag"][axis] + own["gains"]["hold"]
        wanted[axis] = effort + lag * (flat.effort_rate[axis] + vehicle["drag"] * effort)
        wanted[axis] -= stiff + own["softness"] * (soft - stiff)
    needed = 1.0 - SATURATES / max(largest, SATURATES)
    own["softness"] = max(own["softness"] * (1.0 - dt / STIFFENING), min(1.5 * needed, 1.0))
    own["softness"] = max(
        own["softness"], clip(vehicle["hook"] / (LONG_HOOK * cable) - 1.0, 0.0, 1.0)
    )


@kernel
def _follow(
    trackers: Rows, motions: Array, fleet: Rows, estimates: Rows, dt: float, wanted: Array
) -> None:
    for index in range(len(fleet)):
        _track(trackers[index], motions[index], fleet[index], estimates[index], dt, wanted[index])


class LoadTracker:
    """With no load on its cable, a vehicle flies the cable's free end."""

    def __init__(self, fleet: Rows, period: float) -> None:
        self._fleet, self._period = fleet, period
        self._trackers: Rows = np.zeros(len(fleet), TRACKER)
        self._trackers["gains"] = design_gains(fleet, period)
        for row in np.flatnonzero(fleet["has_load"]).tolist():
            lengths = fleet["cable"][row] * np.array(LENGTHS)
            self._trackers["table"][row] = [
                _laden_gains(fleet[row], each, period) for each in lengths
            ]
        self.lead: Array = self._trackers["lead"]
        self.lead[:] = fleet["delay"][:, 0]
        self.aside: Array = self._trackers["aside"]

    def follow(self, motions: Array, estimates: Rows) -> Array:
        """`motions` is shaped (vehicle, order, axis), and is for `lead` s from now."""
        wanted = np.empty((len(self._fleet), 3))
        _follow(self._trackers, motions, self._fleet, estimates, self._period, wanted)
        return wanted
