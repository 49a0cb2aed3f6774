"""Feeds poses and accelerometer samples to one vehicle's filter, and keeps bad ones out."""

import math

from estimation.attitude import ATTITUDE, observe_onboard, observe_tracked
from estimation.kalman import (
    ACCELERATION,
    BIAS,
    JERK_NOISE,
    KALMAN,
    POSITION,
    VELOCITY,
    combination,
    correct,
    position_at,
    predict,
    start,
    variance_of,
)
from estimation.markers import MARKERS, likely_height
from estimation.tuning import JUMP, JUMP_SIGMAS, OUTLIER, STILL, is_past
from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, NUMBER, VECTOR, Row, record
from flight.vectors import (
    UP,
    ZERO,
    Quat,
    Vec,
    add_scaled,
    blend,
    compose,
    dot,
    finite,
    inverse,
    norm,
    norm_xy,
    put,
    quat,
    rotate,
    scale,
    sub,
    up_of,
    vec,
)

VEHICLE = record(
    kalman=KALMAN,
    orientation=ATTITUDE,
    markers=MARKERS,
    marker_height=NUMBER,  # the one that the filter's position is corrected by
    specific_force=VECTOR,
    raw_position=VECTOR,  # the last pose, whether used or not
    raw_velocity=VECTOR,  # of poses that are refused
    raw_stamp=NUMBER,
    jump_offset=VECTOR,
    first_offset=VECTOR,  # of the track that is refused, when it began
    jump_stamp=NUMBER,
    pose_arrival=NUMBER,  # of the last one used
    regained=NUMBER,  # when the last gap ended
    confirmed=NUMBER,  # the stamp of the last pose that came well after a gap
    pose_latency=NUMBER,
    measured_acceleration=VECTOR,
    telemetry_stamp=NUMBER,
    telemetry_arrival=NUMBER,
    voltage=NUMBER,
    rest_height=NUMBER,
    tracked=FLAG,
    flown=FLAG,
    risen=FLAG,  # it has been seen well clear of the floor
    parked=FLAG,
    reporting=FLAG,
    repeating=FLAG,
    jumped=FLAG,
    reachable=FLAG,  # it could have got to that track while it was unseen
    doubted=FLAG,
)

ACCELEROMETER_FLOOR = 0.2  # m/s^2 of error from attitude, timing and the onboard filter
MODEL_NOISE = 0.7  # m/s^2 of error in the acceleration expected from commands alone
FEARED_LIFT = 0.35  # m/s^2 upwards that is assumed of it, so that its error makes no climb
UNLINKED_NOISE = 3.0  # m/s^2; a firmware on its own may hover, land or fall
VOLTAGE_TIME = 0.5  # s; smooths the sag of a manoeuvre
FOLLOW_JUMP_AFTER = 0.1  # s
UNFELT = (6.0, 1.5)  # m/s^2, level and vertical, that a wrong onboard attitude can hide
TRACK_SPEED = 8.0  # m/s at which a refused track can move against the prediction
ON_FLOOR = 0.03  # m from the height at rest
RISEN = 0.1  # m above it


@kernel
def _is_rotation(q: Quat) -> bool:
    # Some trackers report a hidden body with an all-zero quaternion. NaN fails this too.
    return abs(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3] - 1.0) < 0.1


@kernel
def _is_jump(
    state: Row, stamp: float, innovation: Vec, std: float, may_follow: bool, claimed: bool
) -> bool:
    """A track that begins with a leap stays refused, however uncertain the prediction becomes.

    One that the vehicle could have reached unseen is believed, unless another has `claimed` it.
    """
    moved, since = norm(sub(innovation, vec(state["jump_offset"]))), stamp - state["raw_stamp"]
    if not (state["jumped"] and moved < 0.5 * JUMP + TRACK_SPEED * min(since, 0.05)):
        gate = JUMP + JUMP_SIGMAS * std * (not claimed)
        reach = 0.5 * (stamp - state["confirmed"]) ** 2
        state["reachable"] = (
            norm_xy(innovation) < gate + UNFELT[0] * reach
            and abs(innovation[2]) < gate + UNFELT[1] * reach
        )
        state["jumped"], state["jump_stamp"] = norm(innovation) > gate, stamp
        put(state["first_offset"], innovation)
    put(state["jump_offset"], innovation)
    credible = may_follow or (state["reachable"] and not claimed)
    if state["jumped"] and credible and stamp - state["jump_stamp"] >= FOLLOW_JUMP_AFTER:
        state["jumped"], state["doubted"] = False, True
    return state["jumped"]


