"""Rigid bodies, motors, cables, poles and the floor, by semi-implicit Euler steps."""

import math

from flight.kernel import inlined, kernel
from flight.records import GRAVITY, Row, Rows
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add,
    add_scaled,
    blend,
    cross,
    dot,
    from_yaw,
    inverse,
    norm_xy,
    put,
    quat,
    rotate,
    scale,
    sub,
    turned,
    unit,
    up_of,
    vec,
)
from sim.battery import drain
from sim.bodies import FRICTION, POLE_STOP, STEP, gyroscopic_torque, thrust_of, torque_of
from sim.onboard import control

RIGHTING_RATE = 20.0  # 1/s at which the legs level a vehicle on the floor; a guess
ACCELEROMETER_STEP = 1.0 - math.exp(-2 * math.pi * 30.0 * STEP)  # the Crazyflie's 30 Hz filter
BATCH = 32  # bodies, which fit in the processor's nearest cache


@kernel
def _on_floor(height: float, velocity: Vec) -> tuple[bool, Vec]:
    """Whether a body meets the floor in this step, and its velocity after impact and friction."""
    impulse = -height / STEP - velocity[2]
    if impulse <= 0.0:
        return False, velocity
    kept = max(0.0, 1.0 - FRICTION * impulse / max(norm_xy(velocity), 1e-12))
    return True, (velocity[0] * kept, velocity[1] * kept, velocity[2] + impulse)


@kernel
def _braked(body: Row) -> bool:
    """Whether a pole is held by its brake, or lies on its stop."""
    raised = body["load_position"][2] - body["position"][2] > POLE_STOP * body["cable"]
    return body["has_pole"] and not (body["setpoint"]["release"] and raised)


@kernel
def _move_load(body: Row, velocity: Vec) -> Vec:
    """Advance the load, and return the vehicle's velocity after the cable has pulled on it."""
    position, old = vec(body["load_position"]), vec(body["load_velocity"])
    falling = add_scaled(vec(body["load_disturbance"]), UP, -GRAVITY)
    load_velocity = add_scaled(scale(old, 1.0 - body["load_drag"] * STEP), falling, STEP)
    if body["attached"]:
        attitude, arm = quat(body["attitude"]), (0.0, 0.0, -body["hook"])
        cable = sub(position, add(vec(body["position"]), rotate(attitude, arm)))
        hook_velocity = add(velocity, rotate(attitude, cross(vec(body["angular_velocity"]), arm)))
        reached = add_scaled(cable, sub(load_velocity, hook_velocity), STEP)
        excess = dot(reached, reached) - (body["cable"] - body["hook"]) ** 2
        mass, load_mass, inertia = body["mass"], body["load_mass"], body["inertia"]
        if _braked(body):
            velocity = load_velocity = blend(load_velocity, velocity, mass / (mass + load_mass))
        elif excess > 0.0 or body["has_pole"]:
            # Pulling along the cable's present direction (SHAKE) conserves the swing's energy.
            along = unit(cable)
            reach, lever = dot(reached, along), cross(arm, rotate(inverse(attitude), along))
            give = (
                1 / mass + 1 / load_mass + lever[0] ** 2 / inertia[0] + lever[1] ** 2 / inertia[1]
            )
            impulse = (reach - math.sqrt(max(reach * reach - excess, 0.0))) / (STEP * give)
            load_velocity = add_scaled(load_velocity, along, -impulse / load_mass)
            velocity = add_scaled(velocity, along, impulse / mass)
            put(body["stray_torque"], add_scaled(vec(body["stray_torque"]), lever, impulse / STEP))
    height = position[2] - body["load_ground"]
    if _braked(body):
        height = body["position"][2] - body["ground"]
    carried = vec(body["load_ground_velocity"])
    load_velocity = add(_on_floor(height, sub(load_velocity, carried))[1], carried)
    put(body["load_velocity"], load_velocity)
    put(body["load_position"], add_scaled(position, load_velocity, STEP))
    return velocity


