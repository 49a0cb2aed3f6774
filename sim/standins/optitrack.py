"""Motive's NatNet server, versions 3.0 to 4.1, set to unicast."""

import socket
import struct
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from flight.records import Array, Rows
from sim.standins.tracker import TrackerStandIn

CONNECT, SERVER_INFO, DESCRIBE, DESCRIPTIONS, FRAME, KEEP_ALIVE = 0, 1, 4, 5, 7, 10
RIGID_BODY = 1
UNLABELLED = 0x12  # in a marker's flags, with "from the point cloud"
TICKS = 10**7  # a second
PATIENCE = 5.0  # s without a keep-alive, after which a client is dropped
FIRST_ID = 11  # a body's id is the user's choice, and not its place


class OptitrackStandIn(TrackerStandIn):
    version = (4, 1)
    data_port = 0  # where frames go too, for a client that sends no keep-alive

    def __init__(
        self, names: Sequence[str], rate: float, single: Collection[str] = (), port: int = 0
    ) -> None:
        super().__init__(names, rate, single)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", port))
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]
        self._heard: dict[Any, float] = {}

    def _sized(self, body: bytes) -> bytes:
        return (struct.pack("<I", len(body)) if self.version >= (4, 1) else b"") + body

    def _list(self, items: Sequence[bytes] = ()) -> bytes:
        return struct.pack("<I", len(items)) + self._sized(b"".join(items))

    def _send(self, kind: int, body: bytes, peer: Any) -> None:
        with suppress(OSError, struct.error):
            self._socket.sendto(struct.pack("<HH", kind, len(body)) + body, peer)

    def update(self) -> None:
        with suppress(OSError):
            while True:
                request, peer = self._socket.recvfrom(2048)
                kind = int.from_bytes(request[:2], "little")
                if kind == KEEP_ALIVE:
                    self._heard[peer] = time.perf_counter()
                elif kind == CONNECT:
                    about = (b"Motive", 3, 1, *self.version, TICKS, self.data_port, False)
                    self._send(SERVER_INFO, struct.pack("<256s2B2x2B2xQH?4x", *about), peer)
                elif kind == DESCRIBE:
                    self._send(DESCRIPTIONS, self._descriptions(), peer)

    def _descriptions(self) -> bytes:
        described = struct.pack("<I", len(self.names))
        for number, name in enumerate(self.names, FIRST_ID):  # with no parent, offset or markers
            body = name.encode() + struct.pack("<xii16x", number, -1)
            described += struct.pack("<I", RIGID_BODY) + self._sized(body)
        return described

    def send_frame(self, bodies: Rows, markers: Array, captured: float, now: float) -> None:
        placements = [  # a hidden body keeps a pose, and loses a flag
            struct.pack(
                "<I8fH", number, *pose["position"], *pose["attitude"], 2e-4, bool(pose["seen"])
            )
            for number, pose in enumerate(bodies, FIRST_ID)
        ]
        legacy = [struct.pack("<3f", *marker) for marker in markers]
        labelled = [struct.pack("<4x4fHf", *marker, 0.014, UNLABELLED, 2e-4) for marker in markers]
        none, newer = self._list(), self.version >= (4, 1)
        frame = struct.pack("<I", round(captured * self.rate))
        frame += none + self._list(legacy) + self._list(placements)  # after the marker sets
        frame += none * (1 + newer) + self._list(labelled) + none * 2  # skeletons, assets; devices
        stamps = [round(TICKS * (1 + t)) for t in (captured, (captured + now) / 2, now)]
        frame += struct.pack("<8xd3Q", captured, *stamps) + bytes(8 * newer + 6)
        since = time.perf_counter() - PATIENCE
        self._heard = {peer: at for peer, at in self._heard.items() if at > since}
        for peer in (*self._heard, *[("127.0.0.1", self.data_port)] * bool(self.data_port)):
            self._send(FRAME, frame, peer)

    def close(self) -> None:
        self._socket.close()
