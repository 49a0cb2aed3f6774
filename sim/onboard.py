"""The onboard controller: from a setpoint to four motor commands.

It knows the vehicle's true state and mass, and nothing of the load, drag or wind.
"""

from flight.kernel import inlined, kernel
from flight.records import GRAVITY, MOTORS_OFF, Mask, Mode, Row, Rows
from flight.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    clip,
    inverse,
    norm_xy,
    put,
    quat,
    rotate,
    scale,
    sub,
    unit,
    up_of,
    vec,
)
from sim.bodies import STEP, believed_attitude, gyroscopic_torque, torque_of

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

# A landing by the driver, after the loop has handed the vehicle over.
DESCENT = 0.5  # m/s
DESCENT_GAIN = 6.0  # 1/s; sideways, where thrust lags more, VELOCITY_GAIN holds
TRIM_SHARE = 0.2  # of the gain's square, for the integral term


@kernel
def _hand_over(body: Row) -> None:
    """The trim starts at what the last command spent on the wind and the load."""
    held, body["handed_over"] = body["setpoint"], True
    x, y, z = rotate(quat(body["attitude"]), vec(body["specific_force"]))
    put(body["landing_trim"], sub(vec(held["acceleration"]), (x, y, z - GRAVITY)))
    held["yaw_rate"], held["release"] = 0.0, False
    if held["mode"] not in MOTORS_OFF:
        held["mode"] = Mode.LAND.value


@kernel
def deliver(bodies: Rows, setpoints: Rows, delivered: Mask) -> None:
    for index in range(len(bodies)):
        body, sent = bodies[index], setpoints[index]
        if not delivered[index]:
            continue
        held = body["setpoint"]
        if sent["mode"] == Mode.LAND and not body["handed_over"]:
            _hand_over(body)
        if body["handed_over"] and sent["mode"] != Mode.STOP:
            body["setpoint_age"] = 0.0
        elif not body["locked"] or sent["mode"] in MOTORS_OFF:
            put(held["position"], vec(sent["position"]))
            put(held["velocity"], vec(sent["velocity"]))
            put(held["acceleration"], vec(sent["acceleration"]))
            held["yaw"], held["mode"], held["release"] = sent["yaw"], sent["mode"], sent["release"]
            held["yaw_rate"], body["setpoint_age"] = sent["yaw_rate"], 0.0


@inlined
def _descend(body: Row) -> Vec:
    x, y, z = sub((0.0, 0.0, -DESCENT), vec(body["velocity"]))
    push = (VELOCITY_GAIN * x, VELOCITY_GAIN * y, DESCENT_GAIN * z)
    growth = (VELOCITY_GAIN * push[0], VELOCITY_GAIN * push[1], DESCENT_GAIN * push[2])
    put(body["landing_trim"], add_scaled(vec(body["landing_trim"]), growth, TRIM_SHARE * STEP))
    return add(push, vec(body["landing_trim"]))


@inlined
def _wanted_acceleration(body: Row) -> tuple[bool, Vec]:
    """Whether the motors run, and the acceleration to fly."""
    setpoint = body["setpoint"]
    mode, age = setpoint["mode"], body["setpoint_age"]
    if mode in MOTORS_OFF:
        return False, ZERO
    if age > (CRAZYFLIE_OFF_AFTER if body["is_crazyflie"] else PX4_LAND_AFTER):
        body["locked"], setpoint["yaw_rate"] = True, 0.0
    if body["locked"]:
        if body["is_crazyflie"] or body["on_floor"]:
            setpoint["mode"] = Mode.OFF.value
            return False, ZERO
        error = sub((0.0, 0.0, -PX4_LAND_SPEED), vec(body["velocity"]))
        return True, scale(error, PX4_LAND_GAIN)
    wanted = vec(setpoint["acceleration"])
    if mode == Mode.LAND:
        if body["on_floor"]:
            setpoint["mode"] = Mode.OFF.value
            return False, ZERO
        wanted = _descend(body)
    if mode in (Mode.VELOCITY.value, Mode.POSITION.value):
        error = sub(vec(setpoint["velocity"]), vec(body["velocity"]))
        wanted = add_scaled(wanted, error, VELOCITY_GAIN)
    if mode == Mode.POSITION:
        error = sub(vec(setpoint["position"]), vec(body["position"]))
        wanted = add_scaled(wanted, error, POSITION_GAIN)
    if body["is_crazyflie"] and age > CRAZYFLIE_LEVEL_AFTER:
        wanted, setpoint["yaw_rate"] = (0.0, 0.0, wanted[2]), 0.0
    return True, wanted


