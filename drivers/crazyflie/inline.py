"""Serves all the vehicles of a dongle in inline mode, from one thread."""

import math
import struct
import threading
import time
from collections import defaultdict

from cflib.crtp.crtpstack import CRTPPacket
from cflib.utils.encoding import compress_quaternion

from drivers.crazyflie.dongle import BROADCAST, Dongle
from drivers.crazyflie.queues import Outbox, ReceivedPackets, stream_of
from drivers.links import RadioTarget

NOTHING, NUMBER_PACKETS = b"\xff", b"\xff\x05\x01"
UP, DOWN = 0x08, 0x04  # the bits of a header that number the packets each way
PACKED_POSITIONS, PACKED_POSES = b"\x6e", b"\x6d\x09"
LONGEST = 31  # bytes in a packet
FARTHEST = 32.767  # m; a packed position is in millimetres
GATHERING = 0.002  # s for the other vehicles' poses of the same tick
POLLS = 750  # a second at most, shared by the vehicles; their data comes only in answers
BACKLOG = 4  # answers in a row with data, after which more is likely to be waiting
QUICKEST_POLL = 0.004  # s


def _as_bytes(packet: CRTPPacket) -> bytes:
    return bytes([packet.header]) + packet.data


def _packed(packet: CRTPPacket, name: int) -> tuple[bytes, bytes] | None:
    """The beginning of a broadcast that can hold this pose, and its entry there."""
    values = struct.unpack("<7f", packet.data[1:]) if packet.channel else None
    position = values[:3] if values else struct.unpack("<3f", packet.data)
    if not all(abs(axis) < FARTHEST for axis in position):
        return None
    entry = struct.pack("<B3h", name, *(round(1e3 * axis) for axis in position))
    if values:
        return PACKED_POSES, entry + struct.pack("<I", compress_quaternion(values[3:]))
    return PACKED_POSITIONS, entry


class Conversation:
    """With one vehicle. Packets are numbered, so that a retry neither loses nor doubles one."""

    def __init__(self, target: RadioTarget) -> None:
        self.target, self.outbox, self.inbox = target, Outbox(), ReceivedPackets()
        self.tried_at, self.answers = -math.inf, True
        self._unacknowledged: bytes | None = NUMBER_PACKETS
        self._numbers = 0
        self.full_answers = 0  # in a row

    def take_turn(self, dongle: Dongle, now: float) -> None:
        if self._unacknowledged is None:
            packet = self.outbox.get()
            self._unacknowledged = _as_bytes(packet) if packet else NOTHING
        data, beginning = self._unacknowledged, self._unacknowledged is NUMBER_PACKETS
        if not beginning:
            data = bytes([data[0] & ~(UP | DOWN) | self._numbers]) + data[1:]
        answer = dongle.send(self.target, data)
        self.tried_at, self.answers = now, answer.ack
        self.full_answers = (self.full_answers + 1) * bool(answer.data and ~answer.data[0] & 0xF3)
        if not answer.ack or (beginning and answer.data != NUMBER_PACKETS):
            return
        self._unacknowledged = None
        if not beginning:
            fresh = bool(answer.data) and answer.data[0] & DOWN == self._numbers & DOWN
            self._numbers ^= UP | DOWN * fresh
            if answer.data:
                self.inbox.put(CRTPPacket(answer.data[0], answer.data[1:]))


class InlineScheduler:
    """Stops go first, then what waits for each vehicle, then poses. Spare time asks for data."""

    def __init__(self, dongle: Dongle) -> None:
        self._dongle = dongle
        self.conversations: tuple[Conversation, ...] = ()
        self._lock, self._work = threading.Lock(), threading.Event()
        self._stops: dict[RadioTarget, set[bytes]] = defaultdict(set)
        self._poses: dict[tuple[RadioTarget, bytes], dict[int, bytes]] = defaultdict(dict)
        self._poses_due = math.inf

    def join(self, target: RadioTarget) -> Conversation:
        with self._lock:
            self.conversations += (conversation := Conversation(target),)
        self._work.set()
        return conversation

    def leave(self, conversation: Conversation) -> None:
        with self._lock:
            self.conversations = tuple(c for c in self.conversations if c is not conversation)

    def post(self, conversation: Conversation, packet: CRTPPacket, stop_all: bool) -> None:
        """From any thread. With `stop_all`, a stop is broadcast as well."""
        stream, name = stream_of(packet), conversation.target.address[-1]
        everyone = conversation.target._replace(address=BROADCAST)
        shared = stream == "pose" and len(self.conversations) > 1
        packed = _packed(packet, name) if shared else None
        with self._lock:
            if packed:
                self._poses[everyone, packed[0]][name] = packed[1]
                self._poses_due = min(self._poses_due, time.perf_counter() + GATHERING)
            else:
                conversation.outbox.put(packet)
            if stream == "stop" and stop_all:
                self._stops[everyone].add(_as_bytes(packet))
        self._work.set()

    def run(self) -> None:
        while True:
            self._work.clear()
            if (pause := self.serve()) > 0:
                self._work.wait(min(pause, 1.0))

    def serve(self) -> float:
        """One round. Returns the seconds until the next is due."""
        conversations = self.conversations
        poll = max(len(conversations) / POLLS, QUICKEST_POLL)

        def due(conversation: Conversation) -> float:
            """One that does not answer gets no more than its share."""
            eager = conversation.answers and not conversation.outbox.empty()
            eager |= conversation.full_answers >= BACKLOG
            return conversation.tried_at + poll * (not eager)

        for conversation in conversations:
            self._broadcast_stops()
            if (now := time.perf_counter()) >= due(conversation):
                conversation.take_turn(self._dongle, now)
        if time.perf_counter() >= self._poses_due:
            self._broadcast_poses()
        return min(self._poses_due, math.inf, *map(due, conversations)) - time.perf_counter()

    def _broadcast_stops(self) -> None:
        if self._stops:
            with self._lock:
                stops, self._stops = self._stops, defaultdict(set)
            for everyone, packets in stops.items():
                for data in packets:
                    self._dongle.send(everyone, data)

    def _broadcast_poses(self) -> None:
        with self._lock:
            poses, self._poses, self._poses_due = self._poses, defaultdict(dict), math.inf
        for (everyone, beginning), by_name in poses.items():
            entries = list(by_name.values())
            most = (LONGEST - len(beginning)) // len(entries[0])
            for first in range(0, len(entries), most):
                self._broadcast_stops()
                self._dongle.send(everyone, beginning + b"".join(entries[first : first + most]))
