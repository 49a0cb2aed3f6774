"""The loop's end of Zenoh. The session is in another process, so it cannot hold the tick."""

import time
from typing import Protocol

from drivers.bus.messages import Lane
from drivers.bus.network import Network
from drivers.bus.zenoh_child import ARRIVAL
from drivers.process import Child, Message
from flight.errors import Refusal, require_extra

OPEN_TIME = 30.0  # s for the process to start
MOST_AT_ONCE = 200  # messages; it bounds the work of one tick


class Transport(Protocol):
    """Broadcasts that may be lost. No method blocks."""

    def time(self) -> float:
        """This agent's clock, which has nothing to do with any other's."""

    def send(self, lane: Lane, data: bytes) -> None: ...

    def receive(self) -> list[tuple[float, bytes]]:
        """What has come, each with its time of arrival."""


def require_zenoh() -> None:
    require_extra("cluster", "an agent", "zenoh")


class ZenohTransport:
    def __init__(self, network: Network) -> None:
        require_zenoh()
        self._origin, self._opened, self._error = time.perf_counter(), False, ""
        self.child = Child("drivers.bus.zenoh_child", network.zenoh_config(), self._hear)
        while not self._opened:
            if self.child.ended or self.time() > OPEN_TIME:
                self.close()
                raise Refusal(f"the bus did not open: {self._error or 'its process is silent'}")
            time.sleep(0.01)

    def time(self) -> float:
        return time.perf_counter() - self._origin

    def send(self, lane: Lane, data: bytes) -> None:
        self.child.send(bytes([lane]) + data)

    def receive(self) -> list[tuple[float, bytes]]:
        return [
            (ARRIVAL.unpack_from(data)[0] - self._origin, data[ARRIVAL.size :])
            for data in self.child.drain(MOST_AT_ONCE)
        ]

    def close(self) -> None:
        self.child.kill()

    def _hear(self, message: Message) -> None:
        self._opened, self._error = "opened" in message, message.get("error", "")
