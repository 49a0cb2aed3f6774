"""What a flight has shown of a vehicle, beside what the mission says of it."""

import math
from typing import NamedTuple

from estimation.forces import LAG, LOAD_RATIO
from estimation.kalman import BIAS
from flight.records import GRAVITY, Row


class Fitted(NamedTuple):
    value: float
    error: float  # a standard error, which knows nothing of a wrong model

    def differs(self, stated: float, least: float) -> bool:
        return abs(self.value - stated) > max(least, 2.5 * self.error)


class Learned(NamedTuple):
    """The first four are the truth over what is stated."""

    thrust: Fitted  # over its weight
    horizontal_lag: Fitted
    vertical_lag: Fitted
    load_mass: Fitted | None  # over the vehicle's mass; None until it has been lifted
    cable: float | None  # m
    marker_height: Fitted  # m
    body_tilt: float  # rad between the tracker's up and the accelerometer's
    trim: tuple[float, float]  # m/s^2 towards x and y, with any steady wind


def learned_of(state: Row, vehicle: Row, stated: Row) -> Learned:
    learned, load, sensed = state["learned"], state["load"], state["vehicle"]
    variances, markers = learned["forces"]["covariance"].diagonal(), sensed["markers"]
    gain, ratio, (level, _, vertical) = (
        stated["thrust_gain"],
        stated["load_ratio"],
        vehicle["lag_scale"],
    )

    def fitted(value: float, variance: float, over: float = 1.0) -> Fitted:
        return Fitted(float(value / over), math.sqrt(max(variance, 0.0)) / float(over))

    lifted = bool(stated["has_load"] and load["measured"])
    return Learned(
        fitted(learned["low_gain"] or vehicle["thrust_gain"], learned["low_variance"], gain),
        fitted(level, level**2 * learned["tilt_lag"]["variance"]),
        fitted(vertical, vertical**2 * variances[LAG]),
        fitted(vehicle["load_ratio"], variances[LOAD_RATIO], ratio) if lifted else None,
        float(load["length"]) if lifted else None,
        fitted(sensed["marker_height"], markers["variance"]),
        math.hypot(*sensed["kalman"]["mean"][BIAS, :2]) / GRAVITY,
        tuple(learned["trim"][:2].tolist()),
    )
