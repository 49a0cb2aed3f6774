"""Flies one PX4 vehicle in OFFBOARD. Only a heartbeat is believed, never an acknowledgement."""

import math
import threading
import time
from collections import Counter, deque
from itertools import pairwise
from statistics import median
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from drivers.findings import DriverError, Finding
from drivers.px4 import byte_rate, frames, release
from drivers.px4.parameters import DECOUPLED, ROUND_TRIP, check_parameters, names_to_read
from drivers.px4.state import AUTOPILOT, Px4State
from drivers.px4.transport import MavlinkTransport, open_transport
from drivers.settings import LabVehicle, Release
from drivers.vehicle import GROUND_PERIOD, Assignment, Upstream, VehicleDriver
from flight.records import GRAVITY, Row

OWN_SYSTEM, OWN_COMPONENT = 255, 190  # a ground station
OFFBOARD, LAND = (1, 6, 0), (1, 4, 6)
FORCE = 21_196
ACCELERATION_AND_YAW, POSITION_AND_YAW = 0x03F, 0x9F8
STAY_DOWN = (0.0, 0.0, 4.0)  # m/s^2, north-east-down
LEAST_LIFT = 1.0  # m/s^2; PX4 keeps some thrust for steering

HEARTBEAT_WAIT = 4.0  # s
STREAM_FIRST = 1.0  # s of setpoints before OFFBOARD is asked for
CONFIRM_WAIT = 1.3  # s for the heartbeat that shows a command's effect
QUICK_RETRY = 0.1  # s
COMMAND_LAG = 0.1  # s from a command's arrival until a heartbeat can show its effect
PING_PERIOD = 0.1  # s
FUSION_WAIT = 15.0  # s; after a boot, EKF2 needs several to align
TIMELY = 0.15  # s by which the last answered ping may be older than the link's round trip
# What is needed beside the streams that are asked for.
ANSWERS = frozenset(
    getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
    for name in ("HEARTBEAT", "TIMESYNC", "STATUSTEXT", "PARAM_VALUE", "COMMAND_ACK")
)