@kernel
def _is_stale(state: Row, position: Vec, innovation: Vec, tuning: Row, airborne: bool) -> bool:
    """Real poses are noisy, so an exact repeat is an old pose unless the body is at rest."""
    if position != vec(state["raw_position"]) or norm(innovation) < 2.0 * tuning["resolution"]:
        return False
    # Before its motors have run, any speed that it seems to have is the accelerometer's noise.
    if not (state["flown"] or airborne):
        return False
    # One that froze in flight does not become true when the vehicle lands somewhere else.
    if state["repeating"] and norm(innovation) > JUMP:
        return True
    # An impact can fall between the accelerometer's samples, and the filter then runs on.
    height = position[2] - state["marker_height"] - state["rest_height"]
    touched_down = state["risen"] and abs(height) < ON_FLOOR
    parked = not airborne and norm(vec(state["kalman"]["mean"][VELOCITY])) < STILL
    return not (touched_down or parked)


@kernel
def _take_position(state: Row, pose: Row, tuning: Row, airborne: bool, claimed: bool) -> bool:
    kalman, stamp, up = state["kalman"], pose["stamp"], up_of(quat(pose["attitude"]))
    position = add_scaled(vec(pose["position"]), up, -state["marker_height"])
    if not state["tracked"]:
        start(kalman, stamp, position)
        state["tracked"] = True
        return True
    expected, weights, spread = position_at(kalman, stamp)
    innovation = sub(position, expected)
    state["repeating"] = _is_stale(state, vec(pose["position"]), innovation, tuning, airborne)
    if state["repeating"]:
        return False
    variance = variance_of(kalman, weights) + spread
    may_follow = tuning["follow_jumps"] or not state["flown"]
    if _is_jump(
        state,
        stamp,
        innovation,
        math.sqrt(variance + tuning["position_noise"] ** 2),
        may_follow,
        claimed,
    ):
        return False

    speed = norm(vec(kalman["mean"][VELOCITY]))
    noise = tuning["position_noise"] ** 2 + (speed * tuning["timing_jitter"]) ** 2
    miss = dot(innovation, innovation)
    surprising = miss > OUTLIER * (variance + noise)
    if surprising and not state["doubted"]:
        state["doubted"] = True
        return False
    predict(kalman, stamp)
    if surprising:
        # Twice in a row is no outlier: the filter missed something, such as an impact.
        kalman["covariance"][POSITION, POSITION] += miss
        kalman["covariance"][VELOCITY, VELOCITY] += min(miss / 0.04**2, 1.0)
        kalman["covariance"][BIAS, BIAS] += 0.01
    state["doubted"] = False
    _, weights, spread = position_at(kalman, stamp)
    correct(kalman, weights, innovation, noise + spread)
    return True


@kernel
def _take_pose(state: Row, now: float, pose: Row, tuning: Row, aloft: bool, claimed: bool) -> None:
    if _take_position(state, pose, tuning, aloft, claimed):
        if now - state["pose_arrival"] > FOLLOW_JUMP_AFTER:
            state["regained"] = now
        elif now - state["regained"] > FOLLOW_JUMP_AFTER:  # the first may be of a reflection
            state["confirmed"] = pose["stamp"]
        state["pose_arrival"], state["pose_latency"] = now, now - pose["stamp"]
        observe_tracked(state["orientation"], pose)
        if not state["flown"]:
            state["rest_height"] = state["kalman"]["mean"][POSITION, 2]
        elif state["kalman"]["mean"][POSITION, 2] > state["rest_height"] + RISEN:
            state["risen"] = True
    velocity, dt = vec(state["kalman"]["mean"][VELOCITY]), pose["stamp"] - state["raw_stamp"]
    if state["jumped"] and pose["stamp"] > state["jump_stamp"]:
        step = scale(sub(vec(pose["position"]), vec(state["raw_position"])), 1.0 / dt)
        velocity = blend(vec(state["raw_velocity"]), step, min(dt / FOLLOW_JUMP_AFTER, 1.0))
    put(state["raw_velocity"], velocity)
    put(state["raw_position"], vec(pose["position"]))
    state["raw_stamp"] = pose["stamp"]


