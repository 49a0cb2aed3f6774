"""The flying inverted pendulum: first raise the pole, then slow down under it."""

import math
from collections.abc import Sequence

import numpy as np

from flight.notes import Notes
from flight.protocols import Behaviour
from flight.records import Array, Mask, Situation
from planning.pearl.preferences import attract

# It does not climb at first, which would topple the pole faster.
RAISE = (attract("swing", priority=10), attract("swing_rate"))
SLOW_DOWN = (*RAISE, attract("position", axes="z"), attract("position", axes="xy", priority=0.01))

UPRIGHT = math.radians(8)
FALLEN = math.radians(50)
UNSEEN = 0.15  # s without the pole's tip
TILT = "Pole's tilt (deg)"


class Pendulum:
    def __init__(
        self, raising: Behaviour, slowing: Behaviour, names: Sequence[str], notes: Notes
    ) -> None:
        self._raising, self._slowing, self._names, self._notes = raising, slowing, names, notes
        self._raised = np.zeros(len(names), bool)
        self._noted_at = -math.inf

    def command(self, situation: Situation) -> Array | None:
        estimates, active, notes = situation.estimates, situation.active, self._notes
        tilts = estimates["swing_amplitude"]
        for index in np.flatnonzero(active).tolist():
            if estimates["load_silence"][index] > UNSEEN or not estimates["load_tracked"][index]:
                notes.give_up(index, "the pole is not seen")
            elif tilts[index] > FALLEN:
                notes.give_up(index, "the pole fell")
            elif not self._raised[index] and tilts[index] < UPRIGHT:
                self._raised[index] = True
                notes.event("pole_raised", self._names[index])
        if active.any() and situation.t - self._noted_at >= 0.1:
            self._noted_at = situation.t
            for name, tilt in zip(self._names, tilts, strict=True):
                notes.series(TILT, name, math.degrees(tilt))
        slowing = self._slowing.command(situation)
        raising = slowing if self._raised.all() else self._raising.command(situation)
        assert slowing is not None
        assert raising is not None
        return np.where(self._raised[:, None], slowing, raising)

    def done(self) -> Mask:
        return self._raised & self._slowing.done()
