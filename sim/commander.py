"""What a firmware makes of its setpoints and their absence: the tilt and the lift to fly."""

from flight.kernel import inlined, kernel
from flight.records import GRAVITY, MOTORS_OFF, Mask, Mode, Row, Rows
from flight.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    clip,
    norm_xy,
    put,
    quat,
    rotate,
    scale,
    sub,
    unit,
    vec,
)
from sim.bodies import STEP

POSITION_GAIN = 4.0  # 1/s^2
VELOCITY_GAIN = 3.0  # 1/s
MIN_LIFT = 1.0  # m/s^2; with no thrust there is no attitude control

# What each firmware does when setpoints stop.
CRAZYFLIE_LEVEL_AFTER = 0.5  # s
CRAZYFLIE_OFF_AFTER = 2.0  # s
PX4_LAND_AFTER = 1.0  # s, COM_OF_LOSS_T with COM_OBL_RC_ACT set to Land
PX4_LAND_SPEED = 0.7  # m/s
PX4_LAND_GAIN = 6.0  # 1/s; stiff, in place of the firmware's integrator

# PX4's hover-thrust estimator.
HOVER_FROM = 1.0  # m above the ground
HOVER_TIME = 2.0  # s
HOVER_RANGE = 0.4  # HTE_THR_RANGE over the default MPC_THR_HOVER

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
def aim(body: Row) -> None:
    running, wanted = _wanted_acceleration(body)
    lift = max(wanted[2] + GRAVITY, MIN_LIFT)
    level = norm_xy(wanted)
    sideways = lift / level if level > lift else 1.0  # tilt stops at 45 degrees
    put(body["wanted_up"], unit((wanted[0] * sideways, wanted[1] * sideways, lift)))
    body["lift"] = lift if running else 0.0
    body["setpoint_age"] += STEP
    if body["learns_hover"] and running and body["position"][2] > body["ground"] + HOVER_FROM:
        felt = rotate(quat(body["attitude"]), vec(body["specific_force"]))[2]
        gain = body["hover_gain"] * (1.0 + (lift - felt) / GRAVITY * STEP / HOVER_TIME)
        body["hover_gain"] = clip(gain, 1.0 - HOVER_RANGE, 1.0 + HOVER_RANGE)
