"""VRPN over TCP. Its one packaged client polls every 10 ms, which hides when a pose came."""

import socket
import struct
from collections.abc import Iterator

from drivers.hosts import resolve
from drivers.trackers.frame import Frame, Placement
from drivers.trackers.settings import TrackerSettings

PORT = 3883
GREETING = b"vrpn: ver. 07.35  0".ljust(24, b"\0")  # the minor version need not match
HEADER = struct.Struct(">I8xii4x")  # length with itself and without padding, sender, kind
REPORT = struct.Struct(">i4x7d")  # sensor, position, quaternion x, y, z, w
SENDER_NAME, KIND_NAME = -1, -2
POSE_KIND = "vrpn_Tracker Pos_Quat"
LONGEST = 64_000  # bytes in a message, as in VRPN's own buffer
MOST_NAMES = 2000  # likewise


class VrpnParser:
    """VRPN has no frames: each body is reported by itself, and a hidden one not at all."""

    def __init__(self) -> None:
        self._unread, self._greeted = b"", False
        self._names: dict[int, dict[int, str]] = {SENDER_NAME: {}, KIND_NAME: {}}
        self._in_frame: set[str] = set()  # a frame ends when one of its bodies comes again

    def take(self, data: bytes) -> list[Frame]:
        parts: list[tuple[dict[str, Placement], bool]] = []
        for name, placement in self._reports(data):
            continues = 0 < len(self._in_frame) < MOST_NAMES and name not in self._in_frame
            if not continues:
                self._in_frame.clear()
            if not (continues and parts):
                parts.append(({}, continues))
            parts[-1][0][name] = placement
            self._in_frame.add(name)
        return [Frame(bodies, continues=continues) for bodies, continues in parts]

    def _reports(self, data: bytes) -> Iterator[tuple[str, Placement]]:
        data, at = self._unread + data, 0
        if not self._greeted and len(data) >= len(GREETING):
            if not data.startswith(b"vrpn: ver. 07."):
                raise ConnectionError("what answers there is not VRPN 7")
            self._greeted, at = True, len(GREETING)
        while self._greeted and at + HEADER.size <= len(data):
            length, sender, kind = HEADER.unpack_from(data, at)
            if not HEADER.size <= length <= LONGEST:
                raise ConnectionError("the VRPN stream is damaged")
            if (end := at + length + -length % 8) > len(data):
                break
            body, at = data[at + HEADER.size : at + length], end
            if kind in self._names and 0 <= sender < MOST_NAMES:
                self._names[kind][sender] = body[4:104].split(b"\0")[0].decode(errors="replace")
            elif self._names[KIND_NAME].get(kind) == POSE_KIND and len(body) == REPORT.size:
                sensor, *values = REPORT.unpack(body)
                if name := self._names[SENDER_NAME].get(sender):
                    yield f"{name}:{sensor}" if sensor else name, (values[:3], values[3:])
        self._unread = data[at:]


def vrpn_frames(tracker: TrackerSettings, markers: bool) -> Iterator[Frame]:
    parser = VrpnParser()
    with socket.create_connection(resolve(tracker.server, PORT)) as connection:
        connection.sendall(GREETING)
        while data := connection.recv(65_536):
            yield from parser.take(data)
    raise ConnectionError("the server closed the connection")
