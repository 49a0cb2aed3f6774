"""A Crazyflie as cflib sees it: CRTP, with the firmware's defaults and watchdogs."""

import errno
import math
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from flight.records import GRAVITY, Array, Row
from sim.settings import Radio
from sim.standins.crazyflie_decks import DeckStandIn
from sim.standins.crazyflie_supervisor import CAN_FLY, FLYING_FOR, CrazyflieSupervisor, Stage
from sim.standins.crtp_tables import Logs, Parameters
from sim.standins.rotations import heading_of
from sim.standins.vehicle import StandIn

PARAMETERS, LEGACY, MEMORY, LOG, LOCATION, SETPOINT, PLANNER, SUPERVISOR, PLATFORM, LINK = (
    *(2, 3, 4, 5, 6, 7, 8, 9, 13, 15),
)
STREAMS = ((LOG, 2), (LOCATION, 0), (LOCATION, 1), (LINK, 0))
COMMANDS = ((SETPOINT, 0), (SETPOINT, 1), (PLANNER, 0))
KALMAN = MELLINGER = 2
LONGEST = 31  # bytes in a packet

LEVEL_AFTER = 0.5  # s without a setpoint
REVERSION = 0.1  # 1/s at which, on the floor, its heading returns to that of the last reset
LOGS_KEPT = 1.0  # s of radio silence
TUMBLED_AFTER = 0.1  # s upside down
SERVO, SERVO_OPEN = "servo.servoAngle", 90  # degrees; from half of that, its load is let go
BRUSHLESS_THRUST = 0.2  # N; only brushed motors, which are weaker, arm themselves


def _pack_rotation(parts: Sequence[float]) -> int:
    """Two bits name the largest component; each other gets a sign and nine bits."""
    packed = largest = max(range(4), key=lambda place: abs(parts[place]))
    for part in (*parts[:largest], *parts[largest + 1 :]):
        value = part if parts[largest] > 0 else -part
        packed = packed << 10 | (value < 0) << 9 | round(abs(value) * math.sqrt(2) * 511)
    return packed


def _unpack_rotation(packed: int) -> list[float]:
    fields = [packed >> shift & 0x3FF for shift in (20, 10, 0)]
    parts = [(field & 511) / 511 / math.sqrt(2) * (-1 if field & 512 else 1) for field in fields]
    parts.insert(packed >> 30, math.sqrt(max(1 - sum(part * part for part in parts), 0.0)))
    return parts


def _unpack_yaw(packed: int) -> float:
    return heading_of(_unpack_rotation(packed))


class Landing(NamedTuple):
    """The high-level commander's plan: straight down, from rest to rest, in a 7th-order curve."""

    start: Array
    drop: float
    began: float
    duration: float

    def setpoint(self, t: float) -> Array | None:
        if (s := (t - self.began) / self.duration) >= 1:
            return None
        way = s**4 * (35 - 84 * s + 70 * s**2 - 20 * s**3)
        speed = 140 * (s * (1 - s)) ** 3 / self.duration
        push = 420 * (s * (1 - s)) ** 2 * (1 - 2 * s) / self.duration**2
        rows = np.outer((way, speed, push), (0.0, 0.0, -self.drop))
        rows[0] += self.start
        return rows


