"""What the vehicle stand-ins share: a late, lossy loopback wire, and a simulated body to fly."""

import cmath
import math
import socket
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from flight.records import Array, Mode, Row
from sim.sensors import DelayLine
from sim.settings import Radio
from sim.standins.rotations import heading_of, turned_by


class StandIn(ABC):
    """Its estimate is the truth, off by `position_error` and `yaw_error` in our world frame."""

    def __init__(self, body: Row, radio: Radio, rng: np.random.Generator, localised: bool) -> None:
        self.body, self._radio, self._rng = body, radio, rng
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.port: int = self.socket.getsockname()[1]
        self.linked = True
        self.t = 0.0
        self.localised = localised  # it knows where it is with no tracker
        self.position_error: Array = -body["position"]
        self.yaw_error = 0.0 if localised else -self.true_yaw()
        self._peer: Any = None
        self._inbound, self._outbound = DelayLine(), DelayLine()

    @property
    @abstractmethod
    def running(self) -> bool:
        """Whether it has been sent up."""

    @abstractmethod
    def receive(self, data: bytes, sender: Any) -> None: ...

    @abstractmethod
    def sense(self, packet: Row) -> None:
        """Take an IMU sample, a TELEMETRY row."""

    @abstractmethod
    def step(self) -> None: ...

    def is_streamed(self, data: bytes) -> bool:
        """Whether the wire may delay and lose this packet."""
        return True

    def update(self, t: float) -> None:
        self.t = t
        with suppress(OSError):
            while True:
                data, sender = self.socket.recvfrom(2048)
                if data and self.linked and not self.is_streamed(data):
                    self.receive(data, sender)
                elif data:
                    self._transmit(self._inbound, (data, sender))
        for data, sender in self._inbound.pop_due(t):
            self.receive(data, sender)
        self.step()
        for data in self._outbound.pop_due(t):
            self._put_on_wire(data)

    def reply(self, data: bytes) -> None:
        if self.is_streamed(data):
            self._transmit(self._outbound, data)
        elif self.linked:
            self._put_on_wire(data)

    def _transmit(self, line: DelayLine, value: Any) -> None:
        if self.linked and self._rng.random() >= self._radio.loss:
            line.push(self.t + self._radio.delay, value)

    def _put_on_wire(self, data: bytes) -> None:
        if self._peer:
            with suppress(OSError):
                self.socket.sendto(data, self._peer)

    def true_yaw(self) -> float:
        return heading_of(self.body["attitude"].tolist())

    def believed_attitude(self, packet: Row) -> tuple[float, float, float, float]:
        return turned_by(self.yaw_error, packet["attitude"].tolist())

    @property
    def believed_position(self) -> Array:
        return np.asarray(self.body["position"] + self.position_error)

    def fuse_position(self, position: Array) -> None:
        self.position_error += 0.3 * (position - self.believed_position)

    def fuse_yaw(self, yaw: float) -> None:
        self.yaw_error += 0.1 * math.remainder(yaw - self.true_yaw() - self.yaw_error, math.tau)

    def fly(self, acceleration: Array | None, yaw: float = 0.0, yaw_rate: float = 0.0) -> None:
        """All are as the vehicle believes the world to be. None stops the motors."""
        setpoint, self.body["setpoint_age"] = self.body["setpoint"], 0.0
        setpoint["mode"] = Mode.OFF if acceleration is None else Mode.ACCELERATION
        if acceleration is not None:
            x, y, z = np.asarray(acceleration).tolist()
            level = complex(x, y) * cmath.rect(1.0, -self.yaw_error)
            setpoint["acceleration"] = (level.real, level.imag, z)
            setpoint["yaw"], setpoint["yaw_rate"] = yaw - self.yaw_error, yaw_rate
