"""Learns each vehicle in flight, and keeps its row of the fleet up to date.

Controllers go on using the stated time constants: `shaping` makes the true ones act like them.
"""

import math

from estimation.disturbance import DISTURBANCE, update_mean, update_spread
from estimation.forces import (
    CURVE,
    FORCES,
    GAIN,
    LAG,
    LOAD_RATIO,
    begin,
    bound,
    external,
    observe_forces,
)
from estimation.load import OFF_FLOOR, Motion, hanging, load_after, motion_after, tension
from estimation.markers import learn_height
from estimation.prediction import net_acceleration
from estimation.response import asked_thrust
from estimation.tilt_lag import TILT_LAG, observe_tilt
from estimation.vehicle import move_centre
from flight.actuation import true_thrust
from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, NUMBER, VECTOR, Row, Tracking, record
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add,
    add_scaled,
    blend,
    norm,
    norm_xy,
    put,
    quat,
    scale,
    sub,
    turned,
    unit,
    up_of,
    vec,
)
from flight.vehicles import SURELY_SLACK, USABLE_THRUST, set_limits

ADAPTATION = record(
    forces=FORCES,
    tilt_lag=TILT_LAG,
    disturbance=DISTURBANCE,
    last_velocity=VECTOR,
    last_felt=VECTOR,
    unfelt=VECTOR,
    last_time=NUMBER,
    last_tick=NUMBER,
    sums=VECTOR,  # with no load: time, and the integrals of lift felt and of lift asked for
    highest=NUMBER,  # m under its legs, in this flight
    gustiness=NUMBER,  # its mean
    trim=VECTOR,  # the disturbance in free flight
    measuring=FLAG,
    measuring_seen=FLAG,
    been_clear=FLAG,
    been_high=FLAG,  # so that PX4 has changed its hover thrust
    weighable=FLAG,
)

FELT_AFTER = 0.01  # s by which the accelerometer's filters delay it
UNFELT_TIME = 0.15  # s
GROUND_EFFECT = 0.1  # variance in a second of the thrust's gain, near the ground
CLEAR = 0.1  # m under its legs, beyond the length of an arm
FRESH = 0.05  # s of age in telemetry
LATE = 0.03  # s by which telemetry trails the poses
NEARLY_TAUT = 0.03  # m
PRESSING = 0.4  # m/s^2 upwards that the commands should give
STALLED = 0.05  # m/s
SLIDING = 0.1  # m/s
SKIDDING = 0.7  # m/s; wind alone can push it along the floor
HOPPED = 0.35  # m, under which a gust can bring it down again
BROKEN_HASTE = 6.0
TAUT_AFTER = 0.15  # s of being held down
RAISE_AFTER = 0.35  # s of the same; PX4 ramps its thrust for so long
RAISE_RATE = 0.25  # 1/s at which thrust then grows
HOVER_ESTIMATOR_FROM, HOVER_ESTIMATOR_DRIFT = 1.0, 0.05**2  # m, and variance in a second
GUST_MEMORY = 3.0  # s


@kernel
def begin_flight(learned: Row, stated: Row) -> None:
    begin(learned["forces"], stated)
    wind, learned["been_clear"], learned["highest"] = learned["disturbance"], False, 0.0
    put(wind["mean"], ZERO)
    put(wind["recent"], ZERO)
    wind["window"] = wind["manoeuvring"] = 0.0
    put(learned["tilt_lag"]["trim"], (0.0, 0.0))


@kernel
def _may_drag(load: Row, position: Vec) -> bool:
    """Whether the floor may take part of the load's weight, so that the pull is unknown."""
    at = vec(load["position"])
    taut_from = load["length"] - NEARLY_TAUT if load["measured"] else SURELY_SLACK * load["length"]
    seen_clear = load["measured"] and not load["unmarked"]
    low = at[2] < load["rest_height"] + (2.0 * OFF_FLOOR if seen_clear else NEARLY_TAUT)
    return load["tracked"] and not load["dropped"] and low and norm(sub(at, position)) > taut_from


