"""Attitude from the vehicle's own estimate, aligned with the tracker's.

The onboard attitude is in step with the accelerometer and outlives a tracking loss. The tracker
removes its slow errors. A tracked attitude far from it is a flipped marker fit, and is ignored.
"""

from flight.kernel import kernel
from flight.records import FLAG, NUMBER, QUATERNION, VECTOR, Row, record
from flight.vectors import (
    clip,
    compose,
    difference,
    inverse,
    norm,
    normalised,
    put,
    quat,
    scale,
    turned,
    vec,
)

ATTITUDE = record(
    attitude=QUATERNION,
    onboard=QUATERNION,
    onboard_rate=VECTOR,
    onboard_stamp=NUMBER,
    alignment=QUATERNION,  # turns the onboard attitude into the tracker's world
    tracker_stamp=NUMBER,
    has_onboard=FLAG,
    known=FLAG,
    flipped=FLAG,
)

ALIGNMENT_TIME = 0.2  # s
FLIP = 0.7  # rad of disagreement
TURN_RATE = 10.0  # rad/s that a vehicle may turn unseen between two stamps
IN_STEP = 0.03  # s between stamps over which the onboard rate is trusted
TOO_LATE = 0.12  # s by which a tracked attitude may trail and still align
ONBOARD_TIMEOUT = 0.05  # s by which the onboard attitude may trail the tracker's


@kernel
def observe_onboard(state: Row, telemetry: Row) -> None:
    onboard = normalised(quat(telemetry["attitude"]))
    if state["has_onboard"]:
        elapsed = telemetry["stamp"] - state["onboard_stamp"]
        put(state["onboard_rate"], scale(difference(quat(state["onboard"]), onboard), 1 / elapsed))
    put(state["onboard"], onboard)
    put(state["attitude"], compose(quat(state["alignment"]), onboard))
    state["onboard_stamp"] = telemetry["stamp"]
    state["has_onboard"] = state["known"] = True


@kernel
def observe_tracked(state: Row, pose: Row) -> None:
    tracked = normalised(quat(pose["attitude"]))
    elapsed = pose["stamp"] - state["tracker_stamp"]
    state["tracker_stamp"] = pose["stamp"]
    gap = pose["stamp"] - state["onboard_stamp"]
    if not state["has_onboard"] or gap > ONBOARD_TIMEOUT:
        turn = norm(difference(quat(state["attitude"]), tracked))
        state["flipped"] = state["known"] and turn > FLIP + TURN_RATE * elapsed
        if not state["flipped"]:
            put(state["attitude"], tracked)
            state["known"] = True
        return
    since = scale(vec(state["onboard_rate"]), max(gap, -IN_STEP))
    onboard = turned(quat(state["onboard"]), since)
    expected = compose(quat(state["alignment"]), onboard)
    error = difference(expected, tracked)
    state["flipped"] = norm(error) > FLIP + min(TURN_RATE * abs(gap), 1.0)
    if not state["flipped"] and gap > -TOO_LATE:
        gain = clip(elapsed / ALIGNMENT_TIME, 0.0, 0.2) * (1.0 if gap > -IN_STEP else 0.1)
        put(state["alignment"], compose(turned(expected, scale(error, gain)), inverse(onboard)))
