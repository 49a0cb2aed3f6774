"""How agents talk: broadcasts of bytes that may come late, out of order or not at all."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field

from flight.protocols import Delivery, Uplink
from flight.records import Array, Mask
from flight.settings import Name, NonNegative, Positive, Settings
from flight.sweeps import lengths

FASTEST = 20.0  # messages a second from one agent
UNREAD = 0.5  # s for which they wait for an agent that is not listening, such as a landed one


class Bus(Protocol):
    """One agent's end of the bus. No method blocks."""

    def publish(self, now: float, payload: bytes) -> None:
        """Offer `payload` to every other agent."""

    def receive(self, now: float) -> list[Delivery]:
        """What has come since the last call."""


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


class LocalBus:
    """Joins agents, with a radio's range, delay and loss. An `uplink` leads to those elsewhere."""

    def __init__(
        self,
        names: Sequence[str],
        settings: BusSettings,
        rng: np.random.Generator,
        uplink: Uplink | None = None,
    ) -> None:
        self._settings, self._rng, self._uplink = settings, rng, uplink
        self.here: Mask = uplink.flown if uplink else np.ones(len(names), bool)
        self._silences = [(names.index(each.vehicle), each) for each in settings.silences]
        self.positions: Array = np.zeros((len(names), 3))  # the owner keeps these up to date
        backlog = math.ceil(len(names) * FASTEST * (settings.delay + UNREAD))
        self.ends = [_End(self, index, backlog) for index in range(len(names))]

    def publish(self, now: float, delivery: Delivery) -> None:
        self._carry(now, delivery)
        if self._uplink:
            self._uplink.send(delivery.sender, delivery.payload)

    def fetch(self, now: float) -> None:
        """Pass on what other processes have sent. The receiving one models the radio."""
        for delivery in self._uplink.collect() if self._uplink else ():
            self._carry(now, delivery)

    def _carry(self, now: float, delivery: Delivery) -> None:
        settings, sender = self._settings, delivery.sender
        silent = [index for index, silence in self._silences if silence.active(now)]
        if sender in silent:
            return
        reached = lengths(self.positions - self.positions[sender]) <= settings.range
        reached &= self._rng.random(len(reached)) >= settings.loss
        reached[[sender, *silent]] = False
        for index in np.flatnonzero(reached & self.here).tolist():
            self.ends[index].queue.append((now + settings.delay, delivery))


class _End:
    def __init__(self, bus: LocalBus, index: int, backlog: int) -> None:
        self._bus, self._index = bus, index
        self.queue: deque[tuple[float, Delivery]] = deque(maxlen=backlog)

    def publish(self, now: float, payload: bytes) -> None:
        self._bus.publish(now, Delivery(self._index, payload))

    def receive(self, now: float) -> list[Delivery]:
        due = []
        while self.queue and self.queue[0][0] <= now + 1e-9:
            due.append(self.queue.popleft()[1])
        return due
