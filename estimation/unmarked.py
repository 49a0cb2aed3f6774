"""Follows a load with no marker from the floor into the air and back, by what its vehicle feels."""

import math

from estimation.adaptation import FELT_AFTER
from estimation.carrying import publish_load
from estimation.forces import external
from estimation.kalman import ACCELERATION, POSITION, VELOCITY
from estimation.load import OFF_FLOOR, Motion, motion_after
from estimation.response import asked_thrust
from estimation.swing import (
    HOOK,
    LENGTH,
    SHARE,
    SWING,
    air_of,
    begin_swing,
    correct_swing,
    from_hook,
    predict_swing,
)
from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, NUMBER, PAIR, VECTOR, Row, Rows, record
from flight.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    blend,
    from_yaw,
    norm,
    norm_xy,
    put,
    quat,
    rotate,
    scale,
    sub,
    turned,
    up_of,
    vec,
    yaw_of,
)
from flight.vehicles import SURELY_SLACK, SURELY_TAUT

UNMARKED = record(
    swing=SWING,
    bias=VECTOR,  # of the accelerometer, in the body frame
    lay=VECTOR,  # where it was last at rest
    # The thrust that is not felt, after a quick and a slow low-pass filter.
    burden=PAIR,
    thrust=PAIR,  # that which is asked for, the same
    unrest=NUMBER,  # the variance of a tug: the quick burden less the slow one
    strongest_tug=NUMBER,
    slack_burden=NUMBER,
    leaving_tug=NUMBER,
    tugged_at=NUMBER,
    lifted_at=NUMBER,
    swings=FLAG,
    settled=FLAG,  # no later tug can be that of the lift-off
)

BURDEN_TIMES = (0.04, 0.3)  # s
BIAS_TIME = 0.3  # s
TUG, LEAST_TUG = 0.22, 0.36  # of the load's weight, and m/s^2
LOSS, LOSS_SIGMAS = 0.33, 5.5  # the same share, for a load that has fallen off
STUCK, LEAST_STUCK = 0.75, 1.25  # as TUG, for one that has not come off
UNREST_TIME = 2.0  # s
HIGH = 0.15  # m; a lower load may be touching down
THRUST_ERROR = 0.7  # of a quick change in thrust, by its curve and its lag
TUG_DELAY = 0.02  # s by which a tug is noticed late
STRAIGHT_UP = 0.3  # the sine of a cable's angle
MISPLACED, CABLE_DOUBT = 0.03, 0.025  # m
LEFT_BEHIND = 0.12  # m beyond the cable's length
SETTLING = 2.0  # s after lift-off
LONGEST_STEP = 0.03  # s
UNHEARD = 0.08  # s without telemetry
LEAST_NOISE = 0.1  # m/s^2
LEAST_GUSTINESS = 0.1  # (m/s^2)^2 / s


@kernel
def _place(own: Row, state: Row, vehicle: Row, estimate: Row, dt: float) -> None:
    """Until its vehicle first flies, it lies in front of that."""
    load, sensed = state["load"], state["vehicle"]
    heading = from_yaw(yaw_of(quat(estimate["attitude"])))
    x, y, _ = add(vec(estimate["position"]), rotate(heading, (vehicle["load_offset"], 0.0, 0.0)))
    load["surface"] = estimate["surface"]
    # It may be flat, or a ball.
    load["rest_height"] = load["surface"] + 0.5 * vehicle["load_radius"]
    put(load["position"], (x, y, load["rest_height"]))
    put(
        own["bias"],
        blend(vec(own["bias"]), vec(sensed["specific_force"]), min(dt / BIAS_TIME, 1.0)),
    )


@kernel
def _leave(own: Row, load: Row, tug: float, reach: float, weight: float) -> None:
    """A load that was let go of has stuck if there is a tug, and a burden that stays."""
    if reach < load["length"] - 0.4 * LEFT_BEHIND:
        own["slack_burden"], own["leaving_tug"] = own["burden"][1], 0.0
    elif not (load["dropped"] or own["swings"]):
        own["leaving_tug"] = max(own["leaving_tug"], tug)
        felt = own["leaving_tug"] + own["burden"][1] - own["slack_burden"]
        own["swings"] = reach > load["length"] and felt > max(STUCK * weight, LEAST_STUCK)
        load["dropped"] = reach > load["length"] + LEFT_BEHIND and not own["swings"]