@kernel
def feels_load(load: Row, position: Vec) -> bool:
    reach = norm(sub(vec(load["position"]), position))
    return hanging(load) or (_may_drag(load, position) and reach > 0.84 * load["length"])


@kernel
def _pulls(load: Row, motion: Motion, t: float, expected: Vec) -> tuple[Vec, Vec]:
    """At the time of the vehicle's `motion`: with its acceleration, and with the `expected` one."""
    if not hanging(load):
        return ZERO, ZERO
    at, moving = load_after(load, motion_after(motion, load["time"] - t), t - load["time"])
    offset, relative, wind = sub(at, motion[0]), sub(moving, motion[1]), vec(load["wind"])
    measured = tension(offset, relative, sub(motion[2], wind))
    x, y, z = tension(offset, relative, sub(expected, wind))
    # With no marker the swing is inferred from the level pull, so that cannot weigh the load too.
    return measured, (0.0, 0.0, z) if load["unmarked"] else (x, y, z)


@kernel
def _measure(
    state: Row, motion: Motion, history: Row, vehicle: Row, stated: Row, estimate: Row, sound: bool
) -> None:
    """The accelerometer is quick, and the change in velocity takes out its slow errors."""
    learned, sensed, load = state["learned"], state["vehicle"], state["load"]
    t, before = sensed["kalman"]["time"], vec(learned["last_velocity"])
    # The filter's acceleration trails as its telemetry does, so a late one counts at its own time.
    late = t - sensed["telemetry_stamp"] > LATE and estimate["telemetry_age"] < 2.0 * FRESH
    if late:
        at, moving, _ = motion_after(motion, sensed["telemetry_stamp"] - t)
        t, motion = sensed["telemetry_stamp"], (at, moving, vec(sensed["measured_acceleration"]))
    dt = t - learned["last_time"]
    if dt <= 0.0:
        return
    # Blind, it still feels the air. Without that, a wake that it has left would be flown against.
    seen = estimate["tracking"] == Tracking.TRACKED
    free = estimate["airborne"] and (seen or estimate["telemetry_age"] < FRESH)
    free &= learned["last_tick"] >= state["obeys_from"]  # or a lost command would read as a push
    if free and learned["measuring"]:
        middle, speed = t - FELT_AFTER, motion[1]
        unfelt = sub(
            scale(sub(motion[1], before), 1.0 / dt),
            blend(vec(learned["last_felt"]), motion[2], 0.5),
        )
        unfelt = unfelt if seen and not late and learned["measuring_seen"] else ZERO
        put(learned["unfelt"], blend(vec(learned["unfelt"]), unfelt, min(dt / UNFELT_TIME, 1.0)))
        change = add(motion[2], vec(learned["unfelt"]))
        expected = net_acceleration(history, vehicle, estimate, middle, speed)
        pulls = _pulls(
            load, (motion_after(motion, -FELT_AFTER)[0], speed, change), middle, expected
        )
        resisted = add_scaled(scale(speed, vehicle["drag"]), UP, GRAVITY)
        felt, thrust = add_scaled(change, resisted, 1.0), asked_thrust(history, vehicle, middle)
        axes = 2 if _may_drag(load, motion[0]) else 3
        learns = sound and estimate["telemetry_age"] == 0.0
        trim = learned["tilt_lag"]["trim"]
        up = unit(add(thrust[0], (trim[0], trim[1], 0.0)))
        if estimate["telemetry_age"] < FRESH:  # so that an error in the lag is not taken for wind
            orientation = sensed["orientation"]
            turn = scale(vec(orientation["onboard_rate"]), middle - orientation["onboard_stamp"])
            up = up_of(turned(quat(orientation["attitude"]), turn))
        observe_forces(learned["forces"], vehicle, felt, (up, thrust[1]), pulls, axes, learns, dt)
        if axes == 3:
            passive = add_scaled(resisted, pulls[0], -stated["load_ratio"])
            if estimate["telemetry_age"] == 0.0:
                up, asked = asked_thrust(history, vehicle, sensed["telemetry_stamp"])
                sample = add_scaled(vec(sensed["measured_acceleration"]), passive, 1.0)
                sample = add_scaled(sample, up, -stated["thrust_gain"] * asked)
                update_spread(learned["disturbance"], sample, dt)
            given = scale(thrust[0], stated["thrust_gain"] * thrust[1])
            if sound and learned["weighable"] and not hanging(load):
                put(learned["sums"], add_scaled(vec(learned["sums"]), (1.0, felt[2], given[2]), dt))
            residual = sub(add_scaled(change, passive, 1.0), given)
            update_mean(learned["disturbance"], residual, given, dt)
    learned["measuring"], learned["measuring_seen"], learned["last_time"] = (
        free,
        seen and not late,
        t,
    )
    put(learned["last_velocity"], motion[1])
    put(learned["last_felt"], motion[2])


