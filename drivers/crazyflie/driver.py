"""Flies one Crazyflie."""

import math
import re
import struct
import time
import warnings
from enum import IntFlag
from typing import Any

from cflib.crazyflie.log import LogConfig
from cflib.crtp.crtpstack import CRTPPort
from cflib.utils.encoding import decompress_quaternion

from drivers.crazyflie.connection import Connection
from drivers.crazyflie_parameters import wanted_parameters
from drivers.findings import DriverError
from drivers.settings import LabVehicle
from drivers.vehicle import Assignment, Sample, Upstream, VehicleDriver
from flight.records import GRAVITY, Mode, Row


class Supervisor(IntFlag):
    CAN_ARM = 1
    ARMED = 2
    ARMS_ITSELF = 4
    CAN_FLY = 8
    FLYING = 16
    TUMBLED = 32
    LOCKED = 64
    CRASHED = 128


# Exactly the 26 bytes that one log block holds.
LOGGED = (
    *((f"acc.{axis}", "float") for axis in "xyz"),
    *((f"stateEstimateZ.{axis}", "int16_t") for axis in "xyz"),
    ("stateEstimateZ.quat", "uint32_t"),
    ("pm.vbatMV", "uint16_t"),
    ("supervisor.info", "uint16_t"),
)
CLOCK_WRAP = 2**24  # ms
LARGEST_FIELD = 32.0  # a full-state packet holds thousandths in 16 bits
FULL_POSE_FIXED = (2025, 9, 1)  # before this release, a fed attitude is unstable at large yaw
FULL_POSE_PROTOCOL = 10  # came after that release
RETRY = 0.3  # s
LOG_SILENT = 0.7  # s; after a second of radio silence the firmware has deleted its log blocks
DESCENT = 0.5  # m/s when landing without the loop
SETTLING = 1.0  # s for that descent to set in, and for telemetry to come back


def takes_full_pose(protocol: int, tag: str) -> bool:
    release = re.match(r"(\d{4})\.(\d+)(?:\.(\d+))?", tag)
    numbers = tuple(int(part or 0) for part in release.groups()) if release else ()
    return protocol >= FULL_POSE_PROTOCOL or numbers >= FULL_POSE_FIXED


