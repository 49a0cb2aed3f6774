"""What teammates tell each other. Every message is whole, so any may be lost.

On the wire it is little-endian doubles: version, sender, stamp, tracks, opinions, and the plan as
far as its last point.
"""

import numpy as np

from flight.protocols import Delivery
from flight.records import Array, Rows
from flight.sensing import OPINION, TRACK
from planning.rrtqx.traffic.timetable import CAPACITY, PLAN

VERSION = 2
SILENT_AFTER = 0.7  # s; a teammate is then avoided as a stranger of level 0
CLOCK_SKEW = 0.1  # s by which a stamp may be in the future
LARGEST = 1e9  # no number of a message means anything beyond this
LONGEST_STRIDE = 1.0  # m

_HEAD = PLAN.itemsize // 8 - 3 * CAPACITY  # the numbers of a plan before its points


def numbers_of(rows: Rows) -> Array:
    """A view as plain numbers, which NumPy copies far sooner than records."""
    return np.frombuffer(rows, np.float64)


class Messages:
    def __init__(self, count: int, targets: int, strangers: int) -> None:
        self.stamps = np.full(count, -LARGEST)
        self.plans: Rows = np.zeros(count, PLAN)
        self.tracks = np.zeros((count, targets * TRACK.itemsize // 8))
        self.opinions = np.zeros((count, strangers * OPINION.itemsize // 8))
        self._plans = numbers_of(self.plans).reshape(count, -1)

    def write(self, row: int, stamp: float, *contents: Array) -> None:
        """The plan, the tracks and the opinions, each as numbers."""
        plan, self.tracks[row], self.opinions[row] = contents
        used = _HEAD + 3 * int(plan[1])
        self.stamps[row], self._plans[row, :used] = stamp, plan[:used]

    def encode(self, row: int, sender: int) -> bytes:
        plan = self._plans[row, : _HEAD + 3 * int(self.plans["count"][row])]
        parts = ((VERSION, sender, self.stamps[row]), self.tracks[row], self.opinions[row], plan)
        return np.concatenate(parts).astype("<f8").tobytes()

    def accept(self, row: int, now: float, last_stamp: float, delivery: Delivery) -> bool:
        """Keep a message, unless it is malformed, of another version or out of date."""
        sender, payload, behind = delivery
        ends = np.cumsum([3, self.tracks.shape[1], self.opinions.shape[1]])
        if len(payload) % 8 or len(payload) < 8 * (ends[-1] + _HEAD + 3):
            return False
        numbers = np.frombuffer(payload, "<f8")
        (version, named, stamp), tracks, opinions, plan = np.split(numbers, ends)
        if version != VERSION or named != sender or not (abs(numbers) < LARGEST).all():
            return False
        count, stride = plan[1:3]
        whole = count % 1 == 0 and count <= CAPACITY and len(plan) == _HEAD + 3 * count
        if not (whole and 0 < stride <= LONGEST_STRIDE):
            return False
        if not last_stamp < stamp + behind <= now + CLOCK_SKEW:
            return False
        self.write(row, stamp + behind, plan, tracks, opinions)
        self.plans["begins"][row] += behind
        self.tracks[row].view(TRACK)["stamp"] += behind
        return True
