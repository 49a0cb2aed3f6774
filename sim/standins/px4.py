"""A PX4 vehicle as MAVLink shows it."""

import math
import struct
from functools import partial
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from flight.records import GRAVITY, Row
from sim.settings import Radio
from sim.standins.px4_flight import ACCEPTED, OFFBOARD, Px4Flight, indoor_parameters
from sim.standins.px4_release import Px4Servos
from sim.standins.rotations import angles_of, matrix_of
from sim.standins.vehicle import StandIn

# Columns: our east, north and up in PX4's world; our forward, left and up in its body.
TO_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
TO_FRD = np.diag([1.0, -1.0, -1.0])

UNSUPPORTED, FAILED = 3, 4
FUSION_GAP = 0.2  # s between vision samples beyond which they do not count
# The streams that it has: their period in s, and their size in bytes.
STREAMS = {
    0: (1.0, 21),
    1: (1.0, 43),
    30: (0.02, 40),
    32: (1 / 30, 40),
    105: (0.02, 74),
    111: (0.1, 28),
    230: (1.0, 54),
    mavlink.MAVLINK_MSG_ID_ODOMETRY: (math.inf, 245),  # it stands for all that is not needed
}
VERSION = 1 << 24 | 16 << 16 | 255


class Px4StandIn(StandIn):
    mav_type = 2  # a quadrotor

    def __init__(
        self, body: Row, radio: Radio, rng: np.random.Generator, localised: bool, system_id: int
    ) -> None:
        super().__init__(body, radio, rng, localised)
        self.system_id = system_id
        self._codec = mavlink.MAVLink(self, system_id, 1)
        self._codec.robust_parsing = True
        self._hover = self.hover_thrust()
        tuned = {"MPC_THR_HOVER": self._hover, "THR_MDL_FAC": 0.0, "HTE_THR_RANGE": 0.01}
        tuned |= {"EKF2_EVP_NOISE": 0.02, "EKF2_EVA_NOISE": 0.05, "EKF2_EV_DELAY": 0.0}
        tuned |= {f"EKF2_EV_POS_{axis}": 0.0 for axis in "XYZ"} | {"MAV_0_RATE": 0}
        self.flight = Px4Flight(indoor_parameters(not localised) | tuned, self._say)
        answer = partial(self._codec.command_ack_send, mavlink.MAV_CMD_DO_GRIPPER)
        self._servos = Px4Servos(self.flight.parameters, answer)
        self.periods = {stream: period for stream, (period, _) in STREAMS.items()}
        self._next: dict[int, float] = {}
        self._vision_at = -math.inf
        self._station_heard = False
        self._voltage = 0.0

    @property
    def running(self) -> bool:
        return bool(self.body["setpoint"]["mode"])

    def hover_thrust(self) -> float:
        """MPC_THR_HOVER, as a lab would have set it from the stated airframe."""
        return float(GRAVITY * self.body["stated_mass"] / (4 * self.body["motor_thrust"]))

    def write(self, data: bytes) -> None:
        """Where pymavlink puts what it has encoded."""
        self.reply(bytes(data))

    def receive(self, data: bytes, sender: Any) -> None:
        self._peer = self._peer or sender  # a second client is obeyed, and never answered
        for message in self._codec.parse_buffer(data) or ():
            if getattr(message, "target_system", 0) in (0, self.system_id):
                self._handle(message)

    def _handle(self, message: Any) -> None:
        flight, send = self.flight, self._codec
        match message.get_type():
            case "HEARTBEAT":
                self._station_heard |= message.type == mavlink.MAV_TYPE_GCS
            case "TIMESYNC" if message.tc1 == 0:
                send.timesync_send(round(self.t * 1e9) + 1, message.ts1)
            case "VISION_POSITION_ESTIMATE":  # ATT_POS_MOCAP is not fused
                self._take_vision(message)
            case "SET_POSITION_TARGET_LOCAL_NED":
                usable = message.coordinate_frame == 1 and not message.type_mask >> 9 & 1
                if usable and flight.parameters["MAV_FWDEXTSP"]:
                    names = ("x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz")
                    values = [getattr(message, name) for name in names]
                    flight.take_setpoint(message.type_mask, values, message.yaw, message.yaw_rate)
            case "PARAM_REQUEST_READ" if message.param_id in flight.parameters:
                value, kind = flight.parameters[message.param_id], mavlink.MAV_PARAM_TYPE_REAL32
                if isinstance(value, int):
                    value, kind = struct.unpack("f", struct.pack("i", value))[0], 6
                send.param_value_send(
                    message.param_id.encode(), value, kind, len(flight.parameters), 0
                )
            case "COMMAND_LONG" if message.command == mavlink.MAV_CMD_DO_GRIPPER:
                self._servos.grip(message.param2, self.t)
            case "COMMAND_LONG" if message.command == mavlink.MAV_CMD_DO_SET_ACTUATOR:
                if message.param7 == 0:
                    self._servos.set_actuators([getattr(message, f"param{n}") for n in range(1, 7)])
            case "COMMAND_LONG":
                usable = math.isfinite(message.param1 + message.param2 + message.param3)
                send.command_ack_send(message.command, self._execute(message) if usable else FAILED)

    def _execute(self, command: Any) -> int:
        first, second = command.param1, command.param2
        match command.command:
            case mavlink.MAV_CMD_DO_SET_MODE:
                self._codec.command_ack_send(command.command, ACCEPTED)  # before it is judged
                return self.flight.set_mode((int(second), int(command.param3)))
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
                return self.flight.set_armed(first == 1, second)
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
                if int(first) == 0 or int(first) not in self.periods:
                    return FAILED
                self.periods[int(first)] = second / 1e6 if second > 0 else math.inf
                return ACCEPTED
            case mavlink.MAV_CMD_REQUEST_MESSAGE if (
                first == mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION
            ):
                blank = [0] * 8
                self._codec.autopilot_version_send(
                    0, VERSION, 0, 0, 0, blank, blank, blank, 0, 0, 0
                )
                return ACCEPTED
            case mavlink.MAV_CMD_REQUEST_MESSAGE if first == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
                self._beat()
                return ACCEPTED
        return UNSUPPORTED

    def _beat(self) -> None:
        flight = self.flight
        main, sub = flight.mode
        status = 5 if flight.failsafe else 4 if flight.armed else 3
        mode = sub << 24 | main << 16
        self._codec.heartbeat_send(self.mav_type, 12, 17 | 128 * flight.armed, mode, status)

    def _take_vision(self, vision: Any) -> None:
        steady, self._vision_at = self.t - self._vision_at < FUSION_GAP, self.t
        values = (vision.x, vision.y, vision.z, vision.roll, vision.pitch, vision.yaw)
        if (
            steady
            and int(self.flight.parameters["EKF2_EV_CTRL"]) & 11 == 11
            and math.isfinite(sum(values))
        ):
            self.flight.aided_at = self.t
            self.fuse_position(TO_NED.T @ values[:3])
            east, north, _ = TO_NED.T @ (math.cos(vision.yaw), math.sin(vision.yaw), 0.0)
            self.fuse_yaw(math.atan2(north, east))

    def _say(self, text: str) -> None:
        if self._station_heard:
            for sequence, start in enumerate(range(0, len(text) + 1, 50)):
                self._codec.statustext_send(2, text[start : start + 50].encode(), 1, sequence)

    def _slowing(self, stream: int) -> float:
        """All streams but the heartbeat are slowed alike, to fit the port's limit."""
        if not (stream and (limit := self.flight.parameters["MAV_0_RATE"])):
            return 1.0
        flow = sum(size / self.periods[each] for each, (_, size) in STREAMS.items())
        return min(max(flow / limit, 1.0), 20.0)

    def _due(self, stream: int, t: float) -> bool:
        next_time = self._next.get(stream, t)
        if due := t >= next_time - 0.002 and math.isfinite(self.periods[stream]):
            self._next[stream] = max(next_time + self.periods[stream] * self._slowing(stream), t)
        return due

    def sense(self, packet: Row) -> None:
        t, send, self._voltage = packet["stamp"], self._codec, packet["voltage"]
        if self._due(mavlink.MAVLINK_MSG_ID_ATTITUDE, t):
            angles = angles_of(TO_NED @ matrix_of(self.believed_attitude(packet)) @ TO_FRD)
            send.attitude_send(round(t * 1e3), *angles, *TO_FRD @ self.body["angular_velocity"])
        if self._due(mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED, t):
            state = (*TO_NED @ self.believed_position, *TO_NED @ self.body["velocity"])
            send.local_position_ned_send(round(self.t * 1e3), *state)
        if self._due(mavlink.MAVLINK_MSG_ID_HIGHRES_IMU, t):
            send.highres_imu_send(
                round(t * 1e6), *TO_FRD @ packet["specific_force"], *[0.0] * 10, 7
            )

    def act(self) -> None:
        t, flight = self.t, self.flight
        position, velocity = TO_NED @ self.believed_position, TO_NED @ self.body["velocity"]
        wanted = flight.step(t, position, velocity, bool(self.body["on_floor"]))
        yaw = self.body["setpoint"]["yaw"] + self.yaw_error
        if math.isfinite(flight.yaw):
            east, north, _ = TO_NED.T @ (math.cos(flight.yaw), math.sin(flight.yaw), 0.0)
            yaw = math.atan2(north, east)
        _, _, rate = TO_NED.T @ (0.0, 0.0, flight.yaw_rate if flight.mode == OFFBOARD else 0.0)
        if wanted is not None:  # thrust is the hover value, scaled by what is asked for
            weight = np.array([0.0, 0.0, GRAVITY])
            wanted = weight + (wanted - weight) * flight.parameters["MPC_THR_HOVER"] / self._hover
        self.fly(None if wanted is None else TO_NED.T @ wanted, yaw, rate)
        self.body["setpoint"]["release"] = self._servos.step(t, flight.armed)

    def step(self) -> None:
        t, flight, send = self.t, self.flight, self._codec
        if self.localised:
            flight.aided_at = t
        self.act()
        if self._due(mavlink.MAVLINK_MSG_ID_HEARTBEAT, t):
            self._beat()
        if self._due(mavlink.MAVLINK_MSG_ID_TIMESYNC, t):
            send.timesync_send(0, round(t * 1e9))
        if self._due(mavlink.MAVLINK_MSG_ID_ODOMETRY, t):
            unknown = [math.nan] * 21
            send.odometry_send(
                round(t * 1e6), 1, 1, *unknown[:3], unknown[:4], *unknown[:6], unknown, unknown
            )
        if self._due(mavlink.MAVLINK_MSG_ID_SYS_STATUS, t):
            send.sys_status_send(0, 0, 0, 0, round(1e3 * max(self._voltage, 0.0)), -1, -1, *[0] * 6)
        if self._due(mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS, t):
            send.estimator_status_send(
                round(t * 1e6), 47 if flight.has_position else 129, *[0.0] * 8
            )
