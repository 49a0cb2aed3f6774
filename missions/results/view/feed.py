"""What changes in a flight, as messages that each fit a datagram.

A message replaces the one before it with the same key, so any of them may be lost or skipped.
"""

import json
import struct
from collections import deque
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from flight.notes import PATH
from flight.records import BITS, CODE, FLAG, Event, Note, Rows

FRAME_TIME = 0.04  # s
ROWS_A_MESSAGE = 900
MAX_POINTS = 300  # of a path
MAX_EVENTS = 8
MAX_TEXT = 160  # characters in each field of an event
UNLISTED = ("phase", "intervention", "replan")  # they would push the faults off the list

_POINT = ("f4", (3,))
_ESTIMATED = [
    ("position", _POINT),
    ("attitude", ("f4", (4,))),
    ("load_position", _POINT),
    ("voltage", "f4"),
    ("tension", "f4"),
    ("load_free", FLAG),
    ("tracked", FLAG),
    ("load_tracked", FLAG),
    ("reporting", FLAG),
]
_DECIDED = [("faults", BITS), ("phase", CODE), ("response", CODE)]
VEHICLE = np.dtype([*_ESTIMATED, *_DECIDED])
BODY = np.dtype([("position", _POINT), ("tracked", FLAG)])

_HEAD = struct.Struct("<BId")  # kind, row and time; the first two are the key
KEY_SIZE = 5


class Kind(IntEnum):
    VEHICLES = 0
    BODIES = 1
    PATH = 2
    EVENTS = 3


class Feed:
    """Turns ticks into messages."""

    def __init__(self, names: Sequence[str]) -> None:
        self._rows = {name: row for row, name in enumerate(names)}
        self._paths: dict[int, Note] = {}  # those that are not yet sent, oldest first
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._events_changed = False

    def note(self, events: Sequence[Event], notes: Sequence[Note]) -> None:
        for event in events:
            if event.kind not in UNLISTED:
                self._events.append(event)
                self._events_changed = True
        for note in notes:
            if note.name == PATH and note.subject in self._rows:
                self._paths[self._rows[note.subject]] = note

    def frame(self, t: float, estimates: Rows, decisions: Rows, movers: Rows) -> list[bytes]:
        vehicles, bodies = np.empty(len(estimates), VEHICLE), np.empty(len(movers), BODY)
        for source, fields in ((estimates, _ESTIMATED), (decisions, _DECIDED)):
            for name, _ in fields:
                vehicles[name] = source[name] if name in (source.dtype.names or ()) else 0
        bodies["position"], bodies["tracked"] = movers["position"], movers["tracked"]
        return [
            _HEAD.pack(kind, first, t) + rows[first : first + ROWS_A_MESSAGE].tobytes()
            for kind, rows in ((Kind.VEHICLES, vehicles), (Kind.BODIES, bodies))
            for first in range(0, len(rows), ROWS_A_MESSAGE)
        ]

    def news(self, t: float, most_paths: int) -> list[bytes]:
        """Paths and events that have changed. Paths past `most_paths` wait for the next call."""
        messages = [
            _HEAD.pack(Kind.PATH, row, t) + _thinned(self._paths.pop(row).values)
            for row in list(self._paths)[:most_paths]
        ]
        if self._events_changed:
            self._events_changed = False
            listed = [
                (e.t, *(str(text or "")[:MAX_TEXT] for text in (e.kind, e.vehicle, e.detail)))
                for e in self._events
            ]
            messages.append(_HEAD.pack(Kind.EVENTS, 0, t) + json.dumps(listed).encode())
        return messages


def _thinned(values: tuple[float, ...]) -> bytes:
    count = len(values) // 3
    stride = 3 * (count // MAX_POINTS + 1)
    last = values[3 * count - 3 : 3 * count]
    axes = [values[axis : 3 * count : stride] + last[axis : axis + 1] for axis in range(3)]
    return np.array(axes, "f4").T.tobytes()


class Picture:
    """The flight at one moment, put together from messages."""

    def __init__(self, vehicles: int, bodies: int) -> None:
        self.t: float | None = None  # until the first frame
        self.vehicles: Rows = np.zeros(vehicles, VEHICLE)
        self.bodies: Rows = np.zeros(bodies, BODY)
        self.paths: dict[int, bytes] = {}  # by vehicle: x, y, z of each point, as float32
        self.events: list[Event] = []

    def take(self, message: bytes) -> None:
        kind, row, t = _HEAD.unpack_from(message)
        content = message[_HEAD.size :]
        if kind == Kind.PATH:
            self.paths = self.paths | {row: content}  # a new one, since another thread draws
        elif kind == Kind.EVENTS:
            self.events = [Event(*fields) for fields in json.loads(content)]
        else:
            table = self.vehicles if kind == Kind.VEHICLES else self.bodies
            rows = np.frombuffer(content, table.dtype)
            table[row : row + len(rows)] = rows
            self.t = t