class CrazyflieStandIn(StandIn):
    def __init__(
        self,
        body: Row,
        radio: Radio,
        rng: np.random.Generator,
        localised: bool,
        deck: str | None = None,
    ) -> None:
        """With a `deck` it knows what that can tell. Else `localised` is as a SITL knows itself."""
        super().__init__(body, radio, rng, localised and not deck)
        self.deck = DeckStandIn(deck)
        self.name = 0xE7  # the last byte of its radio address
        self.downlink: list[bytes] | None = None  # what it has to send, once it is on a radio
        self.protocol, self.release = 12, "2026.04"
        brushed = bool(body["motor_thrust"] < BRUSHLESS_THRUST)
        self.model = "Crazyflie 2.1" + " Brushless" * (not brushed)
        self.supervisor = CrazyflieSupervisor(arms_itself=brushed)
        self._diverged = False
        self.parameters = Parameters(
            {"stabilizer.estimator": 1, "stabilizer.controller": 1, "kalman.resetEstimation": 0}
            | {
                "kalman.initialYaw": 0.0,
                "locSrv.extPosStdDev": 0.01,
                "locSrv.extQuatStdDev": 0.0045,
            }
            | {"ctrlMel.mass": 0.029 if brushed else 0.0393, "ctrlMel.massThrust": 132e3}
            | {"ctrlMel.kp_xy": 0.4, "ctrlMel.kd_xy": 0.2, "ctrlMel.ki_xy": 0.05}
            | {"ctrlMel.kp_z": 1.25, "ctrlMel.kd_z": 0.4, "ctrlMel.ki_z": 0.05}
            | {"ctrlMel.kR_xy": 7e4, "ctrlMel.kw_xy": 2e4}
            | {SERVO: 0, "deck.bcServo": 1}
            | self.deck.parameters
        )
        self._logs = Logs(
            {f"acc.{axis}": "f" for axis in "xyz"}
            | {f"stateEstimateZ.{axis}": "h" for axis in "xyz"}
            | {"stateEstimateZ.quat": "I", "pm.vbat": "f", "pm.vbatMV": "H", "supervisor.info": "H"}
            | self.deck.variables
        )
        self._setpoint: Array | None = None  # rows of position, velocity and acceleration
        self._landing: Landing | None = None
        self._streamed = False  # whether streamed setpoints hold priority over that plan
        self._yaw = self._yaw_rate = self._reset_yaw = self._stepped_at = 0.0
        self._heard_at = self._setpoint_at = self._upright_at = 0.0

    @property
    def running(self) -> bool:
        return self.t - self.supervisor.powered_at < FLYING_FOR

    @property
    def armed(self) -> bool:
        return self.supervisor.armed

    @property
    def locked(self) -> bool:
        return self.supervisor.stage == Stage.LOCKED

    def is_streamed(self, data: bytes) -> bool:
        """A radio resends the rest until it gets through; cflib's UDP link never would."""
        return (data[0] >> 4, data[0] & 3) in STREAMS + COMMANDS

    def reply(self, data: bytes) -> None:
        if self.downlink is None:
            super().reply(data)
        else:
            self.downlink.append(data)

    def receive(self, data: bytes, sender: Any) -> None:
        if len(data) > LONGEST:
            return
        self._peer, self._heard_at = sender, self.t
        with suppress(struct.error, IndexError, KeyError):  # a malformed packet is ignored
            if (answer := self._handle(data[0] >> 4, data[0] & 3, data[1:])) is not None:
                self.reply(data[:1] + answer)

    def _handle(self, port: int, channel: int, request: bytes) -> bytes | None:
        modern = self.protocol >= 12
        if port == LINK:
            return {0: request, 1: b"Bitcraze Crazyflie"}.get(channel)
        if port == PLATFORM and channel == 1:
            versions = struct.pack("<i", self.protocol), self.release.encode(), self.model.encode()
            return request[:1] + versions[request[0]]
        if port == MEMORY:
            return request[:1] + b"\0"
        if port == PARAMETERS:
            return self.parameters.answer(channel, request)
        if port == LOG:
            return self._logs.answer(channel, request, self.t)
        if (port, request[0]) == (PLANNER, 10):
            return request[:3] + bytes([self._plan_landing(request)])
        if (port, channel, request[0]) == ((SUPERVISOR, 1, 1) if modern else (PLATFORM, 0, 1)):
            self.supervisor.request_arming(bool(request[1]))
        elif (port, channel, request[0]) == ((SUPERVISOR, 1, 3) if modern else (LOCATION, 1, 3)):
            self.supervisor.lock()
        elif (port, channel) == (LOCATION, 0):
            self._take_pose(struct.unpack("<3f", request))
        elif (port, channel, request[0]) == (LOCATION, 1, 8):
            self._take_pose(struct.unpack("<7f", request[1:]))
        elif (port, channel) == (LOCATION, 2):
            self._take_packed(struct.iter_unpack("<B3h", request))
        elif (port, channel, request[0]) == (LOCATION, 1, 9):
            self._take_packed(struct.iter_unpack("<B3hI", request[1:]))
        elif port in (SETPOINT, LEGACY):
            self._take_setpoint(port, channel, request)
        return None

    def _take_setpoint(self, port: int, channel: int, request: bytes) -> None:
        self._streamed = (port, channel) != (SETPOINT, 1)
        if self._streamed:
            self._setpoint, self._setpoint_at, self._landing = None, self.t, None
        if (port, channel, request[0]) == (SETPOINT, 0, 6):
            fields = struct.unpack("<9hI3h", request[1:])
            self._setpoint, self._yaw = np.reshape(fields[:9], (3, 3)) / 1e3, _unpack_yaw(fields[9])
            self._yaw_rate = fields[12] / 1e3

    def _plan_landing(self, request: bytes) -> int:
        height, relative, _, _, speed = struct.unpack("<f?f?f", request[2:])
        if self.supervisor.stage not in CAN_FLY:
            return errno.EBUSY
        if self._landing:
            return 1
        start = self.believed_position
        drop = height if relative else float(start[2]) - height
        if 0 < (duration := abs(drop) / (speed if speed > 0 else 0.5)) < 1e6 and abs(drop) < 1e3:
            self._landing = Landing(start, drop, self.t, max(duration, 1e-3))
        return 0

    def _take_packed(self, entries: Iterable[tuple[int, ...]]) -> None:
        for name, x, y, z, *rotation in entries:
            if name == self.name:
                attitude = _unpack_rotation(*rotation) if rotation else ()
                self._take_pose((x / 1e3, y / 1e3, z / 1e3, *attitude))

    def _take_pose(self, pose: tuple[float, ...]) -> None:
        if self.parameters.values["stabilizer.estimator"] != KALMAN:
            return
        if not math.isfinite(sum(pose)):
            self._diverged = True  # the motors stop, and no status bit says why
            return
        self.fuse_position(np.array(pose[:3]))
        if pose[3:] and math.cos(self.yaw_error) > 0:  # it never recovers from a worse start
            yaw = heading_of(pose[3:])
            self.fuse_yaw(yaw)
            if self.release < "2025.09.1" and self.running and math.cos(yaw) < -0.9:
                self.yaw_error += 0.5  # older firmware is unstable near a half turn

    def sense(self, packet: Row) -> None:
        if self.t - self._heard_at > LOGS_KEPT:
            self._logs.clear()
        if not self._logs.is_due(packet["stamp"]):
            return
        position = np.clip(1e3 * self.believed_position, -32_767, 32_767)
        values = {
            **{
                f"acc.{k}": v / GRAVITY
                for k, v in zip("xyz", packet["specific_force"], strict=True)
            },
            **{f"stateEstimateZ.{k}": v for k, v in zip("xyz", position, strict=True)},
            "stateEstimateZ.quat": _pack_rotation(self.believed_attitude(packet)),
            "pm.vbat": packet["voltage"],
            "pm.vbatMV": 1e3 * max(packet["voltage"], 0.0),
            "supervisor.info": self.supervisor.info,
            **self.deck.values(),
        }
        for data in self._logs.due(packet["stamp"], values):
            self.reply(bytes([LOG << 4 | 2]) + data)

    def step(self) -> None:
        t, values = self.t, self.parameters.values
        self.body["setpoint"]["release"] = values[SERVO] >= SERVO_OPEN / 2
        if values["kalman.resetEstimation"]:
            yaw, values["kalman.resetEstimation"] = values["kalman.initialYaw"], 0
            self._diverged = not math.isfinite(yaw)
            self.position_error = -self.body["position"]
            self._reset_yaw = 0.0 if self._diverged else yaw
            if not self.localised:
                self.yaw_error = self._reset_yaw - self.true_yaw()
            self.deck.reset()
        self.deck.aid(self, t - self._stepped_at)
        if not self.localised and self.supervisor.stage != Stage.FLYING:
            way = math.remainder(self._reset_yaw - self.true_yaw() - self.yaw_error, math.tau)
            self.yaw_error += REVERSION * (t - self._stepped_at) * way
        self._stepped_at = t
        x, y, _, _ = self.body["attitude"]
        if x * x + y * y < 0.5:
            self._upright_at = t
        if not self._streamed:  # the high-level commander, which stops the motors when it is idle
            self._setpoint, self._setpoint_at = self._landing and self._landing.setpoint(t), t
            self._yaw_rate = 0.0
        supervisor, age = self.supervisor, t - self._setpoint_at
        supervisor.strict = self.protocol <= 8
        supervisor.step(t, age, t - self._upright_at > TUMBLED_AFTER)
        wanted = None if self._setpoint is None else self._control(self._setpoint)
        self._diverged |= wanted is not None and not math.isfinite(wanted.sum())
        if wanted is None or supervisor.stage not in CAN_FLY or self._diverged:
            self.fly(None)
        else:
            supervisor.powered_at = t
            turning = self._yaw_rate if age <= LEVEL_AFTER else 0.0
            self.fly(wanted, self._yaw, turning)

    def _control(self, setpoint: Array) -> Array:
        """Mellinger's position loop and thrust scaling. The default PID flies to the position."""
        values, body = self.parameters.values, self.body
        places, speeds, pushes = setpoint.tolist()
        believed, velocity = self.believed_position.tolist(), body["velocity"].tolist()
        if values["stabilizer.controller"] != MELLINGER:
            return 4.0 * np.subtract(places, believed) - 3.0 * np.array(velocity)
        levelling = self.t - self._setpoint_at > LEVEL_AFTER
        gain = values["ctrlMel.massThrust"] / 65_535 * 4 * float(body["motor_thrust"])
        gain /= float(body["stated_mass"])
        accelerations = []  # in plain numbers, since NumPy's would double the emulator's time
        for axis, (axes, up) in enumerate((("xy", 0.0), ("xy", 0.0), ("z", GRAVITY))):
            force = values["ctrlMel.mass"] * (up + pushes[axis] * (not levelling))
            if up or not levelling:
                force += values["ctrlMel.kp_" + axes] * (places[axis] - believed[axis])
                force += values["ctrlMel.kd_" + axes] * (speeds[axis] - velocity[axis])
            accelerations.append(gain * force - up)
        return np.array(accelerations)
