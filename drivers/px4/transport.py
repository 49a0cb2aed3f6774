"""UDP and serial for MAVLink.

pymavlink's own sockets share a port unnoticed and write to every peer, so these take their place.
"""

import socket
from contextlib import suppress
from typing import Any, Protocol

from drivers.findings import DriverError
from drivers.settings import LabVehicle

READ_TIMEOUT = 0.2  # s


class MavlinkTransport(Protocol):
    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None:
        """Never raises: a dead link shows as silence."""

    def accept(self) -> None:
        """The last read came from our vehicle."""


class Udp:
    def __init__(self, own: tuple[str, int], peer: tuple[str, int] | None) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(own)
        self._socket.settimeout(READ_TIMEOUT)
        self._sender: Any = None
        self._connected = peer is not None
        if peer:
            self._socket.connect(peer)

    def read(self) -> bytes:
        try:
            data, self._sender = self._socket.recvfrom(65_535)
        except OSError:
            return b""
        return data

    def write(self, data: bytes) -> None:
        with suppress(OSError):
            self._socket.send(data)

    def accept(self) -> None:
        if not self._connected:
            self._socket.connect(self._sender)
            self._connected = True


class Serial:
    def __init__(self, device: str, baud: int) -> None:
        import serial

        self._port = serial.Serial(
            device, baud, timeout=READ_TIMEOUT, write_timeout=0.05, exclusive=True
        )

    def read(self) -> bytes:
        return bytes(self._port.read(max(self._port.in_waiting, 1)))

    def write(self, data: bytes) -> None:
        with suppress(OSError):
            self._port.write(data)

    def accept(self) -> None:
        pass


def open_transport(vehicle: LabVehicle) -> MavlinkTransport:
    address = vehicle.address
    try:
        if address.scheme == "serial":
            return Serial(address.place, address.number)
        host = socket.gethostbyname(address.place)
        if address.scheme == "udpin":
            return Udp((host, address.number), None)
        return Udp(
            ("127.0.0.1" if host.startswith("127.") else "", vehicle.own_port),
            (host, address.number),
        )
    except (OSError, ValueError) as error:
        advice = "check the link in the lab file, and close other programs that use it"
        raise DriverError("link", f"cannot open {vehicle.link}: {error}", advice) from error
