"""Rigid bodies, motors, batteries, cables, poles and the floor, by semi-implicit Euler steps."""

import math

from flight.kernel import inlined, kernel
from flight.records import GRAVITY, Row, Rows
from flight.vectors import (
    UP,
    ZERO,
    Vec,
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
from sim.bodies import STEP, gyroscopic_torque, thrust_of, torque_of
from sim.onboard import control

FRICTION = 0.8  # rubber on a hard floor; a guess
POLE_STOP = math.cos(math.radians(70))  # it keeps a fallen pole out of the propellers
RIGHTING_RATE = 20.0  # 1/s at which the legs level a vehicle on the floor; a guess
ACCELEROMETER_STEP = 1.0 - math.exp(-2 * math.pi * 30.0 * STEP)  # the Crazyflie's 30 Hz filter
BATCH = 32  # bodies, which fit in the processor's nearest cache

# A lithium polymer cell, roughly.
EMPTY_VOLTS = 3.5  # at rest, where the steep last part of the curve begins
FULL_VOLTS = 4.2
SAG_VOLTS = 0.2  # in a hover
FULL_THRUST_VOLTS = 3.5  # below this the motors lose thrust


@inlined
def _drain_battery(body: Row) -> None:
    effort = thrust_of(body) / (body["mass"] * GRAVITY)
    power = effort * math.sqrt(effort)  # over hover power, by momentum theory
    charge = max(body["charge"] - power * STEP / body["flight_time"], 0.0)
    knee = 5.0 * max(0.1 - charge, 0.0)
    volts = EMPTY_VOLTS + (FULL_VOLTS - EMPTY_VOLTS) * charge - knee - SAG_VOLTS * power
    body["charge"], body["voltage"] = charge, volts * body["battery_cells"]
    body["thrust_limit"] = body["motor_thrust"]
    if volts < FULL_THRUST_VOLTS or charge <= 0.0:
        share = volts / FULL_THRUST_VOLTS if charge > 0.0 else 0.0
        body["thrust_limit"] = body["motor_thrust"] * share * share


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
def _move_load(body: Row, velocity: Vec, floor: float) -> Vec:
    """Advance the load, and return the vehicle's velocity after the cable has pulled on it."""
    position, old = vec(body["load_position"]), vec(body["load_velocity"])
    load_velocity = add_scaled(scale(old, 1.0 - body["load_drag"] * STEP), UP, -GRAVITY * STEP)
    if body["attached"]:
        cable = sub(position, vec(body["position"]))
        reached = add_scaled(cable, sub(load_velocity, velocity), STEP)
        excess = dot(reached, reached) - body["cable"] ** 2
        load_share = body["mass"] / (body["mass"] + body["load_mass"])
        if _braked(body):
            velocity = load_velocity = blend(load_velocity, velocity, load_share)
        elif excess > 0.0 or body["has_pole"]:
            # Pulling along the cable's present direction (SHAKE) conserves the swing's energy.
            along = unit(cable)
            reach = dot(reached, along)
            pull = (reach - math.sqrt(max(reach * reach - excess, 0.0))) / STEP
            load_velocity = add_scaled(load_velocity, along, -pull * load_share)
            velocity = add_scaled(velocity, along, pull * (1.0 - load_share))
    lowest = body["position"][2] if _braked(body) else position[2]
    load_velocity = _on_floor(lowest - floor, load_velocity)[1]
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
        torque = sub(torque_of(body), gyroscopic_torque(body))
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
def _translate(body: Row, floor: float) -> None:
    position, before = vec(body["position"]), vec(body["velocity"])
    attitude, push = quat(body["attitude"]), thrust_of(body) / body["mass"]
    acceleration = add_scaled(vec(body["disturbance"]), up_of(attitude), push)
    x, y, z = add_scaled(acceleration, before, -body["drag"])
    velocity = add_scaled(before, (x, y, z - (GRAVITY + body["downwash"])), STEP)
    if body["has_load"] or body["has_pole"]:
        velocity = _move_load(body, velocity, floor)
    touching, velocity = _on_floor(position[2] - floor, velocity)
    if touching and not body["on_floor"]:
        body["touchdown_speed"] = max(body["touchdown_speed"], -before[2])
    body["on_floor"] = touching
    put(body["velocity"], velocity)
    put(body["position"], add_scaled(position, velocity, STEP))

    x, y, z = scale(sub(velocity, before), 1.0 / STEP)
    felt = rotate(inverse(attitude), (x, y, z + GRAVITY))
    put(body["specific_force"], blend(vec(body["specific_force"]), felt, ACCELEROMETER_STEP))


@inlined
def move(bodies: Rows, floor: float) -> None:
    """One step under each body's `motor_commands`."""
    for index in range(len(bodies)):
        _spin_motors(bodies[index])
        _translate(bodies[index], floor)
    for index in range(len(bodies)):
        _turn(bodies[index])


@kernel
def advance(bodies: Rows, steps: int, floor: float) -> None:
    """Fly the setpoints that the bodies hold.

    Each stage has a short loop of its own, in which the processor works on several bodies at once.
    """
    for first in range(0, len(bodies), BATCH):
        batch = bodies[first : first + BATCH]
        for index in range(len(batch)):
            put(batch[index]["heading"], from_yaw(batch[index]["setpoint"]["yaw"])[2:])
        for _ in range(steps):
            for index in range(len(batch)):
                _drain_battery(batch[index])
            control(batch)
            move(batch, floor)
