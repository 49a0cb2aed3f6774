"""What a flight has shown of a vehicle, beside what the mission says of it."""

import math
from typing import NamedTuple

from estimation.kalman import BIAS
from estimation.weighing import weigh
from flight.records import GRAVITY, Row

SHORTEST = 0.3  # s of flight that a weight is taken from
LEAST_ERROR = 0.01  # of the weight
ROUGH = 0.3  # of a load's mass, where only the filter has it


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
    load_mass: Fitted | None  # None until it has been lifted
    cable: float | None  # m
    marker_height: Fitted  # m
    body_tilt: float  # rad between the tracker's up and the accelerometer's
    trim: tuple[float, float]  # m/s^2 towards x and y, with any steady wind


def _thrust(learned: Row, vehicle: Row, stated: Row) -> Fitted:
    """By what holding its height took with no load, which needs no model of lag or curve."""
    time, felt, asked = learned["sums"].tolist()
    if time <= SHORTEST:
        return Fitted(float(vehicle["thrust_gain"] / stated["thrust_gain"]), math.inf)
    gust = math.sqrt(0.5 * learned["gustiness"]) / GRAVITY  # of one that lasts a second
    return Fitted(felt / asked, LEAST_ERROR + gust / math.sqrt(max(0.5 * time, 1.0)))


def learned_of(state: Row, vehicle: Row, stated: Row, scales: Row | None) -> Learned:
    learned, load, sensed = state["learned"], state["load"], state["vehicle"]
    thrust, (level, _, vertical) = _thrust(learned, vehicle, stated), vehicle["lag_scale"].tolist()
    load_mass = None
    if load["measured"] and scales is not None:
        rough = float(vehicle["load_ratio"] / stated["load_ratio"]) / thrust.value, ROUGH
        load_mass = Fitted(*weigh(scales, stated, load["length"], learned["gustiness"]) or rough)
    return Learned(
        thrust,
        Fitted(level, level * math.sqrt(learned["tilt_lag"]["variance"] or math.inf)),
        vertical,
        load_mass,
        float(load["length"]) if load["measured"] else None,
        Fitted(float(sensed["marker_height"]), math.sqrt(sensed["markers"]["variance"])),
        math.hypot(*sensed["kalman"]["mean"][BIAS, :2]) / GRAVITY,
        tuple(learned["trim"][:2].tolist()),
    )
