"""What passes between a script and its flight."""

from dataclasses import dataclass
from typing import NamedTuple

from flight.records import Array, Indices, Mask
from missions.files.mission import Mission


@dataclass(frozen=True)
class Order:
    """It replaces whatever those vehicles were told before. This plain kind makes them hover."""

    verb: str  # the script's own word for it
    rows: Indices


@dataclass(frozen=True)
class Land(Order):
    pass


@dataclass(frozen=True)
class Move(Order):
    targets: Array
    speed: float
    tolerance: float
    timeout: float


@dataclass(frozen=True)
class TakeOff(Move):
    pass


@dataclass(frozen=True)
class Cruise(Order):
    velocities: Array
    duration: float


@dataclass(frozen=True)
class Perform(Order):
    mission: Mission  # of those vehicles alone, from where they are, with the task
    controller: int | None = None  # the key of one that the script's process serves


class Snapshot(NamedTuple):
    """The flight after a tick. Records go as bytes, which are far quicker to send."""

    t: float
    estimates: bytes
    movers: bytes
    phases: bytes
    busy: Mask
    downed: Mask  # by the supervisor
    orders_taken: int
    troubles: tuple[str, ...]  # all so far
    over: bool
