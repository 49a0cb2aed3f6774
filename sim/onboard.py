"""The onboard controller: from a setpoint to four motor commands.

It knows the vehicle's true state and mass, and nothing of the load, drag or wind.
"""

from flight.kernel import kernel
from flight.records import GRAVITY, MOTORS_OFF, Mode, Row
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add,
    add_scaled,
    clip,
    compose,
    cross,
    from_yaw,
    inverse,
    norm_xy,
    quat,
    rotate,
    scale,
    sub,
    unit,
    vec,
)

Motors = tuple[float, float, float, float]

POSITION_GAIN = 4.0  # 1/s^2
VELOCITY_GAIN = 3.0  # 1/s
YAW_GAIN = 2.0  # 1/s
YAW_RATE_GAIN = 5.0  # 1/s
MIN_LIFT = 1.0  # m/s^2; with no thrust there is no attitude control

# What each firmware does when setpoints stop.
CRAZYFLIE_LEVEL_AFTER = 0.5  # s
CRAZYFLIE_OFF_AFTER = 2.0  # s
PX4_LAND_AFTER = 1.0  # s, COM_OF_LOSS_T with COM_OBL_RC_ACT set to Land
PX4_LAND_SPEED = 0.7  # m/s
PX4_LAND_GAIN = 6.0  # 1/s; stiff, in place of the firmware's integrator


@kernel
def _wanted_acceleration(body: Row) -> tuple[bool, Vec]:
    """Whether the motors run, and the acceleration to fly."""
    setpoint = body["setpoint"]
    mode, age = setpoint["mode"], body["setpoint_age"]
    if mode in MOTORS_OFF:
        return False, ZERO
    if age > (CRAZYFLIE_OFF_AFTER if body["is_crazyflie"] else PX4_LAND_AFTER):
        body["locked"] = True
    if body["locked"]:
        if body["is_crazyflie"] or body["on_floor"]:
            setpoint["mode"] = Mode.OFF.value
            return False, ZERO
        error = sub((0.0, 0.0, -PX4_LAND_SPEED), vec(body["velocity"]))
        return True, scale(error, PX4_LAND_GAIN)
    wanted = vec(setpoint["acceleration"])
    if mode >= Mode.VELOCITY:
        error = sub(vec(setpoint["velocity"]), vec(body["velocity"]))
        wanted = add_scaled(wanted, error, VELOCITY_GAIN)
    if mode == Mode.POSITION:
        error = sub(vec(setpoint["position"]), vec(body["position"]))
        wanted = add_scaled(wanted, error, POSITION_GAIN)
    if body["is_crazyflie"] and age > CRAZYFLIE_LEVEL_AFTER:
        wanted = (0.0, 0.0, wanted[2])
    return True, wanted


@kernel
def torque_of(body: Row) -> Vec:
    """The motors' torque in the body frame."""
    a, b, c, d = quat(body["thrusts"])
    lever = body["lever"]
    return (
        lever * (a - b - c + d),
        lever * (c + d - a - b),
        body["yaw_torque_ratio"] * (a - b + c - d),
    )


@kernel
def _mix(body: Row, thrust: float, torque: Vec, strongest: float) -> Motors:
    """Share thrust and torque among the motors.

    At the limits, thrust is lowered to make room for tilt but never raised, and yaw comes last.
    """
    roll, pitch = 0.25 * torque[0] / body["lever"], 0.25 * torque[1] / body["lever"]
    spread, widest = abs(roll) + abs(pitch), min(0.25 * thrust, 0.5 * strongest)
    if spread > widest:
        roll, pitch, spread = roll * widest / spread, pitch * widest / spread, widest
    each = min(0.25 * thrust, strongest - spread)
    room = min(each, strongest - each) - spread
    yaw = clip(0.25 * torque[2] / body["yaw_torque_ratio"], -room, room)
    return (
        each + roll - pitch + yaw,
        each - roll - pitch - yaw,
        each - roll + pitch + yaw,
        each + roll + pitch - yaw,
    )


@kernel
def motor_commands(body: Row, strongest: float) -> Motors:
    """The thrust (N) asked of each motor, none above `strongest`."""
    running, wanted = _wanted_acceleration(body)
    if not running:
        return (0.0, 0.0, 0.0, 0.0)
    lift = max(wanted[2] + GRAVITY, MIN_LIFT)
    sideways = min(1.0, lift / max(norm_xy(wanted), 1e-9))  # tilt stops at 45 degrees
    wanted_up = unit((wanted[0] * sideways, wanted[1] * sideways, lift))

    attitude = compose(quat(body["attitude_error"]), quat(body["attitude"]))
    thrust = body["mass"] * body["thrust_gain"] * lift / max(rotate(attitude, UP)[2], 0.5)
    if body["on_floor"]:
        return _mix(body, thrust, ZERO, strongest)

    # Tilt and yaw are steered apart, so that a slow turn never delays a tilt.
    local_up = rotate(inverse(attitude), wanted_up)
    turn = compose(inverse(attitude), from_yaw(body["setpoint"]["yaw"]))
    yaw_error = 2.0 * turn[2] if turn[3] >= 0.0 else -2.0 * turn[2]
    rates, inertia = vec(body["angular_velocity"]), vec(body["inertia"])
    tilt_gain, rate_gain = body["tilt_gain"], body["rate_gain"]
    torque = (
        inertia[0] * rate_gain * (-tilt_gain * local_up[1] - rates[0]),
        inertia[1] * rate_gain * (tilt_gain * local_up[0] - rates[1]),
        inertia[2] * YAW_RATE_GAIN * (YAW_GAIN * yaw_error - rates[2]),
    )
    momentum = (inertia[0] * rates[0], inertia[1] * rates[1], inertia[2] * rates[2])
    torque = add(torque, cross(rates, momentum))
    torque = add_scaled(torque, sub(torque, torque_of(body)), body["torque_lead"])
    return _mix(body, thrust, torque, strongest)