class Px4Driver(VehicleDriver):
    safe_mode = LAND  # what a failsafe is turned into

    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        super().__init__(vehicle, assignment, upstream)
        self._state = Px4State(vehicle.system_id)
        self._transport: MavlinkTransport | None = None
        self._encoder = mavlink.MAVLink(None, OWN_SYSTEM, OWN_COMPONENT)
        self._writing = threading.Lock()
        self._attempts: Counter[object] = Counter()
        self._parser = mavlink.MAVLink(None)
        self._parser.robust_parsing = True
        self._arm_sent_at = self._disarmed_as_of = -math.inf
        self._in_command_since = -math.inf  # when it was first heard to obey, after that arming
        self._released = False  # to its pilot or its own landing, so only a stop disarms it
        self._must_land = False
        if vehicle.release:
            self.release = release.Px4Release(vehicle.release, self._command, self.note)
        self._pings: deque[float] = deque(maxlen=10)  # s of round trip
        self._stream_rate = rate = byte_rate.stream_rate(vehicle, assignment.telemetry_rate)
        self._streams = {  # Hz
            mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: rate,
            mavlink.MAVLINK_MSG_ID_ATTITUDE: rate,
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: rate / 4 if assignment.tracked else rate,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: 5,
            mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 5,
        }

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
        state.parameters[ROUND_TRIP] = median(self._pings.copy())
        detail, read = f"PX4 {state.version or 'of unknown version'}", state.parameters.copy()
        self.report(Finding(self.vehicle.name, "firmware", "ok", detail, read=read))
        self.find("state", not state.armed, "armed" if state.armed else "disarmed", "disarm it")
        findings = self.judge_parameters()
        for finding in findings:
            self.report(finding)
        if self.vehicle.release:
            self._check_release(self.vehicle.release)
        if not self.wait_for(lambda: self.sample and state.local_position, 2.0):
            raise DriverError(
                "telemetry", "no IMU or position arrives", "raise the port's MAV_n_RATE"
            )
        self._check_byte_rate()
        if self.assignment.tracked:
            self.await_pose()
        if all(finding.status != "fail" for finding in findings):
            self._await_estimate()

    def judge_parameters(self) -> list[Finding]:
        given = self.assignment
        share = (
            given.mass and given.motor_thrust and GRAVITY * given.mass / (4 * given.motor_thrust)
        )
        return check_parameters(self.vehicle.name, self._state.parameters, given.tracked, share)

    def _read_setup(self) -> None:
        """Ask until answered, since any packet may be lost. Unknown parameters get no answer."""
        state, names = self._state, names_to_read(self.assignment.tracked) | set(byte_rate.LIMITS)
        for attempt in range(5):
            for stream, hertz in self._streams.items() if attempt < 3 else ():
                self._set_interval(stream, 1e6 / hertz)
            if not state.version:
                self._command(
                    mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION
                )
            self._read(names)

    def _check_release(self, own: Release) -> None:
        values = self._state.parameters
        for _ in range(6):
            self._read(release.names_to_read(own, values.copy()))
        for finding in release.check_release(self.vehicle.name, own, values.copy()):
            self.report(finding)

    def _set_interval(self, stream: int, microseconds: float) -> None:
        self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, microseconds)
        self.wait_for(lambda: False, 0.001)  # PX4's command queue is short

    def _check_byte_rate(self) -> None:
        """If the port is full, the streams that are not needed are stopped, until PX4 restarts."""
        state, asked = self._state, self._stream_rate
        rate, flow = self._measure_downlink()
        for _ in range(2):
            if byte_rate.is_throttled(asked, rate):
                for stream in state.streams - ANSWERS - set(self._streams):
                    self._set_interval(stream, -1)
                rate, flow = self._measure_downlink()
        self.report(
            byte_rate.check_downlink(self.vehicle.name, state.parameters, asked, rate, flow)
        )

    def _measure_downlink(self) -> tuple[float, float]:
        """IMU samples and bytes a second, on the vehicle's clock, which no stall here disturbs."""
        arrivals = self._state.imu_arrivals
        arrivals.clear()
        self.wait_for(lambda: len(arrivals) == arrivals.maxlen, 2.0)
        times, totals = zip(*arrivals.copy() or [(0.0, 0)], strict=True)
        if times[-1] <= times[0]:
            raise DriverError("telemetry", "the IMU's stream has stopped", "check the link")
        period = median(later - earlier for earlier, later in pairwise(times))
        return 1 / max(period, 1e-3), (totals[-1] - totals[0]) / (times[-1] - times[0])

    def _read(self, names: set[str]) -> None:
        """One that has not come before the answer to a later ping is not on its way."""
        for name in sorted(names - set(self._state.parameters)):
            self._send(self._encoder.param_request_read_encode(*self._target, name.encode(), -1))
        due = time.perf_counter() + COMMAND_LAG
        self.wait_for(
            lambda: names <= set(self._state.parameters) or self.acknowledged_at > due, 1.0
        )

    def _await_estimate(self) -> None:
        """A position is streamed even when nothing is fused, so the flag must say so too."""
        fused = self.wait_for(self._is_located, FUSION_WAIT, fed=True)
        advice = "check the EKF2 parameters, and restart the vehicle after changing them"
        if not fused and not self._state.has_position:
            raise DriverError("onboard estimate", "EKF2 has no horizontal position", advice)
        if self.assignment.tracked:
            self.check_agreement(advice)

    def _is_located(self) -> bool:
        return self._state.has_position and self.agrees()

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

    def _listen(self, transport: MavlinkTransport) -> None:
        try:
            while True:
                self.receive(transport)
        except OSError as error:  # a serial adapter was unplugged
            self.note(f"the link failed: {error}")

    def receive(self, transport: MavlinkTransport) -> None:
        for message in self._parser.parse_buffer(transport.read()) or ():
            if sample := self._state.take(message):
                stamp = self.clock.stamp(sample.stamp, time.perf_counter())
                self.publish(sample._replace(stamp=stamp))
            elif self._state.is_own(message):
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
                self._pings.append((now - message.ts1) / 1e9)
                self.acknowledged(self._pings[-1])
        elif kind == "COMMAND_ACK" and isinstance(self.release, release.Px4Release):
            self.release.take_answer(message.command, message.result, self.acknowledged_at)
        elif kind in ("HEARTBEAT", "STATUSTEXT"):
            while state.texts:
                self.note(state.texts.pop(0))
            self._judge_control()
            if kind == "HEARTBEAT":
                self._take_heartbeat()
            self.publish()

    def _judge_control(self) -> None:
        state = self._state
        if self._in_command:
            if self._in_command_since < self._arm_sent_at:
                self._in_command_since = time.perf_counter()
        elif (
            self.flying or self._obeyed or (self._ours and state.armed and state.piloted)
        ) and not self.stopped:
            cause = "failsafe" if state.failsafe else "mode" if state.armed else "disarmed in"
            self._released = True
            self.lose_control(f"PX4 is no longer ours: {cause} {state.mode}")

    def _take_heartbeat(self) -> None:
        state = self._state
        if not state.armed:
            self._disarmed_as_of = self.acknowledged_at
        elif self._obeyed or time.perf_counter() < self._arm_sent_at + 2 * CONFIRM_WAIT:
            self._disarmed_as_of = -math.inf  # it was slow to arm
        # A failsafe gives way to OFFBOARD once setpoints flow, but a commanded Land holds. It is
        # sent only in answer to a fresh heartbeat, and never in a mode that somebody has chosen.
        unchosen = (state.failsafe or state.mode == "offboard") and not state.piloted
        self._must_land = state.armed and self._released and self._ours and unchosen
        timely = self.unacknowledged_for < TIMELY + state.parameters.get(ROUND_TRIP, 0.0)
        if self._must_land and timely:
            self._command(mavlink.MAV_CMD_DO_SET_MODE, *self.safe_mode)

    @property
    def _in_command(self) -> bool:
        return self._state.armed and self._state.mode == "offboard" and not self._state.failsafe

    @property
    def _ours(self) -> bool:
        """Whether it may be armed by our doing. A heartbeat may be older than the request."""
        return self._disarmed_as_of < self._arm_sent_at + COMMAND_LAG

    @property
    def _obeyed(self) -> bool:
        """Whether it has been in our command under the present request."""
        return self.wanted_since <= self._arm_sent_at <= self._in_command_since

    @property
    def spool_up(self) -> float:
        """For so many seconds after arming it ignores setpoints."""
        return self._state.parameters.get("COM_SPOOLUP_TIME", 1.0)

    def keep_up(self) -> None:
        if self.due("heartbeat", 0.5):
            kind, autopilot = mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID
            self._send(
                self._encoder.heartbeat_encode(kind, autopilot, 0, 0, mavlink.MAV_STATE_ACTIVE)
            )
        if self.due("ping", PING_PERIOD):
            self._send(self._encoder.timesync_encode(0, time.perf_counter_ns()))
        if self._must_land:
            self._ask_for_heartbeat()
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

    def arm(self) -> None:
        """Setpoints first, then OFFBOARD, and only then the motors."""
        state = self._state
        if self._ours and self._arm_sent_at < self.wanted_since:
            self.park()  # the last flight's arming must end first
            return
        if state.armed and not self._ours:
            return
        self._stream_rest()
        if self._obeyed:
            return
        self._ask_for_heartbeat()
        if time.perf_counter() - self.wanted_since < STREAM_FIRST or state.armed:
            return
        if state.mode != "offboard":
            if self.due("mode", CONFIRM_WAIT):
                self._command(mavlink.MAV_CMD_DO_SET_MODE, *OFFBOARD)
        elif self._is_located() and self.due("arm", CONFIRM_WAIT):
            self._arm_sent_at = time.perf_counter()
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)

    def is_armed(self) -> bool:
        if self.taken_over:
            return self._ours
        spun_up = time.perf_counter() - self._in_command_since >= self.spool_up
        return self._obeyed and self._in_command and spun_up

    def follow(self, setpoint: Row) -> None:
        x, y, z = setpoint["acceleration"].tolist()
        if self._state.parameters.get(DECOUPLED, 1):
            # It tilts as if in level flight and then scales thrust, so the sideways push as well.
            share = GRAVITY / max(GRAVITY + z, LEAST_LIFT)
            x, y = share * x, share * y
        acceleration = frames.world((x, y, z))
        self._stream(ACCELERATION_AND_YAW, acceleration=acceleration, turn=-setpoint["yaw_rate"])

    def rest(self) -> None:
        """Send a setpoint that keeps it where it stands."""
        self._stream(ACCELERATION_AND_YAW, acceleration=STAY_DOWN)

    def park(self) -> None:
        if self._ours and not self._released:
            self._stream_rest()  # or a lost request to disarm would end in a failsafe
            self._disarm()

    def stop_motors(self) -> None:
        if self._ours or self._state.armed:
            self._disarm()

    def _stream_rest(self) -> None:
        if self.due("rest", GROUND_PERIOD):
            self.rest()

    def _stream(
        self,
        mask: int,
        position: frames.Three = (0, 0, 0),
        velocity: frames.Three = (0, 0, 0),
        acceleration: frames.Three = (0, 0, 0),
        turn: float = 0.0,  # rad/s, clockwise from above
    ) -> None:
        milliseconds = int(time.perf_counter() * 1e3) % 2**32
        fields = (*position, *velocity, *acceleration, frames.heading(self.setpoint["yaw"]), turn)
        encode = self._encoder.set_position_target_local_ned_encode
        self._send(encode(milliseconds, *self._target, mavlink.MAV_FRAME_LOCAL_NED, mask, *fields))

    def _ask_for_heartbeat(self) -> None:
        """Unasked, one comes only every second."""
        if self.due("ask", QUICK_RETRY):
            self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT)

    def _disarm(self) -> None:
        """By force: PX4's own land detector would keep the motors running for seconds more."""
        if self.due("disarm", QUICK_RETRY):
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, FORCE)
        self._ask_for_heartbeat()

    def land_alone(self) -> None:
        """A position hold, since the last acceleration is flown until the mode changes.

        Land follows the next heartbeat. If none comes, PX4's own failsafe lands it.
        """
        self._released = self._must_land = True
        for _ in range(3):
            if at := self._state.local_position:
                self._stream(POSITION_AND_YAW, position=(at.x, at.y, at.z))
            self._ask_for_heartbeat()
            time.sleep(0.02)

    def close(self) -> None:
        def is_done() -> bool:
            return not self._ours or (self._released and not (self.stopped or self._must_land))

        self.wait_for(is_done, 2 * CONFIRM_WAIT)