@kernel
def _push_harder(state: Row, estimate: Row, dt: float) -> None:
    """While the floor holds the vehicle or its load, nothing is measured, so thrust is raised."""
    mean, load, position = (
        state["learned"]["forces"]["mean"],
        state["load"],
        vec(estimate["position"]),
    )
    tied = estimate["airborne"] and _may_drag(load, position) and not load["let_go"]
    velocity, seen = vec(estimate["velocity"]), estimate["tracking"] == Tracking.TRACKED
    hauling = estimate["load_lifted"] and not (hanging(load) or load["carried"])
    pressing = (
        state["powered"] and seen and (hauling or estimate["ahead_acceleration"][2] > PRESSING)
    )
    pressing &= (tied and velocity[2] < STALLED) or not estimate["airborne"]
    pressing &= state["learned"]["last_tick"] >= state["obeys_from"]
    change = dt if pressing else -3.0 * dt
    if state["powered"] and seen and not estimate["airborne"]:
        # One that has come down again, or that skids, is broken, and more thrust would do harm.
        broken = state["learned"]["highest"] > HOPPED or norm_xy(velocity) > SKIDDING
        change, pressing = dt * (BROKEN_HASTE if broken else 1.0), pressing and not broken
    estimate["held_down"] = max(estimate["held_down"] + change, 0.0) * state["powered"]
    if not pressing:
        return
    patience = 2.0 * RAISE_AFTER if load["unmarked"] else TAUT_AFTER  # that is known by its tug
    if tied and estimate["held_down"] > patience and velocity[2] > -STALLED and not hanging(load):
        load["length"], load["measured"] = norm(sub(vec(load["position"]), position)), True
    if estimate["held_down"] > RAISE_AFTER:
        if tied:
            mean[LOAD_RATIO] += RAISE_RATE * dt * (1.0 + mean[LOAD_RATIO])
        else:
            sliding = norm_xy(velocity) > SLIDING  # so it is almost up, and must not linger
            mean[GAIN] -= RAISE_RATE * (1.0 + 2.0 * sliding) * dt * mean[GAIN]


@kernel
def _update_fleet(learned: Row, load: Row, vehicle: Row, stated: Row, dt: float) -> None:
    bound(learned["forces"], stated)
    mean = learned["forces"]["mean"]
    vehicle["thrust_gain"], vehicle["thrust_curve"] = mean[GAIN], mean[CURVE]
    vehicle["load_ratio"], vehicle["cable"] = mean[LOAD_RATIO], load["length"]
    set_limits(vehicle, mean[GAIN] / stated["thrust_gain"])
    # What presses it down may be a gain that is overrated, so the motors' reserve goes to that.
    reserve = (
        USABLE_THRUST * mean[GAIN] * vehicle["full_thrust"] / (1.0 + mean[LOAD_RATIO]) - GRAVITY
    )
    vehicle["max_up"] += max(min(-external(learned["forces"])[2], reserve - vehicle["max_up"]), 0.0)
    for axis in (0, 2):
        stretch = math.exp(mean[LAG] if axis else learned["tilt_lag"]["value"])
        link, steps = stated["link_delay"], max(dt, 1e-3) / stated["lag"][axis]
        vehicle["lag_scale"][axis] = stretch
        vehicle["delay"][axis] = link + stretch * (stated["delay"][axis] - link)
        vehicle["shaping"][axis] = math.expm1(-steps) / math.expm1(-steps / stretch)
    vehicle["lag_scale"][1], vehicle["delay"][1] = vehicle["lag_scale"][0], vehicle["delay"][0]
    vehicle["shaping"][1] = vehicle["shaping"][0]


