"""Flies one PX4 vehicle in OFFBOARD. Only a heartbeat is believed, never an acknowledgement."""

import threading
import time
from collections import Counter
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from drivers.findings import DriverError, Finding
from drivers.px4 import frames
from drivers.px4.parameters import check_parameters, rules_for
from drivers.px4.state import AUTOPILOT, PILOTED, Px4State
from drivers.px4.transport import MavlinkTransport, open_transport
from drivers.settings import LabVehicle
from drivers.vehicle import Assignment, Upstream, VehicleDriver
from flight.records import Mode, Row

OWN_SYSTEM, OWN_COMPONENT = 255, 190  # a ground station
OFFBOARD, LAND = (1, 6, 0), (1, 4, 6)
FORCE = 21_196
ACCELERATION_AND_YAW, POSITION_AND_YAW = 0x83F, 0x9F8
STAY_DOWN = (0.0, 0.0, 4.0)  # m/s^2, north-east-down

HEARTBEAT_WAIT = 4.0  # s
STREAM_FIRST = 1.0  # s of setpoints before OFFBOARD is asked for
CONFIRM_WAIT = 1.3  # s for the heartbeat that shows a command's effect
QUICK_RETRY = 0.1  # s
PING_PERIOD = 0.1  # s
FUSION_WAIT = 15.0  # s; after a boot, EKF2 needs several to align
SLOW_SERIAL = 460_800  # baud, below which full telemetry does not fit


