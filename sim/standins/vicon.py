"""A Vicon DataStream server, as far as the SDK's client needs one."""

import socket
import struct
from collections.abc import Sequence
from contextlib import suppress

from flight.records import Rows
from sim.standins.rotations import matrix_of

PACKET = 0x1A2B0001
OFFER, STREAM, NEXT_FRAME, PING = 100_001, 100_002, 100_008, 42
PERIOD, SUBJECT, FRAME, SEGMENTS, LATENCY = 1, 2, 5, 9, 26
TICKS = 135_000_000  # a second
BACKLOG = 2**20  # bytes that a client may leave unread


def _block(kind: int, body: bytes) -> bytes:
    return struct.pack("<II", kind, len(body)) + body


def _text(text: str) -> bytes:
    return struct.pack("<I", len(text.encode())) + text.encode()


class _Client:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection = connection
        self.streaming = self.wants_one = False
        self._received = b""
        offered = (PERIOD, SUBJECT, FRAME, SEGMENTS, LATENCY, PING)
        self.unsent = _block(PACKET, _block(OFFER, struct.pack("<7I", len(offered), *offered)))

    def exchange(self) -> bool:
        """Read requests and write what is waiting. False once the client has gone."""
        try:
            with suppress(BlockingIOError):
                if not (data := self.connection.recv(65_536)):
                    return False
                self._received += data
            while len(self._received) >= 8:
                kind, length = struct.unpack_from("<II", self._received)
                length *= kind != PACKET  # step into a packet, to the blocks that it holds
                if len(self._received) < 8 + length:
                    break
                self._take(kind, self._received[8 : 8 + length])
                self._received = self._received[8 + length :]
            with suppress(BlockingIOError):
                self.unsent = self.unsent[self.connection.send(self.unsent) if self.unsent else 0 :]
        except OSError:
            return False
        return len(self.unsent) + len(self._received) < BACKLOG

    def _take(self, kind: int, body: bytes) -> None:
        if kind == STREAM:
            self.streaming = any(body[:1])
        self.wants_one |= kind in (STREAM, NEXT_FRAME)
        if kind == PING:
            self.unsent += _block(PACKET, _block(PING, body))


class ViconStandIn:
    def __init__(self, names: Sequence[str], rate: float) -> None:
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.setblocking(False)
        self.port: int = self.listener.getsockname()[1]
        self._rate = rate
        self._clients: list[_Client] = []
        self._subjects = b""
        for number, name in enumerate(names, 1):
            root = struct.pack("<III6f", 1, 0, 1, *[0.0] * 6) + _text(name)
            self._subjects += _block(
                SUBJECT, struct.pack("<I", number) + _text(name) + root + bytes(8)
            )

    def publish(self, frame: Rows, now: float) -> None:
        captured = float(frame["stamp"][0])
        blocks = _block(PERIOD, struct.pack("<q", round(TICKS / self._rate)))
        blocks += _block(FRAME, struct.pack("<I", round(captured * self._rate)))
        blocks += _block(
            LATENCY, struct.pack("<I", 1) + _text("all") + struct.pack("<d", now - captured)
        )
        blocks += self._subjects
        for number, pose in enumerate(frame, 1):
            if pose["seen"]:
                matrix = matrix_of(pose["attitude"].tolist()).ravel().tolist()
                values = (number, 1, 1, *1e3 * pose["position"], *matrix)
                blocks += _block(SEGMENTS, struct.pack("<III12d", *values))
        for client in self._clients:
            if client.streaming or client.wants_one:
                client.unsent, client.wants_one = client.unsent + _block(PACKET, blocks), False

    def update(self) -> None:
        with suppress(OSError):
            self._clients.append(_Client(self.listener.accept()[0]))
        for client in list(self._clients):
            if not client.exchange():
                client.connection.close()
                self._clients.remove(client)

    def close(self) -> None:
        for client in self._clients:
            client.connection.close()
        self.listener.close()
