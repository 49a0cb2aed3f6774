"""A Kalman filter of a hanging load, whose model is the pendulum under the moving vehicle."""

import math

from estimation.tuning import JUMP, JUMP_SIGMAS, OUTLIER, STILL, is_past
from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, NUMBER, VECTOR, Row, record
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add_scaled,
    clip,
    dot,
    finite,
    limit,
    norm,
    put,
    scale,
    sub,
    unit,
    vec,
)

Motion = tuple[Vec, Vec, Vec]  # position, velocity and acceleration

LOAD = record(
    position=VECTOR,
    velocity=VECTOR,
    covariance=VECTOR,  # of position, of both, of velocity; shared by the axes
    time=NUMBER,
    raw_position=VECTOR,
    raw_stamp=NUMBER,
    arrival=NUMBER,  # of the last pose used
    wind=VECTOR,  # the air's level push on it
    gust=VECTOR,  # what that lacks at this moment
    length=NUMBER,  # of the cable; the stated one until it is `measured`, while taut
    surface=NUMBER,
    surface_velocity=VECTOR,
    rest_height=NUMBER,
    overstretched=NUMBER,  # s
    tracked=FLAG,
    measured=FLAG,
    repeating=FLAG,
    jumped=FLAG,
    doubted=FLAG,
    dropped=FLAG,  # or let go of
    let_go=FLAG,  # the gripper is open
    carried=FLAG,  # it has been well clear of the floor
    unmarked=FLAG,
)

MODEL_NOISE = 0.01  # (m/s^2)^2 s
OFF_FLOOR = 0.005  # m
LENGTH_TIME = 0.5  # s
WIND_TIME, GUST_TIME = 0.3, 0.12  # s
STRONGEST_WIND = 5.0  # m/s^2
COAST_AFTER = 0.05  # s without a pose, after which the model alone keeps the cable's length
DROPPED_AFTER = 0.05  # s of a cable that looks too long
FASTEST = 8.0  # m/s; a longer step between two frames is a jump
LONGEST_EXTRAPOLATION = 0.3  # s


@kernel
def hanging(load: Row) -> bool:
    return (
        load["tracked"]
        and not load["dropped"]
        and (load["position"][2] > load["rest_height"] + OFF_FLOOR)
    )


@kernel
def tension(offset: Vec, relative_velocity: Vec, vehicle_acceleration: Vec) -> Vec:
    """The taut cable's pull on the vehicle, over the load's mass."""
    along = unit(offset)
    sideways = add_scaled(relative_velocity, along, -dot(relative_velocity, along))
    whirl = dot(sideways, sideways) / max(norm(offset), 0.05)
    return scale(along, max(whirl - dot(add_scaled(vehicle_acceleration, UP, GRAVITY), along), 0.0))


@kernel
def motion_after(motion: Motion, dt: float) -> Motion:
    position, velocity, acceleration = motion
    reached = add_scaled(add_scaled(position, velocity, dt), acceleration, 0.5 * dt * dt)
    return reached, add_scaled(velocity, acceleration, dt), acceleration


@kernel
def load_after(load: Row, vehicle: Motion, dt: float) -> tuple[Vec, Vec]:
    """The load's position and velocity a short time on; `vehicle` is as of the filter's time."""
    position, velocity = vec(load["position"]), vec(load["velocity"])
    acceleration = ZERO
    if hanging(load):
        middle = motion_after(vehicle, 0.5 * dt)
        offset = sub(add_scaled(position, velocity, 0.5 * dt), middle[0])
        wind = vec(load["wind"])
        pull = tension(offset, sub(velocity, vehicle[1]), sub(vehicle[2], wind))
        acceleration = add_scaled(sub(wind, pull), UP, -GRAVITY)
    return motion_after((position, velocity, acceleration), dt)[:2]


@kernel
def _predict(load: Row, t: float, vehicle: Motion, coasting: bool) -> None:
    """Move to time `t`, at which the vehicle's motion is given."""
    dt = t - load["time"]
    if dt <= 0.0:
        return
    position, velocity = load_after(load, motion_after(vehicle, -dt), dt)
    offset = sub(position, vehicle[0])
    if (
        coasting
        and not (load["dropped"] or load["let_go"])
        and (hanging(load) or norm(offset) > load["length"])
    ):
        along = unit(offset)
        position = add_scaled(vehicle[0], along, load["length"])
        velocity = add_scaled(velocity, along, -dot(sub(velocity, vehicle[1]), along))
    if coasting and position[2] <= load["rest_height"] + OFF_FLOOR and velocity[2] <= 0.0:
        position, velocity = (position[0], position[1], load["rest_height"]), ZERO
    put(load["position"], position)
    put(load["velocity"], velocity)
    pp, pv, vv = vec(load["covariance"])
    pp += dt * (2.0 * pv + dt * vv) + MODEL_NOISE * dt**3 / 3.0
    pv += dt * vv + MODEL_NOISE * dt**2 / 2.0
    put(load["covariance"], (pp, pv, vv + MODEL_NOISE * dt))
    load["time"] = t


