"""A QTM real-time server on its little-endian port, as far as qtm-rt needs one."""

import math
import struct
from collections.abc import Collection, Sequence
from html import escape

from flight.records import Array, Rows
from sim.standins.rotations import matrix_of
from sim.standins.tracker import Client, TcpTrackerStandIn

ERROR, COMMAND, XML, DATA = range(4)
UNLABELLED, BODIES = 2, 5


def _packet(kind: int, body: bytes) -> bytes:
    """A component of a frame has the same header."""
    return struct.pack("<II", 8 + len(body), kind) + body


def _text(kind: int, text: str) -> bytes:
    return _packet(kind, text.encode() + b"\0")


def _component(kind: int, items: Sequence[bytes]) -> bytes:
    return _packet(kind, struct.pack("<I4x", len(items)) + b"".join(items))


class QualisysStandIn(TcpTrackerStandIn):
    def __init__(
        self, names: Sequence[str], rate: float, single: Collection[str] = (), port: int = 0
    ) -> None:
        super().__init__(names, rate, single, port and port + 1)
        self.port -= 1  # QTM is known by its base port, where nothing is served here

    def greeting(self) -> bytes:
        return _text(COMMAND, "QTM RT Interface connected")

    def take_request(self, client: Client) -> int:
        length = max(int.from_bytes(client.received[:4], "little"), 8)
        if len(client.received) < length:
            return 0
        match client.received[8:length].rstrip(b"\0").decode(errors="replace").lower().split():
            case ["version", number]:
                client.unsent += _text(COMMAND, f"Version set to {number}")
            case ["getparameters", "6d"]:
                bodies = "".join(f"<Body><Name>{escape(name)}</Name></Body>" for name in self.names)
                listed = f"<The_6D><Bodies>{len(self.names)}</Bodies>{bodies}</The_6D>"
                root = "QTM_Parameters_Ver_1.19"
                client.unsent += _text(XML, f"<{root}>{listed}</{root}>")
            case ["streamframes", "allframes", *components]:
                client.wants = set(components)
            case _:
                client.unsent += _text(ERROR, "Parse Error")
        return length

    def send_frame(self, bodies: Rows, markers: Array, captured: float, now: float) -> None:
        placements = []
        for pose in bodies:
            columns = matrix_of(pose["attitude"].tolist()).T.ravel()
            values = (*1e3 * pose["position"], *columns) if pose["seen"] else [math.nan] * 12
            placements.append(struct.pack("<12f", *values))
        points = [struct.pack("<3f4x", *1e3 * marker) for marker in markers]
        offered = {
            "6d": _component(BODIES, placements),
            "3dnolabels": _component(UNLABELLED, points),
        }
        for client in self.clients:
            if parts := [part for name, part in offered.items() if name in client.wants]:
                head = struct.pack(
                    "<qII", round(1e6 * captured), round(captured * self.rate), len(parts)
                )
                client.unsent += _packet(DATA, head + b"".join(parts))