@kernel
def _feel_tug(own: Row, load: Row, motion: Motion, vehicle: Row, stated: Row) -> None:
    """The cable is as long as the way to the load was at the strongest tug."""
    tug, way = own["burden"][0] - own["burden"][1], sub(motion[0], vec(own["lay"]))
    tug -= THRUST_ERROR * abs(own["thrust"][0] - own["thrust"][1])
    reach, least = norm(way), max(TUG * stated["load_ratio"] * GRAVITY, LEAST_TUG)
    climbs = motion[1][2] > 0.0 and norm_xy(way) < STRAIGHT_UP * reach
    # The thrust that answers a tug is felt as another, so a later one must be clearly stronger.
    since = load["time"] - own["tugged_at"]
    least = max(
        least, own["strongest_tug"] * (1.0 if since < 0.05 else 1.8 if since < 0.5 else 1.2)
    )
    if load["let_go"]:
        _leave(own, load, tug, reach, stated["load_ratio"] * GRAVITY)
    elif own["settled"]:
        return
    elif reach > SURELY_TAUT * stated["cable"]:
        load["measured"] = own["settled"] = True
    elif climbs and tug > least and reach > SURELY_SLACK * stated["cable"]:
        load["length"], load["measured"] = reach - TUG_DELAY * motion[1][2], True
        own["strongest_tug"], own["swings"], own["lifted_at"] = tug, False, 0.0
        own["tugged_at"] = load["time"]


@kernel
def _has_fallen(own: Row, load: Row, stated: Row, now: float, dt: float) -> bool:
    """By a jolt upwards that neither its thrust nor the usual gusts explain."""
    jolt = own["burden"][1] - own["burden"][0]
    least = max(
        LOSS * stated["load_ratio"] * GRAVITY, LOSS_SIGMAS * math.sqrt(own["unrest"]), LEAST_TUG
    )
    jolt -= math.copysign(
        min(THRUST_ERROR * abs(own["thrust"][0] - own["thrust"][1]), abs(jolt)), jolt
    )
    flown = now - own["lifted_at"]
    own["unrest"] += dt / UNREST_TIME * (min(jolt**2, least**2) - own["unrest"])
    if flown < 0.5 * SETTLING:
        own["unrest"] = (0.25 * LEAST_TUG) ** 2
    return jolt > least and flown > SETTLING and load["position"][2] > load["rest_height"] + HIGH


@kernel
def _swing(own: Row, state: Row, motion: Motion, ratio: float, dt: float, noise: float) -> None:
    """On by `dt`, to the time of `motion`. There is a new reading if `noise` is above zero."""
    load, sensed, swing = state["load"], state["vehicle"], own["swing"]
    orientation = sensed["orientation"]
    attitude, rates = quat(orientation["attitude"]), vec(orientation["onboard_rate"])
    gustiness = max(state["learned"]["gustiness"], LEAST_GUSTINESS)
    steps = math.ceil(dt / LONGEST_STEP)
    for step in range(steps):
        back = dt * ((step + 0.5) / steps - 1.0)
        then = turned(attitude, scale(rates, max(back, -LONGEST_STEP) - FELT_AFTER))
        predict_swing(swing, motion_after(motion, back), then, ratio, gustiness, dt / steps)
    attitude = turned(attitude, scale(rates, -FELT_AFTER))
    if noise:
        felt = sub(vec(sensed["specific_force"]), vec(own["bias"]))
        correct_swing(swing, motion, attitude, ratio, felt, noise**2)
    mean, up = swing["mean"], up_of(attitude)
    offset, moving = from_hook(mean, motion, up)
    x, y, z = add_scaled(offset, up, -mean[HOOK])
    if not own["strongest_tug"]:  # which would have measured it better than the swing's period
        load["length"] = mean[LENGTH] + mean[HOOK]
    z = -math.sqrt(max(load["length"] ** 2 - x * x - y * y, 0.0))
    put(load["position"], add(motion[0], (x, y, z)))
    put(load["velocity"], add(motion[1], moving))
    put(load["wind"], scale(air_of(mean), mean[SHARE]))


