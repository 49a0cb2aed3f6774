"""Motive's NatNet stream, through the natnet package."""

import math
import socket
import struct
import threading
import time
from collections.abc import Iterator, Mapping
from queue import SimpleQueue
from typing import Any, NamedTuple

from drivers.hosts import resolve
from drivers.trackers.frame import Frame
from drivers.trackers.settings import TrackerSettings

COMMAND_PORT = 1510
CONNECT, SERVER_INFO = 0, 1
# After the message's header, the program's name and two versions. NatNet 2 ends before these.
STREAMING = struct.Struct("<268xQH?4s")
ASK_EVERY = 0.5  # s between requests for the bodies' names


class Streaming(NamedTuple):
    """How Motive is set to stream. These are its defaults."""

    ticks: int = 0  # a second, of its clock
    data_port: int = 1511
    multicast: bool = True
    group: str = "239.255.42.99"


def read_server_info(reply: bytes) -> Streaming:
    if reply[:2] != struct.pack("<H", SERVER_INFO):
        raise ConnectionError("what answers there is not Motive")
    if len(reply) < STREAMING.size:
        return Streaming()
    ticks, port, multicast, group = STREAMING.unpack_from(reply)
    return Streaming(ticks, port, multicast, socket.inet_ntoa(group))


def ask_motive(server: tuple[str, int]) -> tuple[str, Streaming]:
    """Our address on Motive's network, and its settings. Clients must be told both."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.settimeout(1.0)
        probe.connect(server)
        probe.send(struct.pack("<HH", CONNECT, 0))
        try:
            return probe.getsockname()[0], read_server_info(probe.recv(65_535))
        except (TimeoutError, ConnectionRefusedError):
            raise ConnectionError("Motive does not answer; enable its NatNet streaming") from None


def _frame(data: Any, names: Mapping[int, str], ticks: int) -> Frame:
    named = [(names[body.id_num], body) for body in data.rigid_bodies if body.id_num in names]
    bodies = {name: (b.pos, b.rot) for name, b in named if b.tracking_valid is not False}
    end, latency = data.suffix, None
    if ticks and end.stamp_camera_mid_exposure:
        latency = (end.stamp_transmit - end.stamp_camera_mid_exposure) / ticks
    # Since NatNet 3 unlabelled markers are among the labelled, and may be in both lists.
    markers = [each.pos for each in data.labeled_markers or () if each.param and each.unlabeled]
    return Frame(
        bodies,
        [name for name, _ in named if name not in bodies],
        latency if latency and 0 < latency < 10 else None,  # a recording's stamps mean nothing
        end.timestamp,
        markers or data.unlabeled_marker_pos,
    )


def natnet_frames(tracker: TrackerSettings, markers: bool) -> Iterator[Frame]:
    from natnet import DataFrame, NatNetClient

    host, port = resolve(tracker.server, COMMAND_PORT)
    interface, stream = ask_motive((host, port))
    client = NatNetClient(host, interface, stream.group, port, stream.data_port, stream.multicast)
    news: SimpleQueue[Any] = SimpleQueue()
    client.on_data_frame_received_event.handlers.append(news.put)
    client.on_data_description_received_event.handlers.append(news.put)
    threading.excepthook = lambda failure: news.put(failure.exc_value)  # it parses in threads
    client.connect()
    client.run_async()
    names: dict[int, str] = {}
    ids: set[int] = set()
    named_ids, asked_at = None, -math.inf
    while True:
        if named_ids != ids and time.perf_counter() > asked_at + ASK_EVERY:
            asked_at = time.perf_counter()
            client.request_modeldef()
        item = news.get()
        if isinstance(item, BaseException):
            raise ConnectionError(f"natnet failed with {item!r}; try library: motioncapture")
        if isinstance(item, DataFrame):
            ids = {body.id_num for body in item.rigid_bodies}
            if named_ids is not None:
                yield _frame(item, names, stream.ticks)
        else:
            names, named_ids = {body.id_num: body.name for body in item.rigid_bodies}, ids
