"""How far above a vehicle's centre the tracker's point is.

As the vehicle tilts, that point is swung sideways by an acceleration that the accelerometer, at the
centre, does not feel. A controller that takes it for the centre's oscillates, and flies too low.
"""

from flight.kernel import kernel
from flight.records import NUMBER, Array, Row, record
from flight.vectors import Quat, Vec, clip, rotate, up_of

_STAGES = ("f8", (4, 2))  # of three low-pass filters in series and a slow mean, on x and y
MARKERS = record(
    height=NUMBER,
    room=NUMBER,  # m by which it stood higher than its airframe says
    variance=NUMBER,
    time=NUMBER,
    since=NUMBER,
    position=_STAGES,
    tilt=_STAGES,
    force=_STAGES,
)

BANDWIDTH = 14.0  # rad/s
MEAN_TIME = 0.25  # s
LONGEST_GAP = 0.06  # s
STILL = 0.5  # rad/s^2 of tilting, below which it is mostly the tracker's noise
NOISE = 0.002  # (m/s^2)^2 s
FIT_ERROR = 0.015  # m
HIGHEST = 0.7  # arms


@kernel
def likely_height(markers: Row) -> float:
    """The fit, but only clear evidence takes it beyond what the parked vehicle left room for."""
    height, room = markers["height"], markers["room"]
    beyond = height - clip(height, min(room, 0.0), max(room, 0.0))
    return height - clip(beyond, -FIT_ERROR, FIT_ERROR)


@kernel
def guess_height(markers: Row, vehicle: Row, over_surface: float) -> None:
    """What a parked vehicle stands too high by is its markers, a mat, or legs that are unstated."""
    excess = clip(over_surface - vehicle["standing_height"], 0.0, 0.4 * vehicle["arm"])
    markers["height"] = excess if vehicle["standing_height"] else 0.7 * excess
    markers["room"] = over_surface - vehicle["standing_height"]
    markers["variance"] = (0.15 * vehicle["arm"]) ** 2


@kernel
def _pass_through(stages: Array, x: float, y: float, gain: float) -> None:
    """A gain of 1 starts the chain anew."""
    for stage in range(3):
        x = stages[stage, 0] = stages[stage, 0] + gain * (x - stages[stage, 0])
        y = stages[stage, 1] = stages[stage, 1] + gain * (y - stages[stage, 1])


@kernel
def _varying(stages: Array, axis: int, value: float, gain: float) -> float:
    """`value` without its slow mean."""
    stages[3, axis] += gain * (value - stages[3, axis])
    return value - stages[3, axis]


@kernel
def _second_derivative(stages: Array, axis: int) -> float:
    return BANDWIDTH**2 * (stages[0, axis] - 2.0 * stages[1, axis] + stages[2, axis])


@kernel
def learn_height(
    markers: Row, vehicle: Row, stamp: float, position: Vec, attitude: Quat, force: Vec
) -> None:
    """From a pose as the tracker gave it, and the accelerometer's newest sample."""
    up, felt = up_of(attitude), rotate(attitude, force)
    dt, markers["time"] = stamp - markers["time"], stamp
    if dt > LONGEST_GAP:
        markers["since"] = stamp
    gain = 1.0 if dt > LONGEST_GAP else BANDWIDTH * dt / (1.0 + BANDWIDTH * dt)
    _pass_through(markers["position"], position[0], position[1], gain)
    _pass_through(markers["tilt"], up[0], up[1], gain)
    _pass_through(markers["force"], felt[0], felt[1], gain)
    age = stamp - markers["since"]
    slow = 1.0 if age < 2.0 * MEAN_TIME else dt / MEAN_TIME
    for axis in range(2):
        unfelt = _second_derivative(markers["position"], axis) - markers["force"][2, axis]
        unfelt = _varying(markers["position"], axis, unfelt, slow)
        tilting = _varying(markers["tilt"], axis, _second_derivative(markers["tilt"], axis), slow)
        if abs(tilting) > STILL:
            gain = markers["variance"] * tilting / (NOISE / dt + markers["variance"] * tilting**2)
            markers["height"] += gain * (unfelt - markers["height"] * tilting)
            markers["variance"] *= 1.0 - gain * tilting
    markers["height"] = clip(markers["height"], -HIGHEST * vehicle["arm"], HIGHEST * vehicle["arm"])
