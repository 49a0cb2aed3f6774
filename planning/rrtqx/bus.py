"""How agents talk: broadcasts that may come late or not at all."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from flight.kernel import kernel
from flight.protocols import Uplink
from flight.records import Array, Indices, Mask
from flight.settings import Name, NonNegative, Positive, Settings
from flight.sweeps import lengths
from planning.rrtqx.messages import SILENT_AFTER, Messages

FASTEST = 20.0  # messages a second from one agent


class Silence(Settings):
    """A vehicle that neither sends nor hears."""

    vehicle: Name
    at: NonNegative = 0.0  # s from the mission's start
    duration: Positive | None = None  # s; for good if unset

    def active(self, now: float) -> bool:
        return self.at <= now < self.at + (self.duration or math.inf)


class BusSettings(Settings):
    range: Positive = 10.0  # m
    delay: Annotated[float, Field(ge=0, le=5)] = 0.02  # s
    loss: Annotated[float, Field(ge=0, le=1)] = 0.0  # share of messages, for each receiver
    silences: tuple[Silence, ...] = ()


@kernel
def _newest(stamps: Array, arrivals: Array, depth: int, now: float) -> Indices:
    rows = np.full(len(stamps) // depth, -1)
    for sender in range(len(rows)):
        newest = now - SILENT_AFTER
        for row in range(sender * depth, (sender + 1) * depth):
            if arrivals[row] <= now + 1e-9 and stamps[row] > newest:
                rows[sender], newest = row, stamps[row]
    return rows


class LocalBus:
    """Joins agents, with a radio's range, delay and loss. An `uplink` leads to those elsewhere.

    Each message is stored once. An agent reads only the rows that `heard` gives it.
    """

    def __init__(
        self,
        names: Sequence[str],
        targets: int,
        strangers: int,
        settings: BusSettings,
        rng: np.random.Generator,
        uplink: Uplink | None = None,
    ) -> None:
        count, self._settings, self._rng, self._uplink = len(names), settings, rng, uplink
        self.here: Mask = uplink.flown if uplink else np.ones(count, bool)
        self._silences = [(names.index(each.vehicle), each) for each in settings.silences]
        self.positions: Array = np.zeros((count, 3))  # the owner keeps these up to date
        self._depth = math.ceil(FASTEST * (settings.delay + 0.5 * SILENT_AFTER)) + 1
        self.messages = Messages(count * self._depth, targets, strangers)
        self._arrivals = np.full((count, count * self._depth), math.inf)
        self._sent, self.dropped = [0] * count, 0

    def publish(self, now: float, sender: int, *contents: Array) -> None:
        """A plan, tracks and opinions, for every other agent."""
        row = self._row(sender, 0)
        self.messages.write(row, now, *contents)
        self._carry(now, sender, row)
        if self._uplink:
            self._uplink.send(sender, self.messages.encode(row, sender))

    def fetch(self, now: float) -> None:
        """Pass on what other processes have sent. The receiving one models the radio."""
        for delivery in self._uplink.collect() if self._uplink else ():
            sender = delivery.sender
            row, last = self._row(sender, 0), self.messages.stamps[self._row(sender, -1)]
            if not self.here[sender] and self.messages.accept(row, now, last, delivery):
                self._carry(now, sender, row)
            else:
                self.dropped += 1

    def heard(self, now: float, receiver: int) -> Indices:
        """The row of each agent's newest message that has come, or -1 if that agent is silent."""
        return _newest(self.messages.stamps, self._arrivals[receiver], self._depth, now)

    def _row(self, sender: int, back: int) -> int:
        return sender * self._depth + (self._sent[sender] + back) % self._depth

    def _carry(self, now: float, sender: int, row: int) -> None:
        settings = self._settings
        silent = [index for index, silence in self._silences if silence.active(now)]
        reached = lengths(self.positions - self.positions[sender]) <= settings.range
        if settings.loss:
            reached &= self._rng.random(len(reached)) >= settings.loss
        for index in (sender, *silent):
            reached[index] = False
        self._arrivals[:, row] = np.where(
            reached, math.inf if sender in silent else now + settings.delay, math.inf
        )
        self._sent[sender] += 1
