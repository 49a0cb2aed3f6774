"""How a real PX4 is reached. Each wire has a channel for physics and one for the driver."""

import select
import socket
from contextlib import suppress
from typing import Protocol

from flight.errors import Refusal

FIRST_PORT = 4560  # TCP, to which SITL's instance 0 connects
OFFBOARD_PORT = 14_580  # UDP, on which that instance listens for a driver
BAUD = 921_600  # sensors take 20 kB/s one way, and motors and telemetry 35 kB/s the other


class Wire(Protocol):
    """No call waits, unless it is told to. A lost connection raises OSError."""

    place: str
    is_board: bool  # its clock is its own, and both channels share one line

    @property
    def is_open(self) -> bool: ...

    def read(self, wait: float) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def read_link(self) -> list[bytes]: ...

    def write_link(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class Sitl:
    is_board = False

    def __init__(self, port: int) -> None:
        self.place, self.instance = f"TCP port {port}", port - FIRST_PORT
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            advice = "close the other simulator, or choose another --port"
            raise Refusal(f"cannot listen on {self.place}: {error.strerror}; {advice}") from None
        self._listener.setblocking(False)
        self._connection: socket.socket | None = None
        self._link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._link.connect(("127.0.0.1", OFFBOARD_PORT + self.instance))
        self._link.setblocking(False)

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    def read(self, wait: float) -> bytes:
        if self._connection is None:
            with suppress(BlockingIOError):
                self._connection = self._listener.accept()[0]
                self._connection.setblocking(False)
                self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._listener.close()
            return b""
        if not select.select([self._connection], [], [], wait)[0]:
            return b""
        if not (data := self._connection.recv(65_536)):
            raise ConnectionError("it closed the connection")
        return data

    def write(self, data: bytes) -> None:
        if self._connection:
            with suppress(BlockingIOError):  # it has stopped reading, which shows as silence
                self._connection.send(data)

    def read_link(self) -> list[bytes]:
        datagrams = []
        with suppress(OSError):  # none is left, or it does not listen yet
            while True:
                datagrams.append(self._link.recv(65_535))
        return datagrams

    def write_link(self, data: bytes) -> None:
        with suppress(OSError):
            self._link.send(data)

    def close(self) -> None:
        for each in (self._listener, self._connection, self._link):
            if each:
                each.close()


class Board:
    is_board = is_open = True

    def __init__(self, device: str) -> None:
        import serial

        self.place, self._full = device, serial.SerialTimeoutException
        try:
            self._port = serial.Serial(device, BAUD, timeout=0, write_timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            advice = "plug the board in, and close other programs that use it"
            raise Refusal(f"cannot open {device}: {error}; {advice}") from None

    def read(self, wait: float) -> bytes:
        return bytes(self._port.read(65_536))

    def write(self, data: bytes) -> None:
        with suppress(self._full):
            self._port.write(data)

    def read_link(self) -> list[bytes]:
        return []

    def write_link(self, data: bytes) -> None:
        self.write(data)

    def close(self) -> None:
        self._port.close()
