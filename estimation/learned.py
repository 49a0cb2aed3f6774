"""What a flight has shown of a vehicle, beside what the mission says of it."""

import math
from typing import NamedTuple

from estimation.kalman import BIAS
from flight.records import GRAVITY, Row

SHORTEST = 0.3  # s of flight that a weight is taken from
LEAST_ERROR = 0.01  # of the weight
ROUGH = 0.15  # of a load's mass, where only the filter has it


class Fitted(NamedTuple):
    value: float
    error: float  # a standard error, which knows nothing of a wrong model

    def differs(self, stated: float, least: float) -> bool:
        return abs(self.value - stated) > max(least, 2.5 * self.error)


class Learned(NamedTuple):
    """The first four are the truth over what is stated."""

    thrust: Fitted  # over its weight
    horizontal_lag: Fitted
    vertical_lag: float  # good enough to fly on, but gusts bias it
    load_mass: Fitted | None  # over the vehicle's mass; None until it has been lifted
    cable: float | None  # m
    marker_height: Fitted  # m
    body_tilt: float  # rad between the tracker's up and the accelerometer's
    trim: tuple[float, float]  # m/s^2 towards x and y, with any steady wind


def _weigh(learned: Row, vehicle: Row, stated: Row) -> tuple[Fitted, Fitted | None]:
    """By the thrust that holding its height took, which needs no model of lag or curve."""
    (time, felt, asked, _), (laden_time, laden_felt, laden_asked, pull) = learned["sums"].tolist()
    gust = math.sqrt(0.5 * learned["gustiness"]) / GRAVITY  # of one that lasts a second
    errors = [LEAST_ERROR + gust / math.sqrt(max(0.5 * each, 1.0)) for each in (time, laden_time)]
    thrust = Fitted(float(vehicle["thrust_gain"] / stated["thrust_gain"]), math.inf)
    if time > SHORTEST:
        thrust = Fitted(felt / asked, errors[0])
    if not (ratio := float(stated["load_ratio"])):
        return thrust, None
    load = Fitted(float(vehicle["load_ratio"]) / ratio, ROUGH + math.hypot(*errors) / ratio)
    if min(time, laden_time) > SHORTEST and not stated["is_px4"]:  # whose thrust is not straight
        load = Fitted(
            (thrust.value * laden_asked - laden_felt) / pull / ratio, math.hypot(*errors) / ratio
        )
    return thrust, load


def learned_of(state: Row, vehicle: Row, stated: Row) -> Learned:
    learned, load, sensed = state["learned"], state["load"], state["vehicle"]
    (thrust, load_mass), (level, _, vertical) = (
        _weigh(learned, vehicle, stated),
        vehicle["lag_scale"].tolist(),
    )
    return Learned(
        thrust,
        Fitted(level, level * math.sqrt(learned["tilt_lag"]["variance"] or math.inf)),
        vertical,
        load_mass if load["measured"] else None,
        float(load["length"]) if load["measured"] else None,
        Fitted(float(sensed["marker_height"]), math.sqrt(sensed["markers"]["variance"])),
        math.hypot(*sensed["kalman"]["mean"][BIAS, :2]) / GRAVITY,
        tuple(learned["trim"][:2].tolist()),
    )