@kernel
def _take_telemetry(state: Row, now: float, telemetry: Row, tuning: Row) -> None:
    elapsed = telemetry["stamp"] - state["telemetry_stamp"]
    gain = min(elapsed / VOLTAGE_TIME, 1.0) if state["reporting"] else 1.0
    state["voltage"] += gain * (telemetry["voltage"] - state["voltage"])
    state["telemetry_stamp"], state["telemetry_arrival"] = telemetry["stamp"], now
    state["reporting"] = True
    put(state["specific_force"], vec(telemetry["specific_force"]))

    kalman, orientation = state["kalman"], state["orientation"]
    before = quat(orientation["attitude"])
    observe_onboard(orientation, telemetry)
    if not state["tracked"] or state["parked"]:
        return
    attitude = quat(orientation["attitude"])
    # The bias is fixed in the body, so in the world it turns with the vehicle.
    turn = compose(attitude, inverse(before))
    put(kalman["mean"][BIAS], rotate(turn, vec(kalman["mean"][BIAS])))
    measured = add_scaled(rotate(attitude, vec(telemetry["specific_force"])), UP, -GRAVITY)
    put(state["measured_acceleration"], sub(measured, vec(kalman["mean"][BIAS])))
    predict(kalman, telemetry["stamp"])
    noise = tuning["accelerometer_noise"] ** 2 + ACCELEROMETER_FLOOR**2
    noise += JERK_NOISE * (kalman["time"] - telemetry["stamp"])
    weights = (0.0, 0.0, 1.0, 1.0)
    correct(kalman, weights, sub(measured, combination(kalman, weights)), noise)


@kernel
def observe_vehicle(
    state: Row, now: float, pose: Row, telemetry: Row, tuning: Row, airborne: bool, claimed: bool
) -> None:
    """Take in whichever of the two is new and well formed, the older first.

    A pose is `claimed` if it is likelier another vehicle's.
    """
    new_pose = (
        pose["seen"]
        and (not state["tracked"] or pose["stamp"] > state["raw_stamp"])
        and finite(vec(pose["position"]))
        and is_past(pose["stamp"], now)
        and _is_rotation(quat(pose["attitude"]))
    )
    new_telemetry = (
        telemetry["received"]
        and (not state["reporting"] or telemetry["stamp"] > state["telemetry_stamp"])
        and finite(vec(telemetry["specific_force"]))
        and is_past(telemetry["stamp"], now)
        and math.isfinite(telemetry["voltage"])
        and _is_rotation(quat(telemetry["attitude"]))
    )
    telemetry_first = new_telemetry and telemetry["stamp"] <= pose["stamp"]
    if telemetry_first:
        _take_telemetry(state, now, telemetry, tuning)
    if new_pose:
        _take_pose(state, now, pose, tuning, airborne, claimed)
    if new_telemetry and not telemetry_first:
        _take_telemetry(state, now, telemetry, tuning)


@kernel
def coast(state: Row, t: float, commanded: Vec, link_up: bool) -> None:
    """With neither poses nor telemetry, go by what the commands should do, if they arrive."""
    expected, noise = (
        (add_scaled(commanded, UP, FEARED_LIFT), MODEL_NOISE) if link_up else (ZERO, UNLINKED_NOISE)
    )
    kalman = state["kalman"]
    predict(kalman, t)
    innovation = sub(expected, vec(kalman["mean"][ACCELERATION]))
    correct(kalman, (0.0, 0.0, 1.0, 0.0), innovation, noise**2)


@kernel
def park(state: Row, t: float) -> None:
    """A vehicle that came down unseen stays where it is, and dead reckoning would only drift."""
    kalman = state["kalman"]
    put(kalman["mean"][VELOCITY], ZERO)
    put(kalman["mean"][ACCELERATION], ZERO)
    kalman["time"] = max(kalman["time"], t)


@kernel
def move_centre(state: Row) -> None:
    """To where the markers' height, as it is known now, puts it."""
    change = likely_height(state["markers"]) - state["marker_height"]
    position, up = state["kalman"]["mean"][POSITION], up_of(quat(state["orientation"]["attitude"]))
    put(position, add_scaled(vec(position), up, -change))
    state["marker_height"] += change
    state["rest_height"] -= change