@inlined
def _aim(body: Row) -> None:
    running, wanted = _wanted_acceleration(body)
    lift = max(wanted[2] + GRAVITY, MIN_LIFT)
    level = norm_xy(wanted)
    sideways = lift / level if level > lift else 1.0  # tilt stops at 45 degrees
    put(body["wanted_up"], unit((wanted[0] * sideways, wanted[1] * sideways, lift)))
    body["lift"] = lift if running else 0.0
    body["setpoint_age"] += STEP


@inlined
def _steer(body: Row) -> None:
    attitude = believed_attitude(body)
    upright = max(up_of(attitude)[2], 0.5)
    body["wanted_thrust"] = body["mass"] * body["thrust_gain"] * body["lift"] / upright
    if body["on_floor"]:
        put(body["wanted_torque"], ZERO)
        return

    # Tilt and yaw are steered apart, so that a slow turn never delays a tilt.
    local_up = rotate(inverse(attitude), vec(body["wanted_up"]))
    z, w = body["heading"][0], body["heading"][1]
    yaw_error = 2.0 * (attitude[3] * z - attitude[2] * w)
    if attitude[3] * w + attitude[2] * z < 0.0:  # the other way round is shorter
        yaw_error = -yaw_error
    rates, inertia = vec(body["angular_velocity"]), vec(body["inertia"])
    tilt_gain, rate_gain = body["tilt_gain"], body["rate_gain"]
    excess_rate = rates[2] - body["setpoint"]["yaw_rate"]
    torque = (
        inertia[0] * rate_gain * (-tilt_gain * local_up[1] - rates[0]),
        inertia[1] * rate_gain * (tilt_gain * local_up[0] - rates[1]),
        inertia[2] * YAW_RATE_GAIN * (YAW_GAIN * yaw_error - excess_rate),
    )
    torque = add(torque, gyroscopic_torque(body))
    torque = add_scaled(torque, sub(torque, torque_of(body)), body["torque_lead"])
    put(body["wanted_torque"], torque)


@inlined
def _mix(body: Row) -> None:
    """Share thrust and torque among the motors.

    At the limits, thrust is lowered to make room for tilt but never raised, and yaw comes last.
    """
    if body["lift"] == 0.0:
        put(body["motor_commands"], (0.0, 0.0, 0.0, 0.0))
        return
    thrust, torque = body["wanted_thrust"], vec(body["wanted_torque"])
    strongest = body["thrust_limit"]
    roll, pitch = 0.25 * torque[0] / body["lever"], 0.25 * torque[1] / body["lever"]
    spread, widest = abs(roll) + abs(pitch), min(0.25 * thrust, 0.5 * strongest)
    if spread > widest:
        roll, pitch, spread = roll * widest / spread, pitch * widest / spread, widest
    each = min(0.25 * thrust, strongest - spread)
    room = min(each, strongest - each) - spread
    yaw = clip(0.25 * torque[2] / body["yaw_torque_ratio"], -room, room)
    commands = (
        each + roll - pitch + yaw,
        each - roll - pitch - yaw,
        each - roll + pitch + yaw,
        each + roll + pitch - yaw,
    )
    put(body["motor_commands"], commands)


@inlined
def control(bodies: Rows) -> None:
    """One step: set each body's `motor_commands`, none above its `thrust_limit`."""
    for index in range(len(bodies)):
        _aim(bodies[index])
    for index in range(len(bodies)):
        _steer(bodies[index])
    for index in range(len(bodies)):
        _mix(bodies[index])