class Px4Driver(VehicleDriver):
    safe_mode = ("land", LAND)  # what a failsafe is turned into

    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        super().__init__(vehicle, assignment, upstream)
        self._state = Px4State(vehicle.system_id)
        self._transport: MavlinkTransport | None = None
        self._encoder = mavlink.MAVLink(None, OWN_SYSTEM, OWN_COMPONENT)
        self._writing = threading.Lock()
        self._sent_at: dict[object, float] = {}
        self._attempts: Counter[object] = Counter()
        self._streaming_since: float | None = None
        self._asked_to_arm = self._must_land = False
        self._yaw = 0.0

    def connect(self) -> None:
        state = self._state
        self._transport = open_transport(self.vehicle)
        threading.Thread(target=self._listen, args=(self._transport,), daemon=True).start()
        if not self.wait_for(lambda: state.heartbeats, HEARTBEAT_WAIT):
            heard = ", ".join(map(str, sorted(state.other_systems)))
            detail = f"no heartbeat from system {self.vehicle.system_id} on {self.vehicle.link}"
            advice = "switch it on and check its link; PX4 answers only the first port it heard"
            if heard:
                detail, advice = f"{detail}; heard system {heard}", "set system_id in the lab file"
            raise DriverError("link", detail, advice)
        self.check_link()
        self._read_setup()
        self.find("firmware", True, f"PX4 {state.version or 'of unknown version'}", "")
        self.find("state", not state.armed, "armed" if state.armed else "disarmed", "disarm it")
        findings = self.judge_parameters()
        for finding in findings:
            self.report(finding)
        if not self.wait_for(lambda: self.sample and state.local_position, 2.0):
            raise DriverError(
                "telemetry", "no IMU or position arrives", "raise the port's MAV_n_RATE"
            )
        if self.assignment.tracked:
            self.await_pose()
        if all(finding.status != "fail" for finding in findings):
            self._await_estimate()

    def judge_parameters(self) -> list[Finding]:
        return check_parameters(self.vehicle.name, self._state.parameters, self.assignment.tracked)

    def _read_setup(self) -> None:
        """Ask until answered, since any packet may be lost. Unknown parameters get no answer."""
        state, address = self._state, self.vehicle.address
        rate = self.assignment.telemetry_rate
        if address.scheme == "serial" and address.number < SLOW_SERIAL:
            rate = min(
                rate, max(address.number / 2400, 10)
            )  # half of the line, at 115 bytes a sample
        streams = {
            mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: rate,
            mavlink.MAVLINK_MSG_ID_ATTITUDE: rate,
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: rate / 4
            if self.assignment.tracked
            else rate,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: 5,
            mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 5,
        }
        names = {rule.name for rule in rules_for(self.assignment.tracked)}
        for attempt in range(5):
            for stream, hertz in streams.items() if attempt < 3 else ():
                self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, 1e6 / hertz)
                self.wait_for(lambda: False, 0.001)  # PX4's command queue is short
            if not state.version:
                self._command(
                    mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION
                )
            for name in names - set(state.parameters):
                self._send(
                    self._encoder.param_request_read_encode(*self._target, name.encode(), -1)
                )
            self.wait_for(lambda: names <= set(state.parameters), 0.25)

    def _await_estimate(self) -> None:
        """A position is streamed even when nothing is fused, so the flag must say so too."""
        fused = self.wait_for(lambda: self._state.has_position and self.agrees(), FUSION_WAIT)
        advice = "check the EKF2 parameters, and restart the vehicle after changing them"
        if not fused and not self._state.has_position:
            raise DriverError("onboard estimate", "EKF2 has no horizontal position", advice)
        if self.assignment.tracked:
            self.check_agreement(advice)

    @property
    def _target(self) -> tuple[int, int]:
        return self.vehicle.system_id, AUTOPILOT

    def _send(self, message: Any) -> None:
        with self._writing:
            if self._transport:
                self._transport.write(message.pack(self._encoder))
                self._encoder.seq = (self._encoder.seq + 1) % 256

    def _command(self, command: int, *values: float) -> None:
        attempt = min(self._attempts[command, values], 255)
        self._attempts[command, values] += 1
        padded = (*values, *[0.0] * (7 - len(values)))
        self._send(self._encoder.command_long_encode(*self._target, command, attempt, *padded))

    def _due(self, what: object, period: float) -> bool:
        now = time.perf_counter()
        if due := now - self._sent_at.get(what, 0.0) >= period:
            self._sent_at[what] = now
        return due

    def _listen(self, transport: MavlinkTransport) -> None:
        parser, state = mavlink.MAVLink(None), self._state
        parser.robust_parsing = True
        while True:
            try:
                messages = parser.parse_buffer(transport.read()) or ()
            except OSError as error:  # a serial adapter was unplugged
                self.note(f"the link failed: {error}")
                return
            for message in messages:
                if sample := state.take(message):
                    stamp = self.clock.stamp(sample.stamp, time.perf_counter())
                    self.publish(sample._replace(stamp=stamp))
                elif state.is_own(message):
                    transport.accept()
                    self._react(message)

    def _react(self, message: Any) -> None:
        kind, state = message.get_type(), self._state
        if kind == "TIMESYNC":
            # The same clock as the vision stamps: with two, the position is lost after a minute.
            now = time.perf_counter_ns()
            if message.tc1 == 0:
                self._send(self._encoder.timesync_encode(now, message.ts1))
            elif 0 <= now - message.ts1 < 10**10:
                self.acknowledged((now - message.ts1) / 1e9)
        elif kind in ("HEARTBEAT", "STATUSTEXT"):
            while state.texts:
                self.note(state.texts.pop(0))
            in_command = state.armed and state.mode == "offboard" and not state.failsafe
            if self.armed and not in_command and (self.flying or not self.flown):
                cause = "failsafe" if state.failsafe else "mode" if state.armed else "disarmed in"
                self.lose_control(f"PX4 is no longer ours: {cause} {state.mode}")
            self.armed = self._asked_to_arm and (state.armed if self.taken_over else in_command)
            # A failsafe gives way to OFFBOARD once setpoints flow, but a commanded Land holds.
            # The mode is trusted only as a heartbeat arrives, lest a pilot be overruled.
            if kind == "HEARTBEAT" and self.taken_over and state.armed:
                self._must_land |= state.failsafe or state.mode == "offboard"
                self._must_land &= state.mode not in PILOTED
                if self._must_land and (state.mode != self.safe_mode[0] or state.failsafe):
                    self._command(mavlink.MAV_CMD_DO_SET_MODE, *self.safe_mode[1])
            self.publish()

    def keep_up(self) -> None:
        if self._due("heartbeat", 0.5):
            kind, autopilot = mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID
            self._send(
                self._encoder.heartbeat_encode(kind, autopilot, 0, 0, mavlink.MAV_STATE_ACTIVE)
            )
        if self._due("ping", PING_PERIOD):
            self._send(self._encoder.timesync_encode(0, time.perf_counter_ns()))
        # A failsafe can come and go between two heartbeats, so a long silence counts as one.
        patience = max(self._state.parameters.get("COM_OF_LOSS_T", 1.0), 0.5)
        if self.flying and not self.taken_over and self.unacknowledged_for > patience + PING_PERIOD:
            self.lose_control("the link was silent for as long as PX4's failsafe waits")
            self.land_alone()

    def feed(self, pose: Row) -> None:
        angles = frames.to_euler(frames.attitude(pose["attitude"].tolist()))
        position = frames.world(pose["position"].tolist())
        unknown = [float("nan")] + [0.0] * 20  # MAVLink's mark for an unknown covariance
        microseconds = round(pose["stamp"] * 1e6)
        self._send(
            self._encoder.vision_position_estimate_encode(microseconds, *position, *angles, unknown)
        )

    def obey(self, setpoint: Row, arm: bool) -> None:
        self._yaw = frames.heading(setpoint["yaw"])
        if setpoint["mode"] == Mode.STOP:
            self._disarm()
        elif arm and not self.taken_over:
            self.follow(setpoint)

    def follow(self, setpoint: Row) -> None:
        if self.flying:
            self._stream(
                ACCELERATION_AND_YAW, acceleration=frames.world(setpoint["acceleration"].tolist())
            )
        else:
            self._stream(ACCELERATION_AND_YAW, acceleration=STAY_DOWN)
            if self.flown:
                self._disarm()
            else:
                self._arm()

    def _stream(
        self,
        mask: int,
        position: frames.Three = (0, 0, 0),
        velocity: frames.Three = (0, 0, 0),
        acceleration: frames.Three = (0, 0, 0),
    ) -> None:
        milliseconds = int(time.perf_counter() * 1e3) % 2**32
        fields = (*position, *velocity, *acceleration, self._yaw, 0.0)
        encode = self._encoder.set_position_target_local_ned_encode
        self._send(encode(milliseconds, *self._target, mavlink.MAV_FRAME_LOCAL_NED, mask, *fields))

    def _arm(self) -> None:
        """Setpoints first, then OFFBOARD, and only then the motors."""
        self._streaming_since = self._streaming_since or time.perf_counter()
        state = self._state
        if time.perf_counter() - self._streaming_since < STREAM_FIRST or state.armed:
            return
        if state.mode != "offboard":
            if self._due("mode", CONFIRM_WAIT):
                self._command(mavlink.MAV_CMD_DO_SET_MODE, *OFFBOARD)
        elif state.has_position and self.agrees() and self._due("arm", CONFIRM_WAIT):
            self._asked_to_arm = True
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)

    def _disarm(self) -> None:
        """By force: PX4's own land detector would keep the motors running for seconds more."""
        if self._due("disarm", QUICK_RETRY) and (self._state.armed or self._asked_to_arm):
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, FORCE)

    def land_alone(self) -> None:
        """A position hold first, since the last acceleration is flown until the mode changes."""
        self._must_land = True
        for _ in range(3):
            if at := self._state.local_position:
                self._stream(POSITION_AND_YAW, position=(at.x, at.y, at.z))
            self._command(mavlink.MAV_CMD_DO_SET_MODE, *LAND)
            time.sleep(0.02)

    def close(self) -> None:
        if self._asked_to_arm and not self.taken_over:
            # The last heartbeat may be older than an arming request, so a new one is awaited.
            seen = self._state.heartbeats
            deadline = time.perf_counter() + 2 * CONFIRM_WAIT
            while self._state.armed or (self._state.heartbeats == seen and not self.flown):
                if time.perf_counter() > deadline:
                    return
                self._disarm()
                self.wait_for(lambda: False, QUICK_RETRY)