@kernel
def _external(
    learned: Row, load: Row, history: Row, vehicle: Row, estimate: Row, now: float
) -> Vec:
    """The air, the tilt that was not asked for, and the pull of the wind on the load."""
    (up, asked), trim = asked_thrust(history, vehicle, now), learned["tilt_lag"]["trim"]
    unasked = sub(unit(add_scaled(up, (trim[0], trim[1], 0.0), up[2])), up)
    pushed = add_scaled(external(learned["forces"]), unasked, true_thrust(vehicle, asked))
    return add_scaled(pushed, vec(load["wind"]), vehicle["load_ratio"] * estimate["load_lifted"])


@kernel
def adapt(
    state: Row,
    now: float,
    motion: Motion,
    pose: Row,
    history: Row,
    vehicle: Row,
    stated: Row,
    estimate: Row,
    timely: bool,
) -> None:
    """The airframe is learned only from data that is sound and `timely`."""
    learned, sensed, load = state["learned"], state["vehicle"], state["load"]
    dt, learned["last_tick"] = min(now - learned["last_tick"], 0.1), now
    lowest = estimate["position"][2] - estimate["surface"] - stated["standing_height"]
    clear = lowest > stated["arm"] + CLEAR
    sound = timely and estimate["faults"] == 0 and estimate["telemetry_age"] < FRESH
    sound &= clear or not learned["been_clear"]  # on the way down, the floor may push at any moment
    sound &= estimate["tracking"] == Tracking.TRACKED
    sound &= estimate["airborne"] and not _may_drag(load, motion[0])
    _measure(state, motion, history, vehicle, stated, estimate, sound)
    if estimate["airborne"] and estimate["telemetry_age"] == 0.0:
        up = up_of(quat(sensed["orientation"]["attitude"]))
        observe_tilt(learned["tilt_lag"], history, stated, sensed["telemetry_stamp"], up, sound)
    if sound and estimate["pose_silence"] == 0.0 and vehicle["height_doubt"] == 0.0:
        seen = (vec(pose["position"]), quat(pose["attitude"]), vec(sensed["specific_force"]))
        learn_height(sensed["markers"], vehicle, pose["stamp"], seen[0], seen[1], seen[2])
        move_centre(sensed)
    _push_harder(state, estimate, dt)
    if load["tracked"] and not (
        hanging(load) or load["dropped"] or load["unmarked"] or load["let_go"]
    ):
        # A stall may have been a gust's doing, but a cable is no shorter than it has reached.
        reach = norm(sub(vec(load["position"]), vec(estimate["position"])))
        longest = load["length"] if load["carried"] else 1.15 * stated["cable"]
        load["length"] = max(load["length"], min(reach, longest))
    _update_fleet(learned, load, vehicle, stated, dt)

    learned["been_clear"] |= clear
    learned["highest"] = max(learned["highest"], lowest)
    learned["been_high"] |= stated["is_px4"] and lowest > HOVER_ESTIMATOR_FROM
    if estimate["airborne"] and not learned["been_clear"]:
        learned["forces"]["covariance"][GAIN, GAIN] += GROUND_EFFECT * dt
    if clear:
        put(learned["trim"], vec(learned["disturbance"]["mean"]))
        learned["gustiness"] += (
            dt / GUST_MEMORY * (learned["forces"]["gustiness"][0] - learned["gustiness"])
        )
    learned["weighable"] = lowest > 0.5 * stated["arm"] and not learned["been_high"]
    if stated["is_px4"] and lowest > HOVER_ESTIMATOR_FROM:
        learned["forces"]["covariance"][GAIN, GAIN] += HOVER_ESTIMATOR_DRIFT * dt
    put(estimate["external"], _external(learned, load, history, vehicle, estimate, now))
    put(estimate["extra_delay"], sub(vec(vehicle["delay"]), vec(stated["delay"])))
    put(estimate["disturbance"], vec(learned["disturbance"]["mean"]))
