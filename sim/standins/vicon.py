"""A Vicon DataStream server, as far as the SDK's client needs one."""

import struct
from functools import cached_property

from flight.records import Array, Rows
from sim.standins.rotations import matrix_of
from sim.standins.tracker import Client, TcpTrackerStandIn

PACKET = 0x1A2B0001
OFFER, STREAM, NEXT_FRAME, PING = 100_001, 100_002, 100_008, 42
PERIOD, SUBJECT, FRAME, MARKERS, SEGMENTS, LATENCY = 1, 2, 5, 7, 9, 26
TICKS = 135_000_000  # a second


def _block(kind: int, body: bytes) -> bytes:
    return struct.pack("<II", kind, len(body)) + body


def _text(text: str) -> bytes:
    return struct.pack("<I", len(text.encode())) + text.encode()


class ViconStandIn(TcpTrackerStandIn):
    @cached_property
    def _subjects(self) -> bytes:
        blocks = b""
        for number, name in enumerate(self.names, 1):
            root = struct.pack("<III6f", 1, 0, 1, *[0.0] * 6) + _text(name)
            blocks += _block(SUBJECT, struct.pack("<I", number) + _text(name) + root + bytes(8))
        return blocks

    def greeting(self) -> bytes:
        offered = (PERIOD, SUBJECT, FRAME, MARKERS, SEGMENTS, LATENCY, PING)
        return _block(PACKET, _block(OFFER, struct.pack("<8I", len(offered), *offered)))

    def take_request(self, client: Client) -> int:
        if len(client.received) < 8:
            return 0
        kind, length = struct.unpack_from("<II", client.received)
        length *= kind != PACKET  # step into a packet, to the blocks that it holds
        if len(body := client.received[8 : 8 + length]) < length:
            return 0
        if kind == STREAM:
            client.wants = {"stream" if any(body[:1]) else "one"}
        elif kind == NEXT_FRAME:
            client.wants.add("one")
        elif kind == PING:
            client.unsent += _block(PACKET, _block(PING, body))
        return int(8 + length)

    def send_frame(self, bodies: Rows, markers: Array, captured: float, now: float) -> None:
        blocks = _block(PERIOD, struct.pack("<q", round(TICKS / self.rate)))
        blocks += _block(FRAME, struct.pack("<I", round(captured * self.rate)))
        blocks += _block(
            LATENCY, struct.pack("<I", 1) + _text("all") + struct.pack("<d", now - captured)
        )
        blocks += self._subjects
        for number, pose in enumerate(bodies, 1):
            if pose["seen"]:
                matrix = matrix_of(pose["attitude"].tolist()).ravel().tolist()
                values = (number, 1, 1, *1e3 * pose["position"], *matrix)
                blocks += _block(SEGMENTS, struct.pack("<III12d", *values))
        # Each has a radius, a position, a covariance and the number of its trajectory.
        points = [struct.pack("<4d76x", 7.0, *1e3 * marker) for marker in markers]
        blocks += _block(MARKERS, struct.pack("<I", len(points)) + b"".join(points))
        for client in self.clients:
            if client.wants:
                client.unsent += _block(PACKET, blocks)
                client.wants.discard("one")
