"""What teammates tell each other. Every message is whole, so any may be lost."""

import numpy as np

from flight.records import NUMBER, VECTOR, Rows, record
from flight.sensing import OPINION, TRACK

VERSION = 1
SILENT_AFTER = 0.7  # s; a teammate is then avoided as a stranger of level 0
CLOCK_SKEW = 0.1  # s by which a stamp may be in the future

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

    def accept(self, now: float, payload: bytes) -> bool:
        """Keep a message, unless it is malformed, of another version or out of date."""
        if len(payload) != self.rows.itemsize:
            return False
        numbers = np.frombuffer(payload, "<f8")
        version, sender, stamp = numbers[:3].tolist()
        if version != VERSION or sender == self._index or not 0 <= sender < len(self.rows):
            return False
        newer = self._numbers[int(sender), 2] < stamp <= now + CLOCK_SKEW
        if not (newer and np.isfinite(numbers).all()):
            return False
        self._numbers[int(sender)] = numbers
        return True
