"""Describes the room, the vehicles and their loads to MuJoCo."""

from typing import Any

import mujoco
import numpy as np

from flight.geometry import Room
from flight.records import GRAVITY, Row, Rows
from sim.bodies import FRICTION, STEP

# Forward and left of each motor, in the order of a body's `thrusts`, and the way that it twists.
MOTORS = ((1, 1, 1), (1, -1, -1), (-1, -1, 1), (-1, 1, -1))
MOTOR_LAGS = (0.02, 0.07)  # s: PX4's Gazebo X500, and a Crazyflie as NanoBench's flights fit it
STIFF = (2.5 * STEP, 1.0)  # time constant and damping ratio of contacts and cables
DECK_MASS = 1e3  # kg, so that a load does not press it down

Geom, Joint = mujoco.mjtGeom, mujoco.mjtJoint


def build_model(bodies: Rows, room: Room) -> Any:
    """Bodies are named vehicleN, loadN and shapeN. A pole's rod and brake are rodN and brakeN."""
    spec = mujoco.MjSpec()
    spec.option.timestep, spec.option.gravity = STEP, (0.0, 0.0, -GRAVITY)
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.impratio = 10  # or what stands in a wind would creep
    spec.compiler.balanceinertia = True
    spec.default.geom.solref, spec.default.geom.friction[0] = STIFF, FRICTION
    spec.worldbody.add_geom(type=Geom.mjGEOM_PLANE, size=(0, 0, 1), pos=(0, 0, room.floor))
    for index, shape in enumerate(room.shapes):
        holder = spec.worldbody.add_body(name=f"shape{index}", mocap=True)
        if not shape["deck"]:
            _add_shape(holder, shape)
    for index, body in enumerate(bodies):
        vehicle = _add_vehicle(spec, index, body)
        if body["attached"]:
            _add_load(spec, index, body, vehicle)
    for shape in room.shapes[room.shapes["deck"] > 0]:
        _add_deck(spec, shape)
    return spec.compile()


def _add_deck(spec: Any, shape: Row) -> None:
    """On joints, the model's last, since a mocap body has no velocity to carry a load along by."""
    deck = spec.worldbody.add_body(name=f"deck{len(spec.bodies)}", gravcomp=1.0)
    for axis in np.eye(3):
        deck.add_joint(type=Joint.mjJNT_SLIDE, axis=axis)
    half = 0.5 * shape["deck"]
    size = (shape["radius"], half, 0)
    deck.add_geom(type=Geom.mjGEOM_CYLINDER, pos=(0, 0, half), size=size, mass=DECK_MASS)
    spec.add_exclude(bodyname1="world", bodyname2=deck.name)


def _add_shape(holder: Any, shape: Row) -> None:
    """About its `low` corner, which moves."""
    half = 0.5 * (shape["high"] - shape["low"])
    if shape["axis"].any() or shape["person"]:
        ends, size = (0, 0, 0, *(shape["axis"] + 2 * half)), (shape["radius"], 0, 0)
        holder.add_geom(type=Geom.mjGEOM_CAPSULE, fromto=ends, size=size)
    elif shape["disc"]:
        holder.add_geom(type=Geom.mjGEOM_CYLINDER, pos=half, size=(shape["disc"], half[2], 0))
    elif half.any():
        holder.add_geom(type=Geom.mjGEOM_BOX, pos=half, size=half)
    else:
        holder.add_geom(type=Geom.mjGEOM_SPHERE, size=(shape["radius"], 0, 0))


def _add_vehicle(spec: Any, index: int, body: Row) -> Any:
    """A hub, four rotor discs and four legs."""
    vehicle = spec.worldbody.add_body(
        name=f"vehicle{index}",
        pos=body["position"],
        quat=np.roll(body["attitude"], 1),
        mass=body["mass"],
        inertia=body["inertia"],
        ipos=(*body["centre_of_mass"], 0.0),
        explicitinertial=True,
    )
    vehicle.add_freejoint()
    lever, thin, standing = body["lever"], 0.05 * body["rotor_radius"], body["standing_height"]
    hub, stance = 0.3 * lever, max(0.8 * lever, 0.6 * standing)
    deck = max(hub + thin - standing, 0.0)  # so that with no legs it is still clear of the floor
    vehicle.add_geom(type=Geom.mjGEOM_SPHERE, pos=(0, 0, deck), size=(hub, 0, 0))
    lag = MOTOR_LAGS[int(body["is_crazyflie"])] * body["lag_stretch"]
    for number, (forward, left, twist) in enumerate(MOTORS):
        x, y, site = forward * lever, left * lever, f"motor{index}.{number}"
        disc = (body["rotor_radius"], thin, 0)
        vehicle.add_geom(type=Geom.mjGEOM_CYLINDER, pos=(x, y, deck), size=disc)
        leg = (0, 0, deck, forward * stance, left * stance, 2 * thin - standing)
        vehicle.add_geom(type=Geom.mjGEOM_CAPSULE, fromto=leg, size=(2 * thin, 0, 0))
        vehicle.add_site(name=site, pos=(x, y, 0))
        motor = spec.add_actuator(target=site, trntype=mujoco.mjtTrn.mjTRN_SITE)
        motor.gear = (0, 0, 1, 0, 0, twist * body["yaw_torque_ratio"])
        motor.dyntype, motor.dynprm[0] = mujoco.mjtDyn.mjDYN_FILTEREXACT, lag
    return vehicle


def _add_load(spec: Any, index: int, body: Row, vehicle: Any) -> None:
    """A ball that cannot turn, so that it does not roll away. It never strikes its own carrier."""
    radius, length = body["load_radius"] or 0.01, body["cable"] - body["hook"]
    start = body["load_position"] + (0, 0, radius * body["has_load"])
    load = spec.worldbody.add_body(name=f"load{index}", pos=start)
    for axis in np.eye(3):
        load.add_joint(type=Joint.mjJNT_SLIDE, axis=axis)
    load.add_geom(type=Geom.mjGEOM_SPHERE, size=(radius, 0, 0), mass=body["load_mass"])
    spec.add_exclude(bodyname1=vehicle.name, bodyname2=load.name)
    cable = spec.add_tendon(name=f"cable{index}", range=(0, length), limited=body["has_load"])
    cable.solref_limit = STIFF
    cable.wrap_site(vehicle.add_site(name=f"hook{index}", pos=(0, 0, -body["hook"])).name)
    cable.wrap_site(load.add_site(name=f"eye{index}").name)
    if body["has_pole"]:
        rod = spec.add_equality(name=f"rod{index}", type=mujoco.mjtEq.mjEQ_TENDON, name1=cable.name)
        rod.objtype, rod.solref, rod.data[:5] = mujoco.mjtObj.mjOBJ_TENDON, STIFF, 0.0
        brake = spec.add_equality(name=f"brake{index}", type=mujoco.mjtEq.mjEQ_CONNECT)
        brake.name1, brake.name2, brake.data[:3] = vehicle.name, load.name, 0.0
        brake.objtype, brake.solref = mujoco.mjtObj.mjOBJ_BODY, STIFF
