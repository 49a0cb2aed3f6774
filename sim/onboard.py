"""The native onboard controller: from tilt and lift to four motor commands, at the airframe's lag.

It knows nothing of the load, drag, wind or a wrong mass.
"""

from flight.kernel import inlined
from flight.records import GRAVITY, Row, Rows
from flight.vectors import (
    add,
    add_scaled,
    clip,
    dot,
    inverse,
    put,
    quat,
    rotate,
    scale,
    sub,
    up_of,
    vec,
)
from sim.bodies import STEP, believed_attitude, gyroscopic_torque, torque_of
from sim.commander import aim

YAW_GAIN = 2.0  # 1/s
YAW_RATE_GAIN = 5.0  # 1/s
INTEGRAL_TIME = 0.75  # s, of PX4's rate loop
YAW_SHARE = 0.9  # of a stray torque that is answered at once


@inlined
def _steer(body: Row) -> None:
    attitude = believed_attitude(body)
    effort = body["hover_gain"] * body["lift"] / (body["wanted_up"][2] * GRAVITY)
    if body["is_crazyflie"]:
        effort *= max(dot(vec(body["wanted_up"]), up_of(attitude)), 0.1)
    if body["thrust_curve"] != 1.0:
        effort **= body["thrust_curve"]
    body["wanted_thrust"] = body["stated_mass"] * GRAVITY * body["thrust_gain"] * effort
    trim, share = vec(body["torque_trim"]), body["torque_share"]
    x, y, z = stray = sub(vec(body["stray_torque"]), trim)
    answer = add(trim, (share * x, share * y, YAW_SHARE * z))
    if body["on_floor"]:
        put(body["wanted_torque"], scale(answer, -1.0))
        return
    if not body["is_crazyflie"]:
        put(body["torque_trim"], add_scaled(trim, stray, STEP / INTEGRAL_TIME))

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
    torque = sub(add(torque, gyroscopic_torque(body)), answer)
    given = torque_of(body, quat(body["thrusts"]))
    put(body["wanted_torque"], add_scaled(torque, sub(torque, given), body["torque_lead"]))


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
        aim(bodies[index])
    for index in range(len(bodies)):
        _steer(bodies[index])
    for index in range(len(bodies)):
        if not bodies[index]["has_autopilot"]:
            _mix(bodies[index])
