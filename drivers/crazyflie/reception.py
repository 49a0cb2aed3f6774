"""How well one vehicle answers the radio."""

import math
from collections import deque

FADE = 0.06  # s without an acknowledgement, from which an outage is worth an event
MEMORY = 3.0  # s
BAD = 0.75  # s of outages within that
COUNTED = 0.4  # s of any one outage, so that a single fade does not make a link bad


class Reception:
    """The radio's thread records, and the vehicle's reads."""

    def __init__(self) -> None:
        self.tries = self.lost = 0
        self.fades: deque[float] = deque(maxlen=20)  # s that each lasted, until they are taken
        self._out_since = math.inf
        self._outages: tuple[tuple[float, float], ...] = ()  # when each ended, and how long it was

    def record(self, acknowledged: bool, now: float) -> None:
        self.tries += 1
        if not acknowledged:
            self.lost += 1
            self._out_since = min(self._out_since, now)
        elif (outage := now - self._out_since) >= 0:
            recent = (each for each in self._outages if each[0] > now - MEMORY)
            self._outages, self._out_since = (*recent, (now, outage)), math.inf
            if outage > FADE:
                self.fades.append(outage)

    def is_bad(self, now: float) -> bool:
        """Whether it has faded more than once of late, or loses a quarter of its packets."""
        return sum(min(long, COUNTED) for end, long in self._outages if end > now - MEMORY) > BAD