@kernel
def _correct(load: Row, position: Vec, tuning: Row, coasting: bool, dt: float) -> bool:
    innovation = sub(position, vec(load["position"]))
    pp, pv, vv = vec(load["covariance"])
    jitter = norm(vec(load["velocity"])) * tuning["timing_jitter"]
    noise = tuning["position_noise"] ** 2 + jitter**2
    miss = dot(innovation, innovation)
    far = math.sqrt(miss) > JUMP + JUMP_SIGMAS * math.sqrt(pp)
    surprising = miss > OUTLIER * (pp + noise)
    load["jumped"] |= far
    if surprising and not load["doubted"]:
        load["doubted"] = True
        return False
    load["doubted"] = False
    if surprising or coasting:
        # Move the position alone. The poses that follow tell whether the velocity was wrong.
        put(load["position"], position)
        put(load["covariance"], (noise, 0.0, vv + min(miss / 0.04**2, 0.25)))
        return True
    total = pp + noise
    put(load["position"], add_scaled(vec(load["position"]), innovation, pp / total))
    put(load["velocity"], add_scaled(vec(load["velocity"]), innovation, pv / total))
    if hanging(load):  # corrections that keep one sign are a push that the model lacks
        wind = add_scaled(
            vec(load["wind"]), (innovation[0], innovation[1], 0.0), pv / total / WIND_TIME
        )
        put(load["wind"], limit(wind, STRONGEST_WIND))
        kept = scale(vec(load["gust"]), max(1.0 - dt / GUST_TIME, 0.0))
        put(
            load["gust"],
            add_scaled(
                kept,
                (innovation[0], innovation[1], 0.0),
                pv / total * (1.0 / GUST_TIME - 1.0 / WIND_TIME),
            ),
        )
    put(load["covariance"], (pp * noise / total, pv * noise / total, vv - pv * pv / total))
    return True


@kernel
def _take_pose(load: Row, now: float, pose: Row, vehicle: Motion, tuning: Row) -> None:
    position, elapsed = vec(pose["position"]), pose["stamp"] - load["raw_stamp"]
    coasting = now - load["arrival"] > COAST_AFTER
    _predict(load, pose["stamp"], vehicle, coasting)
    step = norm(sub(position, vec(load["raw_position"])))
    put(load["raw_position"], position)
    load["raw_stamp"] = pose["stamp"]

    distance = norm(sub(position, vehicle[0]))
    reachable = distance < (1.1 if load["measured"] else 1.3) * load["length"] + JUMP
    at_rest = not hanging(load) and reachable and norm(vec(load["velocity"])) < STILL
    expected = norm(sub(position, vec(load["position"]))) < 2.0 * tuning["resolution"]
    load["repeating"] = step == 0.0 and not at_rest and not expected
    load["jumped"] = step > JUMP + FASTEST * elapsed
    if load["repeating"]:
        return
    load["overstretched"] = 0.0 if reachable else load["overstretched"] + min(elapsed, 0.025)
    load["dropped"] |= load["overstretched"] > DROPPED_AFTER
    load["dropped"] |= load["let_go"] and distance > load["length"] + JUMP and not load["jumped"]
    if (reachable or load["dropped"]) and _correct(load, position, tuning, coasting, elapsed):
        load["arrival"] = now
        if hanging(load) and abs(distance - load["length"]) < 0.33 * load["length"]:
            gain = min(elapsed / LENGTH_TIME, 0.1) if load["measured"] else 1.0
            load["length"] += gain * (distance - load["length"])
            load["measured"] = True


@kernel
def observe_load(
    load: Row,
    now: float,
    pose: Row,
    vehicle: Motion,
    vehicle_time: float,
    adrift: bool,
    tuning: Row,
) -> None:
    """An estimate of the vehicle that is `adrift` would read as swing, so the model coasts."""
    usable = pose["seen"] and finite(vec(pose["position"])) and is_past(pose["stamp"], now)
    if not load["tracked"]:
        if usable:
            put(load["position"], vec(pose["position"]))
            put(load["raw_position"], vec(pose["position"]))
            put(load["covariance"], (tuning["position_noise"] ** 2, 0.0, 1.0))
            load["time"] = load["raw_stamp"] = pose["stamp"]
            load["arrival"], load["tracked"] = now, True
    elif usable and not adrift and pose["stamp"] > max(load["raw_stamp"], load["time"] - 0.02):
        _take_pose(load, now, pose, motion_after(vehicle, pose["stamp"] - vehicle_time), tuning)
    elif now - load["arrival"] > COAST_AFTER:
        t = vehicle_time if adrift else min(vehicle_time, now - COAST_AFTER)
        _predict(load, t, motion_after(vehicle, t - vehicle_time), True)


@kernel
def swing_of(offset: Vec, relative_velocity: Vec, rest: Vec) -> tuple[Vec, Vec, float]:
    """The cable's angles towards x and y, their rates, and its amplitude about the way `rest`."""
    length, along = max(norm(offset), 0.05), unit(offset)
    turning = scale(
        add_scaled(relative_velocity, along, -dot(relative_velocity, along)), 1 / length
    )
    angles = (math.asin(clip(along[0], -1.0, 1.0)), math.asin(clip(along[1], -1.0, 1.0)), 0.0)
    rates = (
        turning[0] / max(math.cos(angles[0]), 0.1),
        turning[1] / max(math.cos(angles[1]), 0.1),
        0.0,
    )
    highest = dot(along, rest) - 0.5 * length * dot(turning, turning) / GRAVITY
    return angles, rates, math.acos(clip(highest, -1.0, 1.0))
