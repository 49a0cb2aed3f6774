"""Flies one Crazyflie."""

import math
import re
import struct
import time
import warnings
from collections.abc import Sequence
from enum import IntFlag
from typing import Any

from cflib.crazyflie.log import LogConfig
from cflib.crtp.crtpstack import CRTPPort
from cflib.utils.encoding import decompress_quaternion

from drivers.crazyflie.connection import Connection
from drivers.crazyflie_parameters import wanted_parameters
from drivers.findings import DriverError
from drivers.settings import LabVehicle
from drivers.vehicle import GROUND_PERIOD, Assignment, Sample, Upstream, VehicleDriver
from flight.records import GRAVITY, Row


class Supervisor(IntFlag):
    CAN_ARM = 1
    ARMED = 2
    ARMS_ITSELF = 4
    CAN_FLY = 8
    FLYING = 16
    TUMBLED = 32
    LOCKED = 64
    CRASHED = 128


# Just after a landing it may claim that it can fly while disarmed, and thrust would then lock it.
LIVE = Supervisor.ARMED | Supervisor.CAN_FLY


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
EARLY_DISARM_PROTOCOL = 9  # before it, disarming one that counts as flying may lock it
FLYING_FOR = 2.1  # s after the motors stop, for which it counts as flying
CYCLE = 0.1  # s in which the supervisor, at 25 Hz, acts on a request and reports that
RETRY = 0.3  # s
LOG_SILENT = 0.7  # s; after a second of radio silence the firmware has deleted its log blocks
DESCENT = 0.5  # m/s when landing without the loop
SETTLING = 1.0  # s for that descent to set in, and for telemetry to come back
RESET_TIME = 0.7  # s after a reset of the estimator, before its agreeing means anything
TURNED = 0.05  # rad from the heading of the last reset
ALOFT = 0.1  # m above where it stood


def takes_full_pose(protocol: int, tag: str) -> bool:
    release = re.match(r"(\d{4})\.(\d+)(?:\.(\d+))?", tag)
    numbers = tuple(int(part or 0) for part in release.groups()) if release else ()
    return protocol >= FULL_POSE_PROTOCOL or numbers >= FULL_POSE_FIXED


def _yaw_of(attitude: Sequence[float]) -> float:
    x, y, z, w = attitude
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def _between(yaw: float, other: float) -> float:
    return abs(math.remainder(yaw - other, math.tau))


