"""The `identify` task: each vehicle flies to its goal, and weaves gently about it."""

import math

import numpy as np

from flight.notes import Notes
from flight.records import GRAVITY, Array, Mask, Rows, Situation
from flight.tracking import REFERENCE, TrajectoryTracker
from planning.goto import Goto

# For x, y and z, three sines as (Hz, m). The slow one shows drag, and the quick ones the lag.
# No two share a frequency, so that the fit can tell the axes apart.
SINES = (
    ((0.23, 0.27), (0.71, 0.020), (1.31, 0.006)),
    ((0.29, 0.22), (0.89, 0.014), (1.13, 0.008)),
    ((0.37, 0.10), (1.01, 0.013), (1.73, 0.005)),
)
REACH = 0.3  # m from the goal on any axis, at full size
FADE = 2.0  # s over which the weave grows, and dies away
ASTRAY = 0.4  # m from the weave, at which a vehicle gives up and lands
WILD_SWING = 0.5  # rad of amplitude, at which it does so too
_STEP = 0.005  # s, for derivatives


def _sizes(fleet: Rows) -> Array:
    """Each vehicle's sines. A level one fades near the frequency at which its load swings."""
    rates, sizes = np.moveaxis(np.array(SINES), 2, 0)
    resonance = np.square(2 * math.pi * rates) * fleet["cable"][:, None, None] / GRAVITY
    kept = np.minimum(np.abs(1.0 - resonance), 1.0)
    kept[:, 2] = 1.0
    return np.asarray(sizes * kept)


def _weave(t: Array, sizes: Array, duration: float) -> Array:
    """The offset from the goal. The last dimensions of `t` are vehicles and axes."""
    rates = np.array(SINES)[..., 0]
    grown = np.clip(np.minimum(t, duration - t) / FADE, 0.0, 1.0)
    envelope = grown**3 * (10.0 - 15.0 * grown + 6.0 * grown**2)
    return envelope * (sizes * np.sin(2 * math.pi * rates * t[..., None])).sum(axis=-1)


class Probe:
    def __init__(
        self,
        approach: Goto,
        fleet: Rows,
        goals: Array,
        period: float,
        size: float,
        duration: float,
        notes: Notes,
    ) -> None:
        self._approach, self._goals, self._period = approach, goals, period
        self._sizes, self._duration, self._notes = size * _sizes(fleet), duration, notes
        # Feedback on the swing would pump it up if the true lag were twice the stated one.
        unladen = fleet.copy()
        unladen["cable"] = 0.0
        self._tracker = TrajectoryTracker(unladen, period)
        self._references: Rows = np.zeros(len(fleet), REFERENCE)
        self._weaving = np.zeros(len(fleet), bool)
        self._flown = np.zeros(len(fleet))  # s of the weave

    def command(self, situation: Situation) -> Array:
        estimates, active = situation.estimates, situation.active
        direct = self._approach.command(situation._replace(active=active & ~self._weaving))
        swung = self._weaving & (estimates["swing_amplitude"] > WILD_SWING)  # even if now held
        # After a hold, a vehicle goes back to its goal and begins again.
        near = np.linalg.norm(estimates["position"] - self._goals, axis=1) < 0.5 * ASTRAY
        self._weaving = active & (self._weaving | (self._approach.done() & near))
        self._flown = np.where(self._weaving, self._flown + self._period, 0.0)

        around = _STEP * np.arange(-2.0, 3.0)[:, None, None]
        ahead = self._flown[:, None] + self._tracker.lead
        offsets = _weave(ahead + around, self._sizes, self._duration)
        references = self._references
        references["position"] = self._goals + offsets[2]
        references["velocity"] = (offsets[3] - offsets[1]) / (2 * _STEP)
        accelerations = np.diff(offsets, 2, axis=0) / _STEP**2
        references["acceleration"] = accelerations[1]
        references["jerk"] = (accelerations[2] - accelerations[0]) / (2 * _STEP)

        errors = np.linalg.norm(estimates["ahead_position"] - references["position"], axis=1)
        for wrong, reason in (
            (self._weaving & (errors > ASTRAY), f"it strayed over {ASTRAY:g} m from the weave"),
            (swung, "its load swung too far in the weave"),
        ):
            for index in np.flatnonzero(wrong).tolist():
                self._notes.give_up(index, reason)
        return np.where(self._weaving[:, None], self._tracker.follow(references, estimates), direct)

    def done(self) -> Mask:
        return self._flown >= self._duration
