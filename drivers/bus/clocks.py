"""How far another agent's clock is ahead of ours, from round trips."""

import math

DRIFT = 2e-4  # s a second between two crystals, at most


class ClockOffset:
    """A round trip bounds the offset to half its length either way. The tightest bound is kept."""

    def __init__(self) -> None:
        self.ahead = 0.0  # s; unset until there has been a round trip
        self._doubt, self._measured_at = math.inf, 0.0

    def doubt(self, now: float) -> float:
        """The most by which `ahead` is wrong."""
        return self._doubt + DRIFT * max(now - self._measured_at, 0.0)

    def measure(self, asked: float, heard: float, answered: float, back: float) -> None:
        """The first and last are on our clock, and the others on theirs."""
        doubt = 0.5 * ((back - asked) - (answered - heard))
        if doubt < -DRIFT * (back - asked):
            return  # no trip is that quick, so a clock jumped during it
        doubt = max(doubt, 0.0) + DRIFT * (back - asked)
        ahead = 0.5 * ((heard - asked) + (answered - back))
        jumped = abs(ahead - self.ahead) > doubt + self.doubt(back)
        if jumped or doubt <= self.doubt(back):
            self.ahead, self._doubt, self._measured_at = ahead, doubt, back
