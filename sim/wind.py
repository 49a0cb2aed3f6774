"""The air's push on vehicles and loads: a mean, gusts, and the room's own slow draught."""

import math
from collections.abc import Sequence

import numpy as np

from flight.records import GRAVITY, Array, Rows
from sim.imperfections import Flaws
from sim.settings import Disturbance

DRAUGHT_TIME = 2.0  # s


class _Gusts:
    """Normal draws that forget their past in `correlation` seconds."""

    def __init__(self, std: Array, correlation: float, rate: float) -> None:
        self._kept = math.exp(-1.0 / (rate * correlation)) if correlation else 0.0
        self._std = std[:, None]
        self._now: Array | None = None

    def draw(self, rng: np.random.Generator) -> Array:
        new: Array = self._std * rng.standard_normal((len(self._std), 3))
        if self._kept and self._now is not None:
            new = self._kept * self._now + math.sqrt(1.0 - self._kept**2) * new
        self._now = new
        return new


class Wind:
    def __init__(
        self, settings: Disturbance, flaws: Sequence[Flaws], rng: np.random.Generator
    ) -> None:
        self._settings, self._rng, self.mean = settings, rng, np.zeros(3)
        draught, on_load = (np.array([each[k] for each in flaws]) for k in ("draught", "on_load"))
        self._on_load = on_load[:, None] if on_load.any() else None
        self._gusts = [
            _Gusts(np.full(len(flaws), settings.std), settings.correlation, settings.rate)
        ]
        if draught.any():
            self._gusts.append(_Gusts(draught, DRAUGHT_TIME, settings.rate))

    def blow(self, t: float, bodies: Rows) -> None:
        """`t` is the mission's time."""
        push = self.mean = np.multiply(self._settings.mean, t >= self._settings.start)
        for gusts in self._gusts:
            push = push + gusts.draw(self._rng)
        bodies["disturbance"] = push
        if self._on_load is not None:
            bodies["load_disturbance"] = self._on_load * push
            bodies["load_rest"] = self._on_load * self.mean - (0.0, 0.0, GRAVITY)
