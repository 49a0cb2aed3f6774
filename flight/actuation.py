"""Between the acceleration wanted in the world and the setpoint that produces it."""

import math

from flight.faults import has
from flight.kernel import kernel
from flight.records import GRAVITY, Fault, Lifecycle, Mode, Row, Rows
from flight.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    clip,
    dot,
    finite,
    norm,
    norm_xy,
    put,
    quat,
    scale,
    sub,
    unit,
    vec,
)
from flight.vehicles import MAX_DOWN

MOST_ASKED = 1.4  # of the motors' limit; a firmware that gives less than it means needs over 1


@kernel
def drift(vehicle: Row, estimate: Row) -> Vec:
    """The acceleration of a vehicle whose thrust just carries its weight and its load's."""
    x, y, z = add_scaled(
        vec(estimate["external"]), vec(estimate["ahead_velocity"]), -vehicle["drag"]
    )
    return (x, y, z / (1.0 + vehicle["load_ratio"]) if estimate["load_lifted"] else z)


@kernel
def firmware_thrust(vehicle: Row, force: Vec, up: Vec) -> float:
    """PX4 gives all of a setpoint's force at once, and Mellinger its part along the body's up."""
    return norm(force) if vehicle["is_px4"] else dot(force, up)


@kernel
def true_thrust(vehicle: Row, asked: float) -> float:
    """Both are in m/s^2."""
    curve = vehicle["thrust_curve"] * (asked / GRAVITY - 1.0)
    return vehicle["thrust_gain"] * asked * (1.0 + curve)


@kernel
def _thrust_to_ask(vehicle: Row, thrust: float) -> float:
    """The inverse of `true_thrust`."""
    plain, curve = thrust / vehicle["thrust_gain"], vehicle["thrust_curve"]
    root = math.sqrt(max((1.0 - curve) ** 2 + 4.0 * curve * plain / GRAVITY, 0.0))
    return min(2.0 * plain / (1.0 - curve + root), MOST_ASKED * vehicle["full_thrust"])


@kernel
def setpoint_for(vehicle: Row, estimate: Row, wanted: Vec, max_lean: float) -> Vec:
    """The acceleration to send, within the vehicle's limits."""
    if estimate["airborne"]:
        x, y, z = sub(wanted, vec(estimate["ahead_acceleration"]))
        more = vehicle["shaping"]
        wanted = add(wanted, ((more[0] - 1.0) * x, (more[1] - 1.0) * y, (more[2] - 1.0) * z))
    effort = sub(wanted, drift(vehicle, estimate))
    lift = GRAVITY + clip(effort[2], -MAX_DOWN, vehicle["max_up"])
    sideways = min(vehicle["max_horizontal"], max_lean, lift)  # tilt stays within 45 degrees
    share = min(1.0, sideways / max(norm_xy(effort), 1e-12))
    if estimate["load_lifted"]:
        lift *= 1.0 + vehicle["load_ratio"]
    # A setpoint's direction is the tilt to come. Its length must give the lift at the present one.
    way = (effort[0] * share, effort[1] * share, lift)
    up = unit((estimate["ahead_tilt"][0], estimate["ahead_tilt"][1], 1.0))
    asked = _thrust_to_ask(vehicle, lift / up[2])
    x, y, z = scale(way, asked / max(firmware_thrust(vehicle, way, up), 0.7 * norm(way)))
    return (x, y, z - GRAVITY)


@kernel
def write_setpoints(
    fleet: Rows, status: Rows, intents: Rows, estimates: Rows, decisions: Rows, setpoints: Rows
) -> None:
    """Only acceleration is commanded: onboard position feedback would go round the filter.

    Position and velocity say where the vehicle is expected to be, for firmware that needs them.
    """
    for index in range(len(fleet)):
        estimate, decision, setpoint = estimates[index], decisions[index], setpoints[index]
        acceleration = setpoint_for(
            fleet[index], estimate, vec(decision["allowed"]), status[index]["max_lean"]
        )
        flying = status[index]["steered"]
        setpoint["mode"] = Mode.ACCELERATION.value if flying else Mode.OFF.value
        if status[index]["to_arm"] and status[index]["lifecycle"] == Lifecycle.STOPPED:
            setpoint["mode"] = Mode.STOP.value
        put(setpoint["acceleration"], acceleration if flying and finite(acceleration) else ZERO)
        put(setpoint["position"], vec(estimate["ahead_position"]))
        put(setpoint["velocity"], vec(estimate["ahead_velocity"]))
        setpoint["yaw"], setpoint["yaw_rate"] = decision["yaw"], decision["yaw_rate"]
        setpoint["release"] = intents[index]["frees_pole"] and status[index]["active"]
        setpoint["release"] |= status[index]["lets_go"]


@kernel
def vet_poses(poses: Rows, estimates: Rows, vetted: Rows) -> None:
    """Onboard estimators believe any pose, so they get only those that ours accepted."""
    for index in range(len(vetted)):
        estimate = estimates[index]
        vetted[index] = poses[index]
        vetted[index]["seen"] = estimate["tracked"] and estimate["pose_silence"] == 0.0
        if has(estimate["faults"], Fault.FLIPPED_ATTITUDE):
            put(vetted[index]["attitude"], quat(estimate["attitude"]))