class CrazyflieDriver(VehicleDriver):
    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        super().__init__(vehicle, assignment, upstream)
        warnings.filterwarnings("ignore", "The supervisor subsystem")  # cflib's fallback works
        self._connection = Connection(vehicle.link, self.wait_for)
        self._cf = self._connection.cf
        self._state = Supervisor(0)
        self._full_pose = self._in_use = False
        self._log: Any = None
        self._logged_at = 0.0
        self._powered_at = self._disarmed_at = self._idle_at = self._live_as_of = -math.inf
        self._reset_at, self._reset_yaw = -math.inf, 0.0
        self._flown_yaw: float | None = None  # its own estimate, when its motors last ran
        self._milliseconds = 0
        self._rest_height = self._onboard_rest_height = 0.0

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
        self._reset_yaw = _yaw_of(self.await_pose()["attitude"])
        self._connection.write({"kalman.initialYaw": self._reset_yaw})
        self._connection.write({"kalman.resetEstimation": 1}, restore=False)
        self.wait_for(lambda: False, RESET_TIME, fed=True)
        self.wait_for(self.agrees, 3.0, fed=True)
        self.check_agreement("keep it still and level; check the tracker's axes and the body's yaw")

    def _keep_heading(self) -> None:
        """On the floor its estimate drifts back to the heading of the last reset, in seconds."""
        still = self.acknowledged_at > max(self._powered_at + RETRY, self._reset_at + RESET_TIME)
        if still and not self.taken_over and (pose := self._fresh_pose) is not None:
            yaw = _yaw_of(pose["attitude"])
            if _between(yaw, self._reset_yaw) > TURNED:
                self._reset_at, self._reset_yaw = time.perf_counter(), yaw
                self._cf.param.set_value("kalman.initialYaw", yaw)
                self._cf.param.set_value("kalman.resetEstimation", 1)

    def disagreement(self) -> tuple[float, float]:
        """With no tracker that drift cannot be mended, but it shows."""
        if self.assignment.tracked or self.sample is None or self._flown_yaw is None:
            return super().disagreement()
        return 0.0, _between(_yaw_of(self.sample.attitude), self._flown_yaw)

    @property
    def _located(self) -> bool:
        return self.acknowledged_at > self._reset_at + RESET_TIME and self.agrees()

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
            self.flying = False
        if LIVE in self._state:
            self._live_as_of = self.acknowledged_at
        else:
            self._idle_at = self._logged_at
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

    def arm(self) -> None:
        """Anew for each launch, even if it arms itself.

        The firmware disarms it 5 s after a landing and 30 s after arming, which might otherwise
        be just as it takes off.
        """
        self._in_use = True
        self._rest_height, self._onboard_rest_height = self._height, self._onboard_height
        self._keep_motors_off()
        self._keep_heading()
        if not self._at_rest:
            self._disarm_early()
        elif self._idle_at < self.wanted_since:
            self._disarm()
        elif Supervisor.CAN_ARM in self._state and self._located and self.due("arm", RETRY):
            self._cf.supervisor.send_arming_request(True)

    def is_armed(self) -> bool:
        if self.taken_over:
            powered = self.flying or self.acknowledged_at < self._powered_at + RETRY
            return powered and Supervisor.CAN_FLY in self._state
        fresh = self._idle_at > self.wanted_since and self._live_as_of > self._disarmed_at + CYCLE
        return fresh and LIVE in self._state and (self.flying or (self._at_rest and self._located))

    def follow(self, setpoint: Row) -> None:
        self._send_full_state((0.0, 0.0, 0.0), setpoint["acceleration"], setpoint["yaw_rate"])

    def park(self) -> None:
        if not self._in_use:
            return
        self._keep_heading()
        if not self._at_rest:
            self._keep_motors_off()
            self._disarm_early()
        elif Supervisor.ARMS_ITSELF not in self._state:
            self._disarm()

    def stop_motors(self) -> None:
        # Nothing answers it, so it is repeated.
        if not self._state & Supervisor.LOCKED and self.due("stop", GROUND_PERIOD / 2):
            self._cf.supervisor.send_emergency_stop()

    @property
    def _at_rest(self) -> bool:
        """Whether it has ceased to count as flying. Until then, silence would lock it."""
        waited = self.acknowledged_at > self._powered_at + FLYING_FOR
        return waited and Supervisor.FLYING not in self._state

    def _keep_motors_off(self) -> None:
        if self.due("off", GROUND_PERIOD):
            self._cf.commander.send_stop_setpoint()

    def _disarm_early(self) -> None:
        """An armed Brushless idles its propellers."""
        harmless = self._cf.platform.get_protocol_version() >= EARLY_DISARM_PROTOCOL
        if harmless and Supervisor.ARMS_ITSELF not in self._state:
            self._disarm()

    def _disarm(self) -> None:
        if Supervisor.ARMED in self._state and self.due("disarm", RETRY):
            self._disarmed_at = time.perf_counter()
            self._cf.supervisor.send_arming_request(False)

    def _send_full_state(self, velocity: Any, acceleration: Any, yaw_rate: float = 0.0) -> None:
        position = self.sample.position if self.sample else (0.0, 0.0, 0.0)
        self._flown_yaw = _yaw_of(self.sample.attitude) if self.sample else None
        *fields, rates = [
            [min(max(value, -LARGEST_FIELD), LARGEST_FIELD) for value in vector]
            for vector in (position, velocity, acceleration, (0.0, 0.0, yaw_rate))
        ]
        half = self.setpoint["yaw"] / 2
        heading, self._powered_at = (0.0, 0.0, math.sin(half), math.cos(half)), time.perf_counter()
        # The rates are in rad/s, whatever cflib's docstring says.
        self._cf.commander.send_full_state_setpoint(*fields, heading, *rates)

    @property
    def _height(self) -> float:
        return float(self.setpoint["position"][2])

    @property
    def _onboard_height(self) -> float:
        return self.sample.position[2] if self.sample else 0.0

    @property
    def _fresh_pose(self) -> Row | None:
        fresh = self.pose is not None and time.perf_counter() - self.pose["stamp"] < RETRY
        return self.pose if fresh else None

    @property
    def _seen_aloft(self) -> bool:
        pose = self._fresh_pose
        return pose is not None and bool(pose["position"][2] > self._rest_height + ALOFT)

    def land_alone(self) -> None:
        """Turn the firmware's velocity feedback back on, and descend for as long as it takes."""
        if self._connection.is_open:
            for name, default in (("ctrlMel.kd_xy", 0.2), ("ctrlMel.kd_z", 0.4)):
                self._cf.param.set_value(name, self._connection.original(name) or default)
        began, drop = time.perf_counter(), max(self._height - self._rest_height, 0.0)
        while self.flying and self._connection.is_open:
            elapsed, needed = time.perf_counter() - began, SETTLING + 1.3 * drop / DESCENT
            # It may have coasted upwards since the last command. Later, with no poses, it drifts.
            if elapsed < SETTLING:
                drop = max(drop, self._onboard_height - self._onboard_rest_height)
            elif elapsed > needed * (2 if self._seen_aloft else 1):  # it may be on a table
                break
            self._send_full_state((0.0, 0.0, -DESCENT), (0.0, 0.0, 0.0))
            self.serve(obeying=False)
        self.flying = False

    def _is_parked(self) -> bool:
        if self._state & Supervisor.LOCKED or self.unacknowledged_for > 1.0:
            return True  # as far as it can be
        if Supervisor.ARMS_ITSELF in self._state:
            return self._at_rest and not self.stopped
        return Supervisor.ARMED not in self._state and not self.stopped

    def close(self) -> None:
        if self._connection.is_open and self._in_use:
            self.wait_for(lambda: False, CYCLE)  # for a request to arm that is on its way
            self.wait_for(self._is_parked, FLYING_FOR + 1.0)
            self._cf.commander.send_notify_setpoint_stop()
        self._log, self._in_use = None, False
        self._connection.close()
