"""The space that a vehicle claims and the acceleration it has, as its neighbours know them."""

import math

from flight.actuation import drift
from flight.kernel import kernel
from flight.records import (
    FLAG,
    GRAVITY,
    NUMBER,
    VECTOR,
    Lifecycle,
    LoadState,
    Row,
    Tracking,
    record,
)
from flight.vectors import ZERO, Vec, clip, dot, finite, norm_xy, put, scale, sub, vec
from flight.vehicles import MAX_DOWN

ENVELOPE = record(
    position=VECTOR,
    velocity=VECTOR,
    command=VECTOR,  # the last one allowed
    drift=VECTOR,
    max_horizontal=NUMBER,
    max_up=NUMBER,
    max_braking=NUMBER,
    radius=NUMBER,  # sideways, with the load's swing and the position's uncertainty
    size=NUMBER,  # the airframe's own radius
    half_height=NUMBER,  # of the downwash ellipsoid
    uncertainty=NUMBER,
    height_doubt=NUMBER,
    surface=NUMBER,
    legs=NUMBER,  # m below the centre
    hanging=NUMBER,  # m of load below the centre
    cable=NUMBER,
    load_radius=NUMBER,
    load_position=VECTOR,
    # The load's level way from under the vehicle is rest + swing cos(phase) + surge sin(phase).
    rest=VECTOR,
    swing=VECTOR,
    surge=VECTOR,
    falling=NUMBER,  # m below the centre that it may soon drop through
    sweep=NUMBER,  # m around it that it may cover before it has stopped
    lookout=NUMBER,  # m beyond which nothing can bind even its strongest command
    stopping_time=NUMBER,  # s at most, in any direction
    stopping_radius=NUMBER,  # m; its radius, and the most that braking at once can take
    present=FLAG,
    flying=FLAG,
    cooperates=FLAG,
    blind=FLAG,
)

BRAKING_SHARE = 0.5  # of what is available; the rest answers gusts and other barriers
MIN_BRAKING = 0.3  # m/s^2
MAX_BRAKING = 2.5  # m/s^2
LADEN_BRAKING = 1.2  # m/s^2; harder braking throws a load forward
SIGMAS = 2.5
MAX_UNCERTAINTY = 0.8  # m
OCTAGON = math.cos(math.pi / 8)  # inner radius of the octagon that stands for the tilt limit


@kernel
def _settle_axis(envelope: Row, vehicle: Row, estimate: Row, axis: int, horizon: float) -> None:
    """Undo the lag: x + lag v and v + lag a answer a command as a point mass does.

    The true position trails that point and never passes it. Every vehicle's point is then
    carried on to the same moment, `horizon` from now.
    """
    lag, moving = vehicle["lag"][axis], estimate["ahead_velocity"][axis]
    velocity = moving + lag * estimate["ahead_acceleration"][axis]
    rest = horizon - vehicle["delay"][axis] - lag
    envelope["position"][axis] = estimate["ahead_position"][axis] + lag * moving + rest * velocity
    envelope["velocity"][axis] = velocity


@kernel
def _describe_swing(envelope: Row, vehicle: Row, estimate: Row) -> None:
    cable, rest, rate = vehicle["cable"], estimate["rest_swing"], estimate["swing_rate"]
    x, y, _ = sub(vec(estimate["load_position"]), vec(estimate["position"]))
    put(envelope["rest"], (cable * math.sin(rest[0]), cable * math.sin(rest[1]), 0.0))
    put(envelope["swing"], sub((x, y, 0.0), vec(envelope["rest"])))
    put(envelope["surge"], scale((rate[0], rate[1], 0.0), cable * math.sqrt(cable / GRAVITY)))
    put(envelope["load_position"], vec(estimate["load_position"]))
    envelope["cable"], envelope["load_radius"] = cable, vehicle["load_radius"]


@kernel
def load_reach(envelope: Row, away: Vec) -> float:
    """How far cable and load may swing out from under the vehicle, against the way `away`."""
    swing = math.hypot(dot(vec(envelope["swing"]), away), dot(vec(envelope["surge"]), away))
    widest = clip(swing - dot(vec(envelope["rest"]), away), 0.0, envelope["cable"])
    return widest + envelope["load_radius"] + envelope["uncertainty"]


@kernel
def describe(
    envelope: Row,
    vehicle: Row,
    status: Row,
    estimate: Row,
    command: Vec,
    horizon: Vec,
) -> None:
    floor = estimate["surface"]
    envelope["surface"], envelope["legs"] = floor, vehicle["standing_height"]
    flying, stopped = status["powered"], status["lifecycle"] == Lifecycle.STOPPED
    if flying:
        for axis in range(3):
            _settle_axis(envelope, vehicle, estimate, axis, horizon[axis])
    else:
        put(envelope["position"], vec(estimate["position"]))
        put(envelope["velocity"], vec(estimate["velocity"]) if stopped else ZERO)
        if not stopped:
            envelope["position"][2] = floor + vehicle["standing_height"]
    envelope["present"] = estimate["tracked"] and finite(vec(envelope["position"]))
    if not envelope["present"]:
        put(envelope["position"], ZERO)
    envelope["flying"], envelope["cooperates"] = flying, status["gives_way"]
    envelope["blind"] = status["tracking"] == Tracking.LOST
    put(envelope["command"], command if flying else ZERO)
    put(envelope["drift"], drift(vehicle, estimate))
    envelope["max_horizontal"] = OCTAGON * vehicle["max_horizontal"]
    envelope["max_up"], envelope["height_doubt"] = vehicle["max_up"], vehicle["height_doubt"]
    envelope["max_braking"] = LADEN_BRAKING if status["load"] == LoadState.HANGING else MAX_BRAKING

    height = max(envelope["position"][2] - floor, 0.0)
    radius, hanging = vehicle["radius"], 0.0
    if status["load"] == LoadState.ON_GROUND or status["load"] == LoadState.HANGING:
        rest = estimate["rest_swing"]
        widest = estimate["swing_amplitude"] + math.hypot(rest[0], rest[1])
        swing = vehicle["cable"] * math.sin(min(widest, 0.5 * math.pi))
        aside = norm_xy(sub(vec(estimate["load_position"]), vec(estimate["position"])))
        radius = max(radius, min(max(swing, aside), vehicle["cable"]) + vehicle["load_radius"])
        hanging = min(vehicle["cable"] + vehicle["load_radius"], height)
        _describe_swing(envelope, vehicle, estimate)
    envelope["uncertainty"] = min(SIGMAS * estimate["position_std"], MAX_UNCERTAINTY)
    envelope["radius"] = radius + envelope["uncertainty"]
    envelope["half_height"] = (vehicle["downwash"] if flying else radius) + envelope["uncertainty"]
    envelope["size"], envelope["hanging"] = vehicle["radius"], hanging
    envelope["falling"] = hanging if envelope["cooperates"] else height


@kernel
def reach(envelope: Row, direction: Vec) -> float:
    """Acceleration along a unit vector that the vehicle can be sure of, after wind and drag."""
    level = envelope["max_horizontal"] * norm_xy(direction)
    vertical = direction[2] * (envelope["max_up"] if direction[2] > 0.0 else -MAX_DOWN)
    return math.sqrt(level * level + vertical * vertical) + dot(vec(envelope["drift"]), direction)


@kernel
def braking(envelope: Row, direction: Vec) -> float:
    """The deceleration that barriers count on, along a unit vector."""
    return min(
        max(BRAKING_SHARE * reach(envelope, direction), MIN_BRAKING), envelope["max_braking"]
    )