class CrazyflieDriver(VehicleDriver):
    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        super().__init__(vehicle, assignment, upstream)
        warnings.filterwarnings("ignore", "The supervisor subsystem")  # cflib's fallback works
        self._connection = Connection(vehicle.link, self.wait_for)
        self._cf = self._connection.cf
        self._state = Supervisor(0)
        self._full_pose = self._asked_to_arm = False
        self._log: Any = None
        self._logged_at = self._retried_at = 0.0
        self._milliseconds = 0
        self._yaw = self._height = self._rest_height = self._onboard_rest_height = 0.0

    def connect(self) -> None:
        self._cf.add_header_callback(self._on_echo, CRTPPort.LINKCTRL, 0)
        self._connection.open()
        protocol, tag = self._cf.platform.get_protocol_version(), self._connection.firmware_tag()
        self._start_log()
        if not self.wait_for(lambda: self.sample, 2.0):
            raise DriverError("telemetry", "none arrives", "restart the vehicle")
        capable, choice = takes_full_pose(protocol, tag), self.vehicle.pose
        self._full_pose = capable and choice != "position"
        fed = "fed full poses" if self._full_pose else "fed positions only"
        advice = "update the firmware to 2025.09.1 or later, or set pose: position"
        detail = f"{tag or 'unnamed'}, protocol {protocol}, {fed}"
        self.find("firmware", capable or choice != "full", detail, advice)
        self.check_link()
        trouble = self._state & (Supervisor.TUMBLED | Supervisor.LOCKED | Supervisor.CRASHED)
        trouble |= self._state & Supervisor.FLYING
        detail = (trouble.name or "ready").lower().replace("|", ", ")
        self.find("supervisor", not trouble, detail, "stand it upright and restart it")
        if trouble & Supervisor.FLYING:
            return  # another program may have it in the air
        self._set_parameters()
        if self.assignment.tracked:
            self._reset_estimator()

    def _set_parameters(self) -> None:
        connection = self._connection
        wanted = wanted_parameters(self.assignment.mass, self.assignment.motor_thrust)
        wanted |= {connection.spelling_of(k) or k: v for k, v in self.vehicle.parameters.items()}
        if unknown := [name for name in wanted if not connection.spelling_of(name)]:
            advice = "check the spelling in the lab file, or update the firmware"
            raise DriverError("parameters", f"the firmware has no {', '.join(unknown)}", advice)
        try:
            connection.write(wanted)
        except (AttributeError, struct.error) as error:
            raise DriverError(
                "parameters", str(error), "mend `parameters` in the lab file"
            ) from error
        self.find("parameters", True, f"{len(wanted)} set and confirmed", "")

    def _reset_estimator(self) -> None:
        """A reset assumes the yaw in kalman.initialYaw, and its variance proves nothing."""
        x, y, z, w = self.await_pose()["attitude"]
        yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        self._connection.write({"kalman.initialYaw": yaw})
        self._connection.write({"kalman.resetEstimation": 1}, restore=False)
        self.wait_for(lambda: False, 0.7)
        self.wait_for(self.agrees, 3.0)
        self.check_agreement("keep it still and level; check the tracker's axes and the body's yaw")

    def _start_log(self) -> None:
        if self._log:
            self._log.delete()
            self._cf.log.log_blocks.remove(self._log)
        self._logged_at = time.perf_counter()
        self._log = LogConfig("volary", round(1000 / self.assignment.telemetry_rate))
        for name, kind in LOGGED:
            self._log.add_variable(name, kind)
        try:
            self._cf.log.add_config(self._log)
        except KeyError as error:
            raise DriverError("firmware", str(error.args[0]), "update the firmware") from error
        self._log.data_received_cb.add_callback(self._on_log)
        self._log.start()

    def _on_echo(self, packet: Any) -> None:
        if len(packet.data) == 9:  # cflib's ping: a marker, and its time.time()
            self.acknowledged(max(time.time() - struct.unpack_from("<d", packet.data, 1)[0], 0.0))

    def _on_log(self, milliseconds: int, values: dict[str, Any], block: Any) -> None:
        self._logged_at = time.perf_counter()
        self._milliseconds += (milliseconds - self._milliseconds) % CLOCK_WRAP
        *force, x, y, z, attitude, millivolts, state = (values[name] for name, _ in LOGGED)
        self._state = Supervisor(state & 0xFF)
        if self.flying and not self._state & Supervisor.CAN_FLY:
            self.lose_control(f"the firmware has stopped flying it (supervisor.info {state})")
        # Just after a landing it "can fly" while disarmed, and thrust would then lock it.
        live = Supervisor.CAN_FLY | (Supervisor.FLYING if self.taken_over else Supervisor.ARMED)
        self.armed = self._asked_to_arm and live in self._state
        stamp = self.clock.stamp(self._milliseconds / 1e3, self._logged_at)
        position = (x / 1e3, y / 1e3, z / 1e3)
        force = [GRAVITY * axis for axis in force]
        self.publish(
            Sample(stamp, force, decompress_quaternion(attitude), position, millivolts / 1e3)
        )

    def keep_up(self) -> None:
        silent = time.perf_counter() - self._logged_at > LOG_SILENT
        if self._log and self._connection.is_open and silent and self.unacknowledged_for < RETRY:
            self._start_log()

    def feed(self, pose: Row) -> None:
        if not self._connection.is_open:
            return
        if self._full_pose:
            self._cf.extpos.send_extpose(*pose["position"], *pose["attitude"])
        else:
            self._cf.extpos.send_extpos(*pose["position"])

    def obey(self, setpoint: Row, arm: bool) -> None:
        self._yaw, self._height = setpoint["yaw"], setpoint["position"][2]
        if setpoint["mode"] == Mode.STOP:
            if not self._state & Supervisor.LOCKED:  # nothing answers it, so it is repeated
                self._cf.supervisor.send_emergency_stop()
        elif self.flying and not self.taken_over:
            self._send_full_state((0.0, 0.0, 0.0), setpoint["acceleration"])
        elif arm:
            if not self.flown:
                self._rest_height, self._onboard_rest_height = self._height, self._onboard_height
                self._arm()
            # Silence would lock it, as it counts as flying for 2 s after the motors stop.
            self._cf.commander.send_stop_setpoint()

    def _arm(self) -> None:
        if not self.armed and self.agrees() and time.perf_counter() - self._retried_at > RETRY:
            self._asked_to_arm, self._retried_at = True, time.perf_counter()
            if not self._state & Supervisor.ARMED:
                self._cf.supervisor.send_arming_request(True)

    def _send_full_state(self, velocity: Any, acceleration: Any) -> None:
        position = self.sample.position if self.sample else (0.0, 0.0, 0.0)
        fields = [
            [min(max(value, -LARGEST_FIELD), LARGEST_FIELD) for value in vector]
            for vector in (position, velocity, acceleration)
        ]
        heading = (0.0, 0.0, math.sin(self._yaw / 2), math.cos(self._yaw / 2))
        self._cf.commander.send_full_state_setpoint(*fields, heading, 0.0, 0.0, 0.0)

    @property
    def _onboard_height(self) -> float:
        return self.sample.position[2] if self.sample else 0.0

    def land_alone(self) -> None:
        """Turn the firmware's velocity feedback back on, and descend for as long as it takes."""
        if not self._connection.is_open:
            return
        for name, default in (("ctrlMel.kd_xy", 0.2), ("ctrlMel.kd_z", 0.4)):
            self._cf.param.set_value(name, self._connection.original(name) or default)
        began, drop = time.perf_counter(), max(self._height - self._rest_height, 0.0)
        while not self.told_to_stop():
            elapsed = time.perf_counter() - began
            # It may have coasted upwards since the last command. Later, with no poses, it drifts.
            if elapsed < SETTLING:
                drop = max(drop, self._onboard_height - self._onboard_rest_height)
            elif elapsed > SETTLING + 1.3 * drop / DESCENT:
                break
            self._send_full_state((0.0, 0.0, -DESCENT), (0.0, 0.0, 0.0))
            self.wait_for(lambda: False, 0.01)
        self.flying = False

    def close(self) -> None:
        if self._connection.is_open and self._asked_to_arm:
            deadline = time.perf_counter() + 2.5
            while self._state & Supervisor.FLYING and time.perf_counter() < deadline:
                if self._state & Supervisor.LOCKED or self.unacknowledged_for > 1.0:
                    break
                self._cf.commander.send_stop_setpoint()
                time.sleep(0.05)
            self._cf.commander.send_notify_setpoint_stop()
            if not self._state & Supervisor.ARMS_ITSELF:
                self._cf.supervisor.send_arming_request(False)
        self._log = None
        self._connection.close()
