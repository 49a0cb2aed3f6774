"""Attitude control as each firmware structures it, with its published default gains.

Neither knows the airframe's stated lag. `lag_stretch` divides the attitude gain.
"""

import math

from flight.kernel import kernel
from flight.records import GRAVITY, VECTOR, Row, record
from flight.vectors import (
    Quat,
    Vec,
    blend,
    clip,
    cross,
    dot,
    inverse,
    put,
    rotate,
    scale,
    sub,
    unit,
    up_of,
    vec,
)
from sim.bodies import STEP, believed_attitude

AUTOPILOT = record(rates=VECTOR, angular_acceleration=VECTOR, integral=VECTOR)

# Mellinger and Kumar's controller, in the Crazyflie's counts: for roll and pitch, and for yaw.
FULL_SCALE, LARGEST_MOMENT = 65_535.0, 32_000.0
K_ATTITUDE, K_RATE, K_ANGULAR_ACCELERATION = (70e3, 60e3), (20e3, 12e3), 200.0

# PX4's cascade, in shares of full torque: for roll and pitch, and for yaw.
ATTITUDE_P, RATE_P, RATE_I, RATE_D = (6.5, 2.8), (0.15, 0.2), (0.2, 0.1), 0.003
FASTEST_TURN = math.radians(220)
INTEGRAL_LIMIT = 0.3
STRONGEST = 330.0  # rad/s^2 at full torque, beyond which a lab would have lowered the rate gains


@kernel
def _read_gyro(pilot: Row, body: Row, cutoff: float) -> None:
    share, before = 1.0 - math.exp(-math.tau * cutoff * STEP), vec(pilot["rates"])
    rates = blend(before, vec(body["angular_velocity"]), share)
    change = scale(sub(rates, before), 1.0 / STEP)
    put(pilot["rates"], rates)
    put(pilot["angular_acceleration"], blend(vec(pilot["angular_acceleration"]), change, share))


@kernel
def _attitude_error(body: Row) -> Vec:
    """The turn to the wanted attitude in the body frame, as the sine of its angle."""
    back, yaw, up = (
        inverse(believed_attitude(body)),
        body["setpoint"]["yaw"],
        vec(body["wanted_up"]),
    )
    left = unit(cross(up, (math.cos(yaw), math.sin(yaw), 0.0)))
    x, y, z = rotate(back, cross(left, up)), rotate(back, left), rotate(back, up)
    return (0.5 * (y[2] - z[1]), 0.5 * (z[0] - x[2]), 0.5 * (x[1] - y[0]))


@kernel
def _shares(each: float, roll: float, pitch: float, yaw: float) -> Quat:
    """Of each motor's range. At the top, thrust gives way to the torques."""
    a, b, c, d = roll - pitch + yaw, -roll - pitch - yaw, pitch - roll + yaw, roll + pitch - yaw
    each = min(each, 1.0 - max(a, b, c, d))
    return (max(each + a, 0.0), max(each + b, 0.0), max(each + c, 0.0), max(each + d, 0.0))


@kernel
def _moment(pilot: Row, body: Row, error: Vec, axis: int) -> float:
    rate, yaws = pilot["rates"][axis], axis // 2
    if yaws:
        moment = 2.0 * K_ATTITUDE[1] * error[2] / max(body["lag_stretch"], 1.0) ** 2
        moment += K_RATE[1] * (body["setpoint"]["yaw_rate"] - rate)
    else:
        moment = 2.0 * K_ATTITUDE[0] * error[axis] / body["lag_stretch"] - K_RATE[0] * rate
        moment -= K_ANGULAR_ACCELERATION * pilot["angular_acceleration"][axis]
    return clip(moment, -LARGEST_MOMENT, LARGEST_MOMENT) / FULL_SCALE


@kernel
def _mellinger(pilot: Row, body: Row, hover: float) -> Quat:
    _read_gyro(pilot, body, 80.0)
    wanted, error = vec(body["wanted_up"]), _attitude_error(body)
    force = body["lift"] / wanted[2] * dot(wanted, up_of(believed_attitude(body)))
    roll, pitch = _moment(pilot, body, error, 0), _moment(pilot, body, error, 1)
    yaw = _moment(pilot, body, error, 2)
    return _shares(hover * force / GRAVITY, 0.5 * roll, 0.5 * pitch, yaw)


@kernel
def _torque(pilot: Row, body: Row, error: Vec, axis: int) -> float:
    yaws = axis // 2
    wanted = ATTITUDE_P[yaws] * error[axis] / (1.0 if yaws else body["lag_stretch"])
    wanted = clip(wanted + yaws * body["setpoint"]["yaw_rate"], -FASTEST_TURN, FASTEST_TURN)
    excess = wanted - pilot["rates"][axis]
    integral = pilot["integral"][axis] + RATE_I[yaws] * excess * STEP
    pilot["integral"][axis] = (
        0.0 if body["on_floor"] else clip(integral, -INTEGRAL_LIMIT, INTEGRAL_LIMIT)
    )
    damping = 0.0 if yaws else RATE_D * pilot["angular_acceleration"][axis]
    return RATE_P[yaws] * excess + pilot["integral"][axis] - damping


@kernel
def _px4(pilot: Row, body: Row, hover: float) -> Quat:
    _read_gyro(pilot, body, 40.0)
    error = _attitude_error(body)
    each = hover * body["hover_gain"] * body["lift"] / (body["wanted_up"][2] * GRAVITY)
    full = 2.0 * math.sqrt(2.0) * body["motor_thrust"] * body["lever"] / body["inertia"][0]
    gain = math.sqrt(0.5) * min(1.0, STRONGEST / (full * body["thrust_curve"]))
    roll, pitch = gain * _torque(pilot, body, error, 0), gain * _torque(pilot, body, error, 1)
    room = max(min(each, 1.15 - each) - abs(roll) - abs(pitch), 0.0)  # yaw may take 15% of thrust
    return _shares(each, roll, pitch, clip(_torque(pilot, body, error, 2), -room, room))


@kernel
def command_motors(pilot: Row, body: Row) -> None:
    """One step. The firmware was told the command that holds the stated mass."""
    curve, full = body["thrust_curve"], body["motor_thrust"]
    hover = (0.25 * body["stated_mass"] * GRAVITY * body["thrust_gain"] / full) ** (1.0 / curve)
    shares = _mellinger(pilot, body, hover) if body["is_crazyflie"] else _px4(pilot, body, hover)
    for motor in range(4):
        thrust = min(full * shares[motor] ** curve, body["thrust_limit"])
        body["motor_commands"][motor] = thrust if body["lift"] else 0.0
