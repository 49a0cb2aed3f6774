"""Trades sensor samples for motor commands with a real PX4, and relays its driver's link."""

import math
import time
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from flight.records import GRAVITY, Row, Rows
from sim.autopilot.sensors import HilSensors
from sim.autopilot.wires import Wire
from sim.settings import SimSettings
from sim.standins.vehicle import StandIn

MOTOR_ORDER = (2, 0, 3, 1)  # PX4's output for our front left, front right, rear right, rear left
RELEASE_OUTPUT = 5  # counted from 1; it lets go of the load as it nears 1
LOCKSTEP = 1  # in HIL_ACTUATOR_CONTROLS.flags: its clock stands until the next sample
REPLY_WAIT = 0.012  # s; after that the last command is flown until another comes
LONGEST_STEP = 0.1  # s of one stall of this process that count as silence
SILENCE = 2.0  # s without a motor command, after which it counts as lost
GREETING_PERIOD = 0.2  # s


class AutopilotLostError(Exception):
    pass


class Px4Bridge(StandIn):
    def __init__(
        self,
        bodies: Rows,
        wire: Wire,
        settings: SimSettings,
        rng: np.random.Generator,
        localised: bool,
    ) -> None:
        """`bodies` is a view of the one body."""
        super().__init__(bodies[0], settings.link, rng, localised)
        self.body["has_autopilot"] = True
        self.wire = wire
        self.system_id = 0  # until its heartbeat is heard
        self._sensors = HilSensors(bodies, settings.accelerometer, rng, localised)
        self._codec = mavlink.MAVLink(None, 255, mavlink.MAV_COMP_ID_USER1)
        self._link_parser = mavlink.MAVLink(None)
        self._codec.robust_parsing = self._link_parser.robust_parsing = True
        self._throttles = [0.0] * 4
        self._silent_for, self._watched_at = 0.0, time.perf_counter()
        self._greeted_at = -math.inf
        self._commanded = self._in_lockstep = self._owes_reply = False
        self._is_simulated = not wire.is_board

    @property
    def running(self) -> bool:
        return bool(self.body["motor_commands"].sum() > 0.5 * self.body["mass"] * GRAVITY)

    @property
    def missing(self) -> str | None:
        """What keeps it from being flown, with what to do."""
        place = self.wire.place
        if not self.wire.is_open:
            return f"no PX4 connected to {place}; start it as shown"
        if self.wire.is_board and not self.system_id:
            return f"no PX4 is heard on {place}; use its USB port, or a line at 921,600 baud"
        if not self._is_simulated:
            return f"the PX4 on {place} is not in HITL mode; choose airframe 1001 and restart it"
        if not self._commanded:
            return f"the PX4 on {place} sends no motor commands; check its airframe"
        if not self.system_id:
            return f"the PX4 on {place} is silent on its offboard link; restart it"
        return None

    def receive(self, data: bytes, sender: Any) -> None:
        self._peer = sender
        if self._is_simulated:  # or a driver could start real motors
            self.wire.write_link(data)

    def sense(self, packet: Row) -> None:
        """It has sensors of its own."""

    def update(self, t: float) -> None:
        try:
            super().update(t)
        except OSError as error:
            raise self._lost(error.strerror or str(error)) from None

    def step(self) -> None:
        for datagram in self.wire.read_link():
            self.reply(datagram)
            for message in () if self.system_id else self._link_parser.parse_buffer(datagram) or ():
                self._identify(message)
        if self.wire.is_open and not self.system_id and self.t > self._greeted_at + GREETING_PERIOD:
            # SITL answers the first port that it hears, and USB is silent until a heartbeat comes.
            self._greeted_at, kind = self.t, (mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID)
            self.wire.write_link(self._pack(self._codec.heartbeat_encode(*kind, 0, 0, 0)))

    def send_sensors(self, t: float) -> None:
        if self.wire.is_open and self._is_simulated:
            try:
                self.wire.write(b"".join(map(self._pack, self._sensors.measure(t))))
            except OSError as error:
                raise self._lost(error.strerror or str(error)) from None
            self._owes_reply = self._in_lockstep

    def drive_motors(self) -> None:
        """In lockstep, the answer to the last sample is waited for, but the tracker must go on."""
        deadline = time.perf_counter() + REPLY_WAIT
        try:
            self._take(self.wire.read(0.0))
            while self._owes_reply and (left := deadline - time.perf_counter()) > 0:
                self._take(self.wire.read(left))
        except OSError as error:
            raise self._lost(error.strerror or str(error)) from None
        self._in_lockstep &= not self._owes_reply
        self._owes_reply, body = False, self.body
        for motor, throttle in enumerate(self._throttles):
            thrust = body["motor_thrust"] * throttle ** body["thrust_curve"]
            body["motor_commands"][motor] = min(thrust, body["thrust_limit"])
        self._watch_silence()

    def _watch_silence(self) -> None:
        """A stall of this process counts for little, since PX4 had nothing to answer then."""
        now = time.perf_counter()
        self._silent_for += min(now - self._watched_at, LONGEST_STEP)
        self._watched_at = now
        if self._commanded and self._silent_for > SILENCE:
            raise self._lost(f"no motor command for {SILENCE:g} s")

    def _take(self, data: bytes) -> None:
        relayed = b""
        for message in self._codec.parse_buffer(data) or ():
            if message.get_type() == "HIL_ACTUATOR_CONTROLS":
                self._take_controls(message)
            elif self.wire.is_board and message.get_type() != "BAD_DATA":
                self._identify(message)
                relayed += message.get_msgbuf()
        if relayed:
            self.reply(relayed)

    def _take_controls(self, message: Any) -> None:
        armed = message.mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        outputs = (message.controls[output] for output in MOTOR_ORDER)
        self._throttles = [min(u, 1.0) if armed and u > 0 else 0.0 for u in outputs]  # NaN is off
        if armed:  # SITL tells no output otherwise
            self.body["setpoint"]["release"] = message.controls[RELEASE_OUTPUT - 1] > 0.5
        self._in_lockstep = bool(message.flags & LOCKSTEP)
        self._commanded, self._owes_reply, self._silent_for = True, False, 0.0

    def _identify(self, message: Any) -> None:
        if message.get_type() == "HEARTBEAT" and message.autopilot == mavlink.MAV_AUTOPILOT_PX4:
            self.system_id = message.get_srcSystem()
            if self.wire.is_board:
                self._is_simulated = bool(message.base_mode & mavlink.MAV_MODE_FLAG_HIL_ENABLED)

    def _pack(self, message: Any) -> bytes:
        self._codec.seq = (self._codec.seq + 1) % 256
        return bytes(message.pack(self._codec))

    def _lost(self, cause: str) -> AutopilotLostError:
        return AutopilotLostError(f"the PX4 on {self.wire.place} was lost: {cause}")
