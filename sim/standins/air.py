"""The air between a stand-in Crazyradio, in a driver's process, and the emulator's Crazyflies.

Neither end waits for the other, so the dongle's timing does not depend on the emulator's load.
"""

import errno
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sim.standins.crazyflie import CrazyflieStandIn

GREETING = struct.Struct("<8pddBI")  # DongleSettings, the number of vehicles and a seed
FRAME = struct.Struct("<B?33p")  # a vehicle, whether it is in range, and a packet or nothing
CHANNEL = 80

Frame = tuple[int, bool, bytes]


class DongleSettings(NamedTuple):
    model: str
    usb_errors: float = 0.0  # share of the transfers that fail
    loss: float = 0.0  # share of the transmissions that are lost, each way


def address_of(index: int) -> bytes:
    return b"\xe7" * 4 + bytes([index + 1])


class Stream:
    """Raises OSError once the other end has gone."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)
        self.socket, self._unread = connection, b""

    def send(self, frames: Sequence[Frame]) -> None:
        self.socket.sendall(b"".join(FRAME.pack(*frame) for frame in frames))

    def receive(self) -> list[Frame]:
        with suppress(BlockingIOError):
            if not (data := self.socket.recv(1 << 16)):
                raise OSError(errno.ENODEV, "the other end has gone")
            self._unread += data
        whole = len(self._unread) - len(self._unread) % FRAME.size
        data, self._unread = self._unread[:whole], self._unread[whole:]
        return list(FRAME.iter_unpack(data))


def join(port: int) -> tuple[Stream, DongleSettings, int, int]:
    """The dongle's end. Returns the number of vehicles and a seed too."""
    if port > 65_535:
        raise OSError(errno.ENODEV, "there is no such port")
    connection = socket.create_connection(("127.0.0.1", port), 5.0)
    stream, error = Stream(connection), OSError(errno.ETIMEDOUT, "the emulator does not answer")
    for _ in range(200):
        time.sleep(0.01)
        with suppress(BlockingIOError):
            if len(greeting := connection.recv(GREETING.size)) < GREETING.size:
                error = OSError(errno.EBUSY, "another process has it")
                break
            model, usb_errors, loss, count, seed = GREETING.unpack(greeting)
            return stream, DongleSettings(model.decode(), usb_errors, loss), count, seed
    connection.close()
    raise error


class Air:
    """The emulator's end. Like a real dongle, it belongs to one process at a time."""

    def __init__(
        self, settings: DongleSettings, vehicles: Sequence["CrazyflieStandIn"], seed: int
    ) -> None:
        self.settings, self.vehicles = settings, vehicles
        self._greeting = GREETING.pack(settings.model.encode(), *settings[1:], len(vehicles), seed)
        for index, vehicle in enumerate(vehicles):
            vehicle.name, vehicle.downlink = address_of(index)[-1], []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._stream: Stream | None = None
        self._in_range = [True] * len(vehicles)  # as the dongle was last told

    def update(self) -> None:
        try:
            for index, _, packet in self._stream.receive() if self._stream else ():
                if packet and index < len(self.vehicles):
                    self.vehicles[index].receive(packet, None)
            if (frames := self._news()) and self._stream:
                self._stream.send(frames)
        except OSError:
            self._drop()
        with suppress(OSError):
            connection = self._listener.accept()[0]
            if self._stream:
                connection.close()
            else:
                self._stream, self._in_range = Stream(connection), [True] * len(self.vehicles)
                connection.sendall(self._greeting)

    def close(self) -> None:
        self._listener.close()
        self._drop()

    def _news(self) -> list[Frame]:
        frames = []
        for index, vehicle in enumerate(self.vehicles):
            packets, vehicle.downlink = vehicle.downlink or [], []
            if vehicle.linked != self._in_range[index]:
                packets.append(b"")
            self._in_range[index] = vehicle.linked
            frames += [(index, vehicle.linked, packet) for packet in packets]
        return frames

    def _drop(self) -> None:
        if self._stream:
            self._stream.socket.close()
        self._stream = None
