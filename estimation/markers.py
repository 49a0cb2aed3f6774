"""How far above a vehicle's centre the tracker's point is.

As the vehicle tilts, that point is swung sideways by an acceleration that the accelerometer, at the
centre, does not feel. A controller that takes it for the centre's oscillates, and flies too low.
"""

from estimation.regression import REGRESSION, STAGES, pass_through, regress, varying
from flight.kernel import kernel
from flight.records import NUMBER, Array, Row, record
from flight.vectors import Quat, Vec, clip, rotate, up_of

MARKERS = record(fit=REGRESSION, since=NUMBER, position=STAGES, tilt=STAGES, force=STAGES)

BANDWIDTH = 14.0  # rad/s
MEAN_TIME = 0.25  # s
LONGEST_GAP = 0.06  # s
STILL = 0.5  # rad/s^2 of tilting, below which it is mostly the tracker's noise
NOISE = 0.002  # (m/s^2)^2 s
HIGHEST = 0.7  # arms


@kernel
def guess_height(markers: Row, vehicle: Row, over_surface: float) -> None:
    """What a parked vehicle stands too high by is its markers, a mat, or legs that are unstated."""
    excess = clip(over_surface - vehicle["standing_height"], 0.0, 0.4 * vehicle["arm"])
    markers["fit"]["value"] = excess if vehicle["standing_height"] else 0.7 * excess
    markers["fit"]["variance"] = (0.15 * vehicle["arm"]) ** 2


@kernel
def _second_derivative(stages: Array, axis: int) -> float:
    return BANDWIDTH**2 * (stages[0, axis] - 2.0 * stages[1, axis] + stages[2, axis])


@kernel
def learn_height(
    markers: Row, vehicle: Row, stamp: float, position: Vec, attitude: Quat, force: Vec
) -> None:
    """From a pose as the tracker gave it, and the accelerometer's newest sample."""
    fit, up, felt = markers["fit"], up_of(attitude), rotate(attitude, force)
    dt, fit["time"] = stamp - fit["time"], stamp
    if dt > LONGEST_GAP:
        markers["since"] = stamp
    gain = 1.0 if dt > LONGEST_GAP else BANDWIDTH * dt / (1.0 + BANDWIDTH * dt)
    pass_through(markers["position"], position[0], position[1], gain)
    pass_through(markers["tilt"], up[0], up[1], gain)
    pass_through(markers["force"], felt[0], felt[1], gain)
    age = stamp - markers["since"]
    slow = 1.0 if age < 2.0 * MEAN_TIME else dt / MEAN_TIME
    for axis in range(2):
        unfelt = _second_derivative(markers["position"], axis) - markers["force"][2, axis]
        unfelt = varying(markers["position"], axis, unfelt, slow)
        tilting = varying(markers["tilt"], axis, _second_derivative(markers["tilt"], axis), slow)
        if abs(tilting) > STILL:
            regress(fit, unfelt - fit["value"] * tilting, tilting, NOISE / dt)
    fit["value"] = clip(fit["value"], -HIGHEST * vehicle["arm"], HIGHEST * vehicle["arm"])
