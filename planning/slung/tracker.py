"""Makes a load follow its own motion: flatness through the vehicle's lag, and an LQR."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import GRAVITY, NUMBER, VECTOR, Array, Row, Rows, record
from flight.tracking import GAINS, LEASH, design_gains, effort_cost, lagged_model, regulator
from flight.vectors import ZERO, add, blend, dot, limit, put, scale, sub, vec
from planning.slung.flatness import Flat, flatten

TRACKER = record(
    gains=GAINS,
    on_load=("f8", (6,)),  # as `laden`, in metres of the load's offset; and then on a gust
    wind=VECTOR,  # the lasting part of the air's push on the load
    aside=VECTOR,  # m that this holds the load from under the vehicle
    softness=NUMBER,  # the share of `laden` in the gains
    lead=NUMBER,  # s from now for which the motion is wanted
)

# The cost of each error squared, where 1 m/s^2 of command costs 1.
LOAD_COSTS = (900.0, 40.0)  # position and velocity
VEHICLE_COSTS = (20.0, 8.0)
SATURATES = 3.0  # m/s^2 of feedback; stiff gains that saturate would keep a swing going
STIFFENING = 1.5  # s
GUST_TIME, WIND_TIME = 1.0, 2.5  # s


def _load_gains(vehicle: Row, period: float) -> Array:
    cable, ratio = vehicle["cable"], vehicle["load_ratio"]
    a, b = lagged_model(vehicle["lag"][0], cable, ratio)
    a, b = np.pad(a, (0, 1)), np.pad(b, ((0, 1), (0, 0)))
    # The estimate counts a gust's pull on the load as the vehicle's own, which it is not yet.
    a[1, 5], a[4, 5], a[5, 5] = -ratio, (1.0 + ratio) / cable, -1.0 / GUST_TIME
    states = np.eye(6)
    errors = np.vstack([states[:2] + cable * states[3:5], states[:2]])
    costs = errors.T @ np.diag(LOAD_COSTS + VEHICLE_COSTS) @ errors
    gains = regulator((a, b), costs, effort_cost(vehicle["link_delay"]), period)
    gains[3:5] /= cable
    return gains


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
    angle, stiff, soft = (
        estimate["ahead_swing"][axis] + estimate["rest_swing"][axis],
        own["on_load"],
        gains["laden"],
    )
    swing = math.sin(angle) + flat.up[axis]
    rate = math.cos(angle) * estimate["ahead_swing_rate"][axis] + flat.up_rate[axis]
    sudden, lead = estimate["load_gust"][axis], own["lead"]  # the state ahead knows nothing of it
    on_load = dot(vec(stiff), (error, speed, effort)) + stiff[5] * (gust + sudden)
    on_load += stiff[3] * (estimate["cable"] * swing + 0.5 * sudden * lead**2)
    on_load += stiff[4] * (estimate["cable"] * rate + sudden * lead)
    return on_load, dot(vec(soft), (error, speed, effort)) + soft[3] * swing + soft[4] * rate


@kernel
def _track(own: Row, motion: Array, vehicle: Row, estimate: Row, dt: float, wanted: Array) -> None:
    hangs, cable, rest = estimate["load_lifted"], estimate["cable"], estimate["rest_swing"]
    wind = scale((math.tan(rest[0]), math.tan(rest[1]), 0.0), GRAVITY)
    if estimate["tension"] > 0.0:  # at the floor no wind shows
        put(own["wind"], blend(vec(own["wind"]), wind, dt / WIND_TIME))
    lasting, ratio = vec(own["wind"]) if hangs else ZERO, estimate["load_ratio"] * hangs
    put(own["aside"], scale(lasting, cable / GRAVITY))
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
            self._trackers["on_load"][row] = _load_gains(fleet[row], period)
        self.lead: Array = self._trackers["lead"]
        self.lead[:] = fleet["delay"][:, 0]
        self.aside: Array = self._trackers["aside"]

    def follow(self, motions: Array, estimates: Rows) -> Array:
        """`motions` is shaped (vehicle, order, axis), and is for `lead` s from now."""
        wanted = np.empty((len(self._fleet), 3))
        _follow(self._trackers, motions, self._fleet, estimates, self._period, wanted)
        return wanted