@inlined
def _turn(body: Row) -> None:
    attitude = quat(body["attitude"])
    if body["on_floor"]:
        put(body["angular_velocity"], ZERO)
        rates = scale(cross(UP, rotate(inverse(attitude), UP)), RIGHTING_RATE)
    else:
        rates, inertia = vec(body["angular_velocity"]), vec(body["inertia"])
        torque = add(torque_of(body, quat(body["thrusts"])), vec(body["stray_torque"]))
        torque = sub(torque, gyroscopic_torque(body))
        change = (torque[0] / inertia[0], torque[1] / inertia[1], torque[2] / inertia[2])
        rates = add_scaled(rates, change, STEP)
        put(body["angular_velocity"], rates)
    put(body["attitude"], turned(attitude, scale(rates, STEP)))


@inlined
def _spin_motors(body: Row) -> None:
    thrusts = body["thrusts"]
    for motor in range(4):
        wanted = body["motor_commands"][motor] * body["motor_health"][motor]
        thrust = thrusts[motor] + body["motor_step"] * (wanted - thrusts[motor])
        thrusts[motor] = max(thrust, 1e-30)  # keeps a stopped motor out of slow denormals


@inlined
def _true_thrust(body: Row) -> float:
    """With the ground's effect. It sets the torque of weak motors and of the centre of mass."""
    thrusts, strengths = quat(body["thrusts"]), body["strengths"]
    a, b, c, d = (
        thrusts[0] * (strengths[0] - 1.0),
        thrusts[1] * (strengths[1] - 1.0),
        thrusts[2] * (strengths[2] - 1.0),
        thrusts[3] * (strengths[3] - 1.0),
    )
    thrust, aside = thrust_of(body) + a + b + c + d, body["centre_of_mass"]
    offset = (-aside[1] * thrust, aside[0] * thrust, 0.0)
    put(body["stray_torque"], add(torque_of(body, (a, b, c, d)), offset))
    if body["ground_effect"]:  # Cheeseman and Bennett's, to first order
        height = max(body["position"][2] - body["ground"], 0.0) + body["rotor_radius"]
        nearness = 0.25 * body["rotor_radius"] / max(height, body["standing_height"])
        thrust *= 1.0 + body["ground_effect"] * nearness * nearness
    return thrust


@inlined
def _translate(body: Row) -> None:
    position, before = vec(body["position"]), vec(body["velocity"])
    attitude, push = quat(body["attitude"]), _true_thrust(body) / body["mass"]
    acceleration = add_scaled(vec(body["disturbance"]), up_of(attitude), push)
    x, y, z = add_scaled(acceleration, before, -body["drag"])
    velocity = add_scaled(before, (x, y, z - (GRAVITY + body["downwash"])), STEP)
    if body["has_load"] or body["has_pole"]:
        velocity = _move_load(body, velocity)
    touching, velocity = _on_floor(position[2] - body["ground"], velocity)
    if touching and not body["on_floor"]:
        body["touchdown_speed"] = max(body["touchdown_speed"], -before[2])
    body["on_floor"] = touching
    put(body["velocity"], velocity)
    put(body["position"], add_scaled(position, velocity, STEP))

    x, y, z = scale(sub(velocity, before), 1.0 / STEP)
    felt = rotate(inverse(attitude), (x, y, z + GRAVITY))
    put(body["specific_force"], blend(vec(body["specific_force"]), felt, ACCELEROMETER_STEP))


@inlined
def move(bodies: Rows) -> None:
    """One step under each body's `motor_commands`."""
    for index in range(len(bodies)):
        _spin_motors(bodies[index])
        _translate(bodies[index])
    for index in range(len(bodies)):
        _turn(bodies[index])


@kernel
def advance(bodies: Rows, steps: int) -> None:
    """Fly the setpoints that the bodies hold.

    Each stage has a short loop of its own, in which the processor works on several bodies at once.
    """
    for first in range(0, len(bodies), BATCH):
        batch = bodies[first : first + BATCH]
        for index in range(len(batch)):
            put(batch[index]["heading"], from_yaw(batch[index]["setpoint"]["yaw"])[2:])
        for _ in range(steps):
            for index in range(len(batch)):
                drain(batch[index])
            control(batch)
            move(batch)
