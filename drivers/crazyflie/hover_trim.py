"""Teaches the firmware which thrust holds the vehicle up."""

import math
from collections.abc import Sequence

from flight.records import GRAVITY

MEMORY = 0.8  # s
LAG = 0.2  # s from a setpoint until its thrust is reported
SMALLEST_STEP, LARGEST_STEP = 0.015, 0.05  # a step is flown wrongly until it is confirmed
LOWEST, HIGHEST = 0.6, 1.6


class HoverTrim:
    """When setpoints cease, the firmware gives the thrust for the weight of `ctrlMel.mass`.

    A load, a tired battery or a wrong mass would then sink the vehicle. So that parameter follows
    the thrust asked for over the thrust felt, and setpoints are scaled to mean the same as before.
    """

    def __init__(self) -> None:
        self._lagged = self._asked = self._felt = GRAVITY

    def observe(self, acceleration: Sequence[float], felt: Sequence[float], dt: float) -> None:
        x, y, z = acceleration
        share = min(dt / MEMORY, 0.2)
        self._lagged += min(dt / LAG, 1.0) * (math.hypot(x, y, z + GRAVITY) - self._lagged)
        self._asked += share * (self._lagged - self._asked)
        self._felt += share * (min(max(felt[2], 0.0), 3 * GRAVITY) - self._felt)

    def next_step(self, trim: float) -> float | None:
        """The factor on the stated mass to go to from `trim`, if another is called for."""
        wanted = min(max(self._asked / max(self._felt, 1.0), LOWEST), HIGHEST)
        if abs(wanted - trim) < SMALLEST_STEP:
            return None
        return min(max(wanted, trim - LARGEST_STEP), trim + LARGEST_STEP)


def scaled(acceleration: Sequence[float], trim: float) -> tuple[float, float, float]:
    """The setpoint that gives the same force with a mass `trim` times as large."""
    x, y, z = acceleration
    return x / trim, y / trim, (z + GRAVITY) / trim - GRAVITY
