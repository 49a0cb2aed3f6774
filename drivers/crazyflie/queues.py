"""The queues of a radio link, which never block a sender."""

import queue
import threading
import time
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import chain
from typing import Any

from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

SINK = 2  # the channel of the link's port whose packets the firmware throws away
MOST_WAITING = 100  # requests; cflib awaits each answer, so only a dead link collects so many
# By port, channel and first byte, or None for any. Of each stream only the newest is of use.
STREAMS: dict[tuple[int, int, bytes | None], str] = {
    (CRTPPort.COMMANDER_GENERIC, 0, None): "setpoint",
    (CRTPPort.COMMANDER_GENERIC, 1, None): "notice",
    (CRTPPort.SETPOINT_HL, 0, None): "landing",
    (CRTPPort.LINKCTRL, SINK, None): "setpoint",  # the check's stand-in for one
    (CRTPPort.LINKCTRL, 0, None): "ping",
    (CRTPPort.LOCALIZATION, 0, None): "pose",
    (CRTPPort.LOCALIZATION, 1, b"\x08"): "pose",
    (CRTPPort.LOCALIZATION, 1, b"\x03"): "stop",
    (CRTPPort.SUPERVISOR, 1, b"\x03"): "stop",
    (CRTPPort.SUPERVISOR, 1, b"\x01"): "arming",
    (CRTPPort.PLATFORM, 0, b"\x01"): "arming",
}


def stream_of(packet: CRTPPacket) -> str | None:
    place = (packet.port, packet.channel)
    return STREAMS.get((*place, None)) or STREAMS.get((*place, bytes(packet.data[:1])))


@dataclass
class PacketCounts:
    offered: int = 0
    taken: int = 0
    waited: float = 0.0  # s in all, by those that were taken


class Outbox:
    """Stops go first, then setpoints, then the oldest. A stream's packet replaces its last.

    cflib's own queue holds one packet, and deadlocks a sender that has waited for 2 s.
    """

    def __init__(self) -> None:
        self._packets: dict[Hashable, tuple[CRTPPacket, float]] = {}
        self._lock = threading.Lock()
        self.tallies: defaultdict[str | None, PacketCounts] = defaultdict(PacketCounts)  # by stream

    def put(self, packet: CRTPPacket, *_: object) -> None:
        stream = stream_of(packet)
        with self._lock:
            self.tallies[stream].offered += 1
            if stream or len(self._packets) < MOST_WAITING:
                self._packets[stream or object()] = (packet, time.perf_counter())

    def get(self, *_: object) -> CRTPPacket | None:
        with self._lock:
            for key in chain(("stop", "setpoint"), self._packets):
                if key in self._packets:
                    packet, put_at = self._packets.pop(key)
                    tally = self.tallies[stream_of(packet)]
                    tally.taken += 1
                    tally.waited += time.perf_counter() - put_at
                    return packet
        return None

    def empty(self) -> bool:
        return not self._packets


class ReceivedPackets(queue.SimpleQueue[Any]):
    """It leaves out the answers that carry nothing, each of which would wake a thread."""

    def put(self, item: Any, block: bool = True, timeout: float | None = None) -> None:
        if (item.port, item.channel) != (CRTPPort.LINKCTRL, 3):
            super().put(item)
