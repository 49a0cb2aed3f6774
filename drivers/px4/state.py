"""What one PX4 vehicle has said of itself, decoded into our units and frames."""

import math
import struct
from collections import deque
from typing import Any

from drivers.px4 import frames
from drivers.vehicle import Sample

MAIN_MODES = (
    *("unknown", "manual", "altitude", "position", "auto"),
    *("acro", "offboard", "stabilized", "rattitude", "simple", "termination"),
    "altitude cruise",
)
AUTO_MODES = ("auto", "ready", "takeoff", "hold", "mission", "return", "land")
# Any other is taken for a pilot's, even one of a release that is newer than this.
UNPILOTED = (*AUTO_MODES, "offboard", "termination")

AUTOPILOT = 1  # component id
ARMED = 128  # in base_mode
FAILSAFE_STATES = (5, 6, 8)  # critical, emergency, flight termination
HORIZONTAL_POSITION = 8  # in ESTIMATOR_STATUS.flags
INT32 = 6  # a parameter's type
NO_VOLTAGE = 65_535
TEXT_PIECE = 50  # bytes
LONGEST_TEXT = 500
MOST_PARAMETERS = 5000  # a ground station on the same link may ask for them all
LONGEST_CARRY = 0.1  # s by which attitude and position are carried to an IMU sample


def _is_finite(message: Any) -> bool:
    return math.isfinite(sum(getattr(message, name) for name in message.fieldnames))


class Px4State:
    def __init__(self, system_id: int) -> None:
        self._system_id = system_id
        self.heartbeats = 0
        self.other_systems: set[int] = set()
        self.mode, self.armed, self.failsafe = "unknown", False, False
        self.has_position = False
        self.voltage = 0.0
        self.version = ""
        self.parameters: dict[str, float] = {}
        self.texts: list[str] = []  # whole ones, for the reader to take
        self.local_position: Any = None  # as it came, north-east-down
        self.streams: set[int] = set()  # the ids of the messages that it has sent
        self.received = 0  # bytes
        self.imu_arrivals: deque[tuple[float, int]] = deque(maxlen=9)  # its time, and `received`
        self._attitude: Any = None
        self._text = ""

    @property
    def piloted(self) -> bool:
        return self.mode not in UNPILOTED

    def is_own(self, message: Any) -> bool:
        return (message.get_srcSystem(), message.get_srcComponent()) == (self._system_id, AUTOPILOT)

    def take(self, message: Any) -> Sample | None:
        """An IMU message gives a sample, whose stamp is the vehicle's own time."""
        kind = message.get_type()
        if not self.is_own(message):
            if kind == "HEARTBEAT" and message.get_srcComponent() == AUTOPILOT:
                self.other_systems.add(message.get_srcSystem())
            return None
        self.streams.add(message.get_msgId())
        self.received += len(message.get_msgbuf())
        if kind == "HIGHRES_IMU":
            self.imu_arrivals.append((message.time_usec / 1e6, self.received))
            return self._sample(message)
        if kind == "ATTITUDE" and _is_finite(message):
            self._attitude = message
        elif kind == "LOCAL_POSITION_NED" and _is_finite(message):
            self.local_position = message
        elif kind == "HEARTBEAT":
            self._take_heartbeat(message)
        elif kind == "SYS_STATUS":
            known = message.voltage_battery != NO_VOLTAGE
            self.voltage = message.voltage_battery / 1e3 if known else 0.0
        elif kind == "ESTIMATOR_STATUS":
            self.has_position = bool(message.flags & HORIZONTAL_POSITION)
        elif kind == "PARAM_VALUE":
            value = message.param_value
            if message.param_type == INT32:  # it travels as raw bytes in the float
                value = struct.unpack("<i", struct.pack("<f", value))[0]
            if math.isfinite(value) and len(self.parameters) < MOST_PARAMETERS:
                self.parameters[message.param_id] = value
        elif kind == "AUTOPILOT_VERSION":
            self.version = ".".join(str(message.flight_sw_version >> s & 0xFF) for s in (24, 16, 8))
        elif kind == "STATUSTEXT":
            self._text = (self._text[:LONGEST_TEXT] if message.chunk_seq else "") + message.text
            if len(message.text) < TEXT_PIECE or message.id == 0:
                self.texts.append(self._text.strip())
                self.failsafe |= (
                    "failsafe activated" in self._text.lower()
                )  # sooner than a heartbeat
        return None

    def _take_heartbeat(self, message: Any) -> None:
        main, sub = message.custom_mode >> 16 & 0xFF, message.custom_mode >> 24
        mode = MAIN_MODES[main] if main < len(MAIN_MODES) else "unknown"
        self.mode = AUTO_MODES[sub] if mode == "auto" and sub < len(AUTO_MODES) else mode
        self.armed = bool(message.base_mode & ARMED)
        self.failsafe = message.system_status in FAILSAFE_STATES
        self.heartbeats += 1

    def _sample(self, imu: Any) -> Sample | None:
        if (angles := self._attitude) is None or not math.isfinite(imu.xacc + imu.yacc + imu.zacc):
            return None
        t = imu.time_usec / 1e6

        def since(message: Any) -> float:
            return float(min(max(t - message.time_boot_ms / 1e3, -LONGEST_CARRY), LONGEST_CARRY))

        dt, sine, cosine = since(angles), math.sin(angles.roll), math.cos(angles.roll)
        turn = (angles.pitchspeed * sine + angles.yawspeed * cosine) / max(
            math.cos(angles.pitch), 0.1
        )
        quaternion = frames.from_euler(
            angles.roll + dt * (angles.rollspeed + turn * math.sin(angles.pitch)),
            angles.pitch + dt * (angles.pitchspeed * cosine - angles.yawspeed * sine),
            angles.yaw + dt * turn,
        )
        position = (0.0, 0.0, 0.0)
        if at := self.local_position:
            dt = since(at)
            position = frames.world((at.x + dt * at.vx, at.y + dt * at.vy, at.z + dt * at.vz))
        force = frames.body((imu.xacc, imu.yacc, imu.zacc))
        return Sample(t, force, frames.attitude(quaternion), position, self.voltage)