@kernel
def _lift_or_rest(own: Row, state: Row, motion: Motion, vehicle: Row, now: float) -> None:
    load = state["load"]
    at: Vec = vec(load["position"])
    if own["swings"] and at[2] <= load["rest_height"] and load["velocity"][2] < 0.0:
        own["swings"], own["settled"] = False, True
        put(load["position"], (at[0], at[1], load["rest_height"]))
        put(own["lay"], vec(load["position"]))
    elif not (own["swings"] or load["dropped"] or load["let_go"]):
        own["swings"] = load["measured"] and norm(sub(motion[0], at)) > load["length"]
    if own["swings"] and not own["lifted_at"]:
        wind = external(state["learned"]["forces"])
        doubt = CABLE_DOUBT if own["strongest_tug"] else 0.2 * load["length"]
        begin_swing(own["swing"], at, load["length"], (MISPLACED, doubt), vehicle, wind)
    own["lifted_at"] = (own["lifted_at"] or now) * own["swings"]


@kernel
def _feel(
    own: Row,
    state: Row,
    now: float,
    history: Row,
    vehicle: Row,
    stated: Row,
    estimate: Row,
    noise: float,
) -> None:
    load, sensed = state["load"], state["vehicle"]
    mean, new = sensed["kalman"]["mean"], estimate["telemetry_age"] == 0.0
    latest = (vec(mean[POSITION]), vec(mean[VELOCITY]), vec(mean[ACCELERATION]))
    t = (sensed["telemetry_stamp"] if new else now - UNHEARD) - FELT_AFTER
    motion, dt = motion_after(latest, t - sensed["kalman"]["time"]), t - load["time"]
    if not load["tracked"] and state["aloft"]:
        own["swings"], own["lifted_at"], own["settled"] = True, now + 1e-9, True
        begin_swing(
            own["swing"],
            motion[0],
            load["length"],
            (0.2 * load["length"], CABLE_DOUBT),
            vehicle,
            ZERO,
        )
        load["measured"], dt = True, 1e-3
    load["tracked"] = True
    if not (sensed["flown"] or state["aloft"]):
        _place(own, state, vehicle, estimate, max(dt, 0.0))
        put(own["lay"], vec(load["position"]))
        load["time"] = t
    elif dt > 0.0:
        load["time"] = t
        if new and history["count"]:
            # Not by the learned gain, whose changes would read as tugs.
            thrust = stated["thrust_gain"] * asked_thrust(history, vehicle, t)[1]
            burden = thrust - sensed["specific_force"][2]
            if own["swings"]:  # so that a manoeuvre is no tug
                burden -= (
                    stated["load_ratio"]
                    * (estimate["tension"] / vehicle["load_ratio"] - GRAVITY)
                    * (estimate["tension"] > 0.0)
                )
            for i in range(2):
                own["burden"][i] += min(dt / BURDEN_TIMES[i], 1.0) * (burden - own["burden"][i])
                own["thrust"][i] += min(dt / BURDEN_TIMES[i], 1.0) * (thrust - own["thrust"][i])
            if estimate["airborne"]:
                _feel_tug(own, load, motion, vehicle, stated)
        _lift_or_rest(own, state, motion, vehicle, now)
        if own["swings"]:
            ratio = math.sqrt(vehicle["load_ratio"] * stated["load_ratio"])  # both are rough
            _swing(own, state, motion, ratio, dt, math.hypot(noise, LEAST_NOISE) * new)
            if _has_fallen(own, load, stated, now, dt):
                load["dropped"], own["swings"] = True, False
        else:
            x, y, _ = add_scaled(vec(own["lay"]), vec(load["surface_velocity"]), dt)
            if load["position"][2] > load["rest_height"] + OFF_FLOOR:  # it has just fallen
                x, y, _ = vec(load["position"])
            put(own["lay"], (x, y, load["rest_height"]))
            put(load["position"], vec(own["lay"]))
            put(load["velocity"], vec(load["surface_velocity"]))
    publish_load(state, now, latest, vehicle, estimate)


@kernel
def feel_loads(
    now: float,
    fleet: Rows,
    stated: Rows,
    noise: float,
    unmarked: Rows,
    states: Rows,
    histories: Rows,
    estimates: Rows,
) -> None:
    for index in range(len(fleet)):
        state, estimate = states[index], estimates[index]
        if state["load"]["unmarked"] and estimate["tracked"]:
            own = (unmarked[index], state, now, histories[index], fleet[index], stated[index])
            _feel(*own, estimate, noise)
