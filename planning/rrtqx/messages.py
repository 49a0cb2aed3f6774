"""What teammates tell each other. Every message is whole, so any may be lost."""

import numpy as np

from flight.protocols import Delivery
from flight.records import NUMBER, VECTOR, Rows, record
from flight.sensing import OPINION, TRACK

VERSION = 1
SILENT_AFTER = 0.7  # s; a teammate is then avoided as a stranger of level 0
CLOCK_SKEW = 0.1  # s by which a stamp may be in the future
LARGEST = 1e9  # no number of a message means anything beyond this

# Ranks: the lowest has the right of way. A travelling agent's is its index.
FROZEN = -1e6  # plus the time at which it froze
RESTING = 1e6


class Inbox:
    """The newest message of every agent. The agent writes its own in `own`."""

    def __init__(self, index: int, agents: int, targets: int, strangers: int) -> None:
        layout = record(
            version=NUMBER,
            sender=NUMBER,
            stamp=NUMBER,
            rank=NUMBER,
            segment=VECTOR,  # from the sender to where it means to be after the horizon
            kinodynamic=NUMBER,  # m, inflated while it is frozen
            tracks=(TRACK, (targets,)),
            opinions=(OPINION, (strangers,)),
        )
        self.rows: Rows = np.zeros(agents, layout)
        self.rows["stamp"] = -1e9
        self._index, self.own = index, self.rows[index]
        self.own["version"], self.own["sender"] = VERSION, index
        self._numbers = self.rows.view(NUMBER).reshape(agents, -1)

    def encode(self) -> bytes:
        return self._numbers[self._index].astype("<f8").tobytes()

    def accept(self, now: float, delivery: Delivery) -> bool:
        """Keep a message, unless it is malformed, of another version or out of date."""
        sender, payload, behind = delivery
        if len(payload) != self.rows.itemsize or sender == self._index:
            return False
        numbers = np.frombuffer(payload, "<f8")
        version, named, stamp = numbers[:3].tolist()
        if version != VERSION or named != sender or not (abs(numbers) < LARGEST).all():
            return False
        if not self._numbers[sender, 2] < stamp + behind <= now + CLOCK_SKEW:
            return False
        self._numbers[sender] = numbers
        if behind:
            self.rows["stamp"][sender] += behind
            self.rows["tracks"]["stamp"][sender] += behind
        return True
