"""The true state and constants of the simulated vehicles."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from flight.airframes import Airframe, Lag
from flight.geometry import Room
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
from flight.vehicles import Vehicle
from sim.imperfections import NO_FLAWS, Flaws

STEP = 0.002  # s, physics and onboard control

BODY = record(
    # State
    position=VECTOR,
    velocity=VECTOR,
    attitude=QUATERNION,
    angular_velocity=VECTOR,  # body frame
    thrusts=("f8", (4,)),  # N of sound motors: front left, front right, rear right, rear left
    load_position=VECTOR,
    load_velocity=VECTOR,
    specific_force=VECTOR,  # body frame, after the accelerometer's low-pass filter
    charge=NUMBER,
    voltage=NUMBER,
    touchdown_speed=NUMBER,  # the highest so far
    landing_trim=VECTOR,  # the integral term of a landing by itself
    hover_gain=NUMBER,  # PX4's estimate of the hover thrust, over the one that it was told
    torque_trim=VECTOR,  # the integral term of PX4's rate loop
    tilt_memory=PAIR,  # the recent tilt, which misleads the onboard estimate
    tilt_wander=PAIR,
    stray_tilt=("f8", (2, 2)),  # two parts of a Crazyflie's error, after each of two lags
    misread_tilt=("f8", (2, 2)),
    unfed_for=NUMBER,  # s since the loop passed it a pose
    # What one stage of a step hands to the next
    stray_torque=VECTOR,  # all that the firmware does not mean to give
    thrust_limit=NUMBER,  # N that the battery can give one motor
    heading=PAIR,  # z and w of the quaternion of the setpoint's yaw
    wanted_up=VECTOR,
    lift=NUMBER,  # m/s^2 of upward thrust that is wanted; zero with the motors off
    wanted_thrust=NUMBER,
    wanted_torque=VECTOR,
    motor_commands=("f8", (4,)),  # N
    # Inputs
    disturbance=VECTOR,
    load_disturbance=VECTOR,
    load_rest=VECTOR,  # the way that the cable hangs in the mean wind
    ground=NUMBER,  # the height of its centre if it stood here
    load_ground=NUMBER,
    load_ground_velocity=VECTOR,
    downwash=NUMBER,  # m/s^2 downwards
    motor_health=("f8", (4,)),
    attitude_error=QUATERNION,  # the onboard estimate is this rotation of the true attitude
    setpoint=SETPOINT,
    setpoint_age=NUMBER,
    # Constants
    mass=NUMBER,
    stated_mass=NUMBER,
    centre_of_mass=PAIR,
    standing_height=NUMBER,
    marker_height=NUMBER,
    mounting=QUATERNION,  # of the tracker's rigid body, in the body frame
    tilt_error=PAIR,  # rad; its direction is how far the error is turned from the tilt
    strengths=("f8", (4,)),
    thrust_curve=NUMBER,
    battery_sag=NUMBER,
    ground_effect=NUMBER,
    lag_stretch=NUMBER,
    rotor_radius=NUMBER,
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
    hook=NUMBER,
    tilt_gain=NUMBER,  # 1/s
    rate_gain=NUMBER,  # 1/s
    torque_lead=NUMBER,
    torque_share=NUMBER,  # of a stray torque that is answered at once
    is_crazyflie=FLAG,
    learns_hover=FLAG,
    has_autopilot=FLAG,  # a real one outside sets `motor_commands`
    has_load=FLAG,
    has_pole=FLAG,  # its tip is the load, and its rod the cable
    has_marker=FLAG,  # on its load or its pole
    has_gripper=FLAG,  # that works
    gripper_open=FLAG,
    attached=FLAG,
    on_floor=FLAG,
    locked=FLAG,  # the firmware's watchdog has taken over for good
    handed_over=FLAG,  # it lands by itself, whatever it is sent but a stop
)

FRICTION = 0.8  # rubber on a hard floor; a guess
POLE_STOP = math.cos(math.radians(70))  # it keeps a fallen pole out of the propellers
LOAD_DRAG = 0.02  # 1/s; a guess for a small, dense load
STIFFNESS = (2.76, 4.27)  # of PX4's and Mellinger's default gains: motor thrust x lever a radian


@kernel
def believed_attitude(body: Row) -> Quat:
    error, attitude = quat(body["attitude_error"]), quat(body["attitude"])
    return attitude if error == IDENTITY else compose(error, attitude)


@kernel
def thrust_of(body: Row) -> float:
    a, b, c, d = quat(body["thrusts"])
    return a + b + c + d


@kernel
def torque_of(body: Row, thrusts: Quat) -> Vec:
    """In the body frame, about the centre."""
    a, b, c, d = thrusts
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


def build_bodies(
    vehicles: Sequence[Vehicle],
    room: Room | None = None,
    flaws: Sequence[Flaws] | None = None,
    rng: np.random.Generator | None = None,
    charge: float = 1.0,
) -> Rows:
    """Vehicles and loads at rest. `rng` gives the flaws their directions."""
    bodies, rng = np.zeros(len(vehicles), BODY), rng or np.random.default_rng(0)
    for index, (body, vehicle) in enumerate(zip(bodies, vehicles, strict=True)):
        flaw = flaws[index] if flaws else dict(NO_FLAWS)
        _describe(body, vehicle.model, flaw, rng)
        surface = room.surface_under(vehicle.start) if room else 0.0
        body["ground"], body["load_ground"] = surface + body["standing_height"], surface
        body["position"] = (*vehicle.start[:2], body["ground"])
        body["attitude"], body["attitude_error"] = from_yaw(vehicle.yaw), IDENTITY
        body["specific_force"], body["load_rest"] = (0.0, 0.0, GRAVITY), (0.0, 0.0, -1.0)
        body["charge"], body["motor_health"], body["hover_gain"] = charge, 1.0, 1.0
        body["on_floor"], body["has_marker"] = True, vehicle.has_second_body
        if load := vehicle.load:
            body["load_position"] = (*vehicle.load_start, surface)
            body["load_mass"], body["load_radius"] = load.mass * flaw["load_mass"], load.radius
            body["cable"], body["load_drag"] = load.cable * flaw["cable"], LOAD_DRAG
            body["hook"] = min(load.hook + flaw["hook"], 0.5 * body["cable"])
            body["has_load"] = body["has_gripper"] = body["attached"] = True
        if pole := vehicle.pole:
            lean = cmath.rect(math.sin(pole.tilt), pole.towards)
            rod = pole.length * np.array([lean.real, lean.imag, math.cos(pole.tilt)])
            body["load_position"] = body["position"] + rod
            body["load_mass"], body["cable"] = pole.mass * flaw["load_mass"], pole.length
            body["has_pole"] = body["attached"] = True
    return bodies


def _describe(body: Row, frame: Airframe, flaws: Flaws, rng: np.random.Generator) -> None:
    for name in ("inertia", "radius", "standing_height", "yaw_torque_ratio", "motor_thrust"):
        body[name] = getattr(frame, name)
    for name in ("marker_height", "thrust_curve", "battery_sag", "ground_effect"):
        body[name] = flaws[name]
    body["battery_cells"], body["flight_time"] = frame.battery_cells, frame.flight_time
    body["stated_mass"], body["mass"] = frame.mass, frame.mass * flaws["mass"]
    body["lever"] = frame.arm / math.sqrt(2)
    body["rotor_radius"] = max(frame.radius - frame.arm, 0.2 * frame.arm)
    body["drag"], body["lag_stretch"] = frame.drag * flaws["drag"], flaws["lag"]
    body["thrust_gain"] = frame.thrust_gain * flaws["thrust"]
    body["is_crazyflie"] = frame.firmware == "crazyflie"
    body["learns_hover"] = flaws["hover_estimator"] and not body["is_crazyflie"]
    aside, axis, turned = ((math.cos(a), math.sin(a)) for a in rng.uniform(0, math.tau, 3))
    body["centre_of_mass"] = np.multiply(aside, flaws["centre_of_mass"])
    body["tilt_error"] = np.multiply(turned, flaws["tilt_error"])
    half = 0.5 * flaws["body_tilt"]
    body["mounting"] = (*np.multiply(axis, math.sin(half)), 0.0, math.cos(half))
    body["strengths"] = 1.0 - flaws["weak_motor"] * (np.arange(4) == rng.integers(4))
    _tune(body, frame.horizontal_lag, frame.vertical_lag, flaws["lag"])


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
    # These gains give way to a torque far more than the firmware's do, so most of it is answered.
    stiffness = body["inertia"][0] * rate_gain * body["tilt_gain"]
    real = STIFFNESS[int(body["is_crazyflie"])] * body["motor_thrust"] * body["lever"]
    body["torque_share"] = max(1.0 - stiffness / real, 0.0)
