"""What agents send each other. Every message is whole and is repeated, so any may be lost."""

import struct
from enum import IntEnum
from typing import Annotated, NamedTuple

from pydantic import Field

from flight.records import Phase, Response
from flight.settings import Name, Settings

VERSION = 1
MAGIC = b"VLRY"
MAX_KNOWN = 64  # agents that one keeps track of, welcome or not
LONGEST = 1e9  # s on any agent's clock

_OPENING = struct.Struct("<4sH")  # the same in every version
_HEADER = struct.Struct("<4sHBHQQd")

Identity = Annotated[int, Field(ge=0, lt=2**64)]  # random, and new in each run
Time = Annotated[float, Field(ge=-LONGEST, le=LONGEST)]
Text = Annotated[str, Field(max_length=400, pattern=r"^[^\p{C}]*$")]  # inert in a terminal
Faults = Annotated[int, Field(ge=0, lt=2**63)]


class Lane(IntEnum):
    STATUS = 0
    TEAM = 1  # a planner's message, as it is


class Header(NamedTuple):
    lane: Lane
    vehicle: int  # whose planner speaks, on the team's lane
    sender: int
    number: int  # it rises with each message on the lane
    sent: float  # on the sender's clock


class Progress(IntEnum):
    MEETING = 0
    PREPARING = 1
    READY = 2  # its lab is checked, and its operator has confirmed
    FIT = 3  # its loop runs and finds no fault
    ARMED = 4
    FLYING = 5
    DONE = 6  # with the task, one way or another
    DOWN = 7


class Status(Settings):
    """All that an agent has to say of itself. Times are on its own clock."""

    flies: Annotated[tuple[Name, ...], Field(min_length=1, max_length=250)]
    terms: Annotated[dict[Text, Text], Field(max_length=30)]  # what all must have alike
    progress: Progress = Progress.MEETING
    roster: Annotated[tuple[Identity, ...], Field(max_length=MAX_KNOWN)] = ()
    proposal: Time | None = None  # for the mission's start
    start: Time | None = None  # as agreed
    refusal: Text | None = None
    land: bool = False
    stop: bool = False
    vehicles: tuple[tuple[Phase, Response, Faults], ...] = ()  # as `flies`, once its loop runs
    # For each agent that it hears: when the last status was sent, on that one's clock, and came.
    echoes: dict[Identity, tuple[Time, Time]] = Field(default_factory=dict, max_length=MAX_KNOWN)


class OtherVersion(ValueError):
    def __init__(self, version: int) -> None:
        self.version = version


def pack(header: Header, body: bytes) -> bytes:
    return _HEADER.pack(MAGIC, VERSION, *header) + body


def unpack(data: bytes) -> tuple[Header, bytes]:
    """Raises ValueError."""
    if len(data) < _OPENING.size or not data.startswith(MAGIC):
        raise ValueError("not an agent's message")
    if (version := _OPENING.unpack_from(data)[1]) != VERSION:
        raise OtherVersion(version)
    if len(data) < _HEADER.size:
        raise ValueError("cut short")
    _, _, lane, vehicle, sender, number, sent = _HEADER.unpack_from(data)
    if not abs(sent) <= LONGEST:
        raise ValueError("no time")
    return Header(Lane(lane), vehicle, sender, number, sent), data[_HEADER.size :]
