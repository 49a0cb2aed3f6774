"""Steps MuJoCo, and keeps the simulator's bodies in step with it."""

import math

import mujoco
import numpy as np

from flight.geometry import FAR_AWAY, Room
from flight.kernel import kernel
from flight.records import GRAVITY, INDEX, VECTOR, Array, Row, Rows, record
from flight.vectors import add_scaled, blend, inverse, put, rotate, scale, sub, up_of, vec
from sim.battery import drain
from sim.bodies import POLE_STOP, STEP
from sim.commander import aim
from sim.mujoco.autopilots import AUTOPILOT, command_motors
from sim.mujoco.model import build_model

# Where a vehicle is in MuJoCo's arrays. Its load comes next in each.
PLACE = record(body=INDEX, position=INDEX, velocity=INDEX, load_origin=VECTOR, pilot=AUTOPILOT)

ACCELEROMETER_CUTOFF = 30.0  # Hz
TOUCHING = 0.002  # m


@kernel
def _push(bodies: Rows, places: Rows, controls: Array, forces: Array, velocities: Array) -> None:
    for index in range(len(bodies)):
        body, place = bodies[index], places[index]
        drain(body)
        aim(body)
        if not body["has_autopilot"]:
            command_motors(place["pilot"], body)
        rotor, height = body["rotor_radius"], max(body["position"][2] - body["ground"], 0.0)
        squeeze = (rotor / (4.0 * (height + max(rotor, body["standing_height"])))) ** 2
        for motor in range(4):
            sound = body["motor_health"][motor] * body["strengths"][motor]
            thrust = body["motor_commands"][motor] * sound
            controls[4 * index + motor] = thrust / (1.0 - body["ground_effect"] * squeeze)
        x, y, z = add_scaled(vec(body["disturbance"]), vec(body["velocity"]), -body["drag"])
        put(forces[place["body"]], scale((x, y, z - body["downwash"]), body["mass"]))
        if body["has_load"] or body["has_pole"]:
            moving = vec(body["load_velocity"])  # a fault may have kicked it
            put(velocities[place["velocity"] + 6 :], moving)
            air = add_scaled(vec(body["load_disturbance"]), moving, -body["load_drag"])
            put(forces[place["body"] + 1], scale(air, body["load_mass"]))


@kernel
def _read_vehicle(body: Row, pose: Array, motion: Array) -> None:
    before, attitude = vec(body["velocity"]), (pose[4], pose[5], pose[6], pose[3])
    put(body["position"], vec(pose))
    put(body["attitude"], attitude)
    put(body["velocity"], vec(motion))
    put(body["angular_velocity"], vec(motion[3:]))
    x, y, z = scale(sub(vec(motion), before), 1.0 / STEP)
    felt = rotate(inverse(attitude), (x, y, z + GRAVITY))
    share = 1.0 - math.exp(-math.tau * ACCELEROMETER_CUTOFF * STEP)
    put(body["specific_force"], blend(vec(body["specific_force"]), felt, share))
    lean = math.sqrt(max(1.0 - up_of(attitude)[2] ** 2, 0.0))
    touching = pose[2] < body["ground"] + TOUCHING + lean * body["lever"]
    if touching and not body["on_floor"]:
        body["touchdown_speed"] = max(body["touchdown_speed"], -before[2])
    body["on_floor"] = touching


@kernel
def _read(bodies: Rows, places: Rows, positions: Array, velocities: Array, thrusts: Array) -> None:
    for index in range(len(bodies)):
        body, place = bodies[index], places[index]
        pose, motion = positions[place["position"] :], velocities[place["velocity"] :]
        _read_vehicle(body, pose, motion)
        for motor in range(4):
            body["thrusts"][motor] = thrusts[4 * index + motor]
        if body["has_load"] or body["has_pole"]:
            put(body["load_position"], add_scaled(vec(place["load_origin"]), vec(pose[7:]), 1.0))
            put(body["load_velocity"], vec(motion[6:]))


class MujocoPhysics:
    def __init__(self, bodies: Rows, room: Room) -> None:
        self._bodies, self._shapes = bodies, room.shapes
        self._model = model = build_model(bodies, room)
        self._data, self._places = mujoco.MjData(model), np.zeros(len(bodies), PLACE)
        for index, place in enumerate(self._places):
            vehicle = model.body(f"vehicle{index}")
            place["body"], place["velocity"] = vehicle.id, vehicle.dofadr[0]
            place["position"] = model.jnt_qposadr[vehicle.jntadr[0]]
            if bodies["attached"][index]:
                place["load_origin"] = model.body(f"load{index}").pos
        self._tied = np.flatnonzero(bodies["attached"]).tolist()
        self._decks = np.flatnonzero(room.shapes["deck"])
        self.advance(0)

    def advance(self, steps: int) -> None:
        model, data, own = self._model, self._data, (self._bodies, self._places)
        if len(shapes := self._shapes):
            data.mocap_pos = np.where(shapes["absent"][:, None], FAR_AWAY, shapes["low"])
        if count := 3 * len(decks := self._decks):
            data.qpos[-count:] = shapes["low"][decks].ravel()
            data.qvel[-count:] = shapes["velocity"][decks].ravel()
        for cable, index in enumerate(self._tied):
            if self._bodies["has_pole"][index]:
                self._brake(index)
            else:
                model.tendon_limited[cable] = self._bodies["attached"][index]
        inputs, state = (data.ctrl, data.xfrc_applied, data.qvel), (data.qpos, data.qvel, data.act)
        for _ in range(steps):
            _push(*own, *inputs)
            mujoco.mj_step(model, data)
            _read(*own, *state)
        if not steps:
            _read(*own, *state)

    def _brake(self, index: int) -> None:
        """It holds a pole where it is, unless that is released and has not fallen to its stop."""
        body, brake, active = (
            self._bodies[index],
            self._model.eq(f"brake{index}"),
            self._data.eq_active,
        )
        rod = body["load_position"] - body["position"]
        held = not (body["setpoint"]["release"] and rod[2] > POLE_STOP * body["cable"])
        if held and not active[brake.id]:
            brake.data[3:6] = -rod
        active[brake.id], active[self._model.eq(f"rod{index}").id] = held, not held
