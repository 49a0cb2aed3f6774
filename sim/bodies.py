"""The true state and constants of the simulated vehicles."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from flight.airframes import Lag
from flight.kernel import kernel
from flight.records import (
    FLAG,
    GRAVITY,
    NUMBER,
    PAIR,
    QUATERNION,
    SETPOINT,
    VECTOR,
    Row,
    Rows,
    record,
)
from flight.vectors import IDENTITY, Quat, Vec, compose, cross, from_yaw, quat, vec
from flight.vehicles import Load, Vehicle
from sim.settings import Mismatch

STEP = 0.002  # s, physics and onboard control

BODY = record(
    # State
    position=VECTOR,
    velocity=VECTOR,
    attitude=QUATERNION,
    angular_velocity=VECTOR,  # body frame
    thrusts=("f8", (4,)),  # N: front left, front right, rear right, rear left
    load_position=VECTOR,
    load_velocity=VECTOR,
    specific_force=VECTOR,  # body frame, after the accelerometer's low-pass filter
    charge=NUMBER,
    voltage=NUMBER,
    touchdown_speed=NUMBER,  # the highest so far
    landing_trim=VECTOR,  # the integral term of a landing by itself
    # What one stage of a step hands to the next
    thrust_limit=NUMBER,  # N that the battery can give one motor
    heading=PAIR,  # z and w of the quaternion of the setpoint's yaw
    wanted_up=VECTOR,
    lift=NUMBER,  # m/s^2 of upward thrust that is wanted; zero with the motors off
    wanted_thrust=NUMBER,
    wanted_torque=VECTOR,
    motor_commands=("f8", (4,)),  # N
    # Inputs
    disturbance=VECTOR,
    downwash=NUMBER,  # m/s^2 downwards
    motor_health=("f8", (4,)),
    attitude_error=QUATERNION,  # the onboard estimate is this rotation of the true attitude
    setpoint=SETPOINT,
    setpoint_age=NUMBER,
    # Constants
    mass=NUMBER,
    inertia=VECTOR,
    lever=NUMBER,  # m from a motor to the body's x and y axes
    radius=NUMBER,
    yaw_torque_ratio=NUMBER,
    motor_thrust=NUMBER,
    motor_step=NUMBER,  # share of its error that a motor makes up in a step
    thrust_gain=NUMBER,  # true thrust over what the firmware believes
    drag=NUMBER,
    battery_cells=NUMBER,
    flight_time=NUMBER,
    load_mass=NUMBER,
    load_radius=NUMBER,
    load_drag=NUMBER,
    cable=NUMBER,
    tilt_gain=NUMBER,  # 1/s
    rate_gain=NUMBER,  # 1/s
    torque_lead=NUMBER,
    is_crazyflie=FLAG,
    has_load=FLAG,
    has_pole=FLAG,  # its tip is the load, and its rod the cable
    attached=FLAG,
    on_floor=FLAG,
    locked=FLAG,  # the firmware's watchdog has taken over for good
    handed_over=FLAG,  # it lands by itself, whatever it is sent but a stop
)

LOAD_DRAG = 0.02  # 1/s; a guess for a small, dense load


@kernel
def believed_attitude(body: Row) -> Quat:
    error, attitude = quat(body["attitude_error"]), quat(body["attitude"])
    return attitude if error == IDENTITY else compose(error, attitude)


@kernel
def thrust_of(body: Row) -> float:
    a, b, c, d = quat(body["thrusts"])
    return a + b + c + d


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
def gyroscopic_torque(body: Row) -> Vec:
    """What it takes to keep the body's rates as they are."""
    rates, inertia = vec(body["angular_velocity"]), vec(body["inertia"])
    return cross(rates, (inertia[0] * rates[0], inertia[1] * rates[1], inertia[2] * rates[2]))


def load_start(vehicle: Vehicle, load: Load) -> tuple[float, float]:
    """A load starts on the floor in front of its vehicle."""
    offset = min(vehicle.model.radius + load.radius, 0.5 * load.cable)
    x, y, _ = vehicle.start
    return x + offset * math.cos(vehicle.yaw), y + offset * math.sin(vehicle.yaw)


def build_bodies(
    vehicles: Sequence[Vehicle], floor: float, mismatch: Mismatch, charge: float = 1.0
) -> Rows:
    """Vehicles and loads at rest on the floor."""
    bodies = np.zeros(len(vehicles), BODY)
    for body, vehicle in zip(bodies, vehicles, strict=True):
        frame = vehicle.model
        body["position"] = (*vehicle.start[:2], floor)
        body["attitude"] = from_yaw(vehicle.yaw)
        body["attitude_error"] = IDENTITY
        body["specific_force"] = (0.0, 0.0, GRAVITY)
        body["charge"] = charge
        body["motor_health"] = 1.0
        body["on_floor"] = True
        for name in ("mass", "inertia", "radius", "yaw_torque_ratio", "motor_thrust"):
            body[name] = getattr(frame, name)
        body["battery_cells"], body["flight_time"] = frame.battery_cells, frame.flight_time
        body["lever"] = frame.arm / math.sqrt(2)
        body["drag"] = frame.drag * mismatch.drag
        body["thrust_gain"] = frame.thrust_gain * mismatch.thrust
        body["is_crazyflie"] = frame.firmware == "crazyflie"
        _tune(body, frame.horizontal_lag, frame.vertical_lag, mismatch.lag)
        if load := vehicle.load:
            body["load_position"] = (*load_start(vehicle, load), floor)
            body["load_mass"] = load.mass * mismatch.load_mass
            body["load_radius"], body["cable"] = load.radius, load.cable
            body["load_drag"] = LOAD_DRAG
            body["has_load"] = body["attached"] = True
        if pole := vehicle.pole:
            lean = cmath.rect(math.sin(pole.tilt), pole.towards)
            rod = pole.length * np.array([lean.real, lean.imag, math.cos(pole.tilt)])
            body["load_position"] = body["position"] + rod
            body["load_mass"], body["cable"] = pole.mass * mismatch.load_mass, pole.length
            body["has_pole"] = body["attached"] = True
    return bodies


def _tune(body: Row, horizontal: Lag, vertical: Lag, stretch: float) -> None:
    """Choose onboard gains whose response has the mean and spread of the airframe's lag."""
    motor_lag = stretch * (vertical.delay + vertical.time_constant)
    mean = stretch * (horizontal.delay + horizontal.time_constant)
    spread = stretch * horizontal.time_constant
    body["motor_step"] = 1.0 - math.exp(-STEP / motor_lag)
    fastest = 0.1 / STEP  # 1/s, well within what the step resolves
    rate_gain = 2.0 * mean / max(mean**2 - spread**2, 2.0 * mean / fastest)
    body["rate_gain"] = rate_gain
    body["tilt_gain"] = min(1.0 / mean, 0.5 * rate_gain)
    # Feeding back the present torque, as a rate loop's D term does, hides slow motors.
    body["torque_lead"] = max(motor_lag * rate_gain / 0.35 - 1.0, 0.0)
