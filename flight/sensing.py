"""What a decentralized agent senses and believes, with a row for each target.

The targets are the room's obstacles in order, then the vehicles. An agent knows each one's
shape and whether it can move, but not where it is or whether it is there.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol

import numpy as np
from pydantic import Field

from flight.geometry import SHAPE, Room
from flight.records import FLAG, NUMBER, VECTOR, Array, Mask, Rows, Situation, record
from flight.settings import Positive, Settings
from flight.sweeps import distances

NEAREST = 0.3  # m; the noise is no less at a shorter distance
UNSEEN, PRESENT, GONE = 0.0, 1.0, -1.0

# One agent's own estimate. The variances are of each axis.
TRACK = record(
    position=VECTOR,  # of the shape's `low` corner
    velocity=VECTOR,
    position_variance=NUMBER,
    covariance=NUMBER,
    velocity_variance=NUMBER,
    stamp=NUMBER,
    state=NUMBER,
)
# One agent's classifier on one tracked body: the latent log-odds of level 1.
OPINION = record(mean=NUMBER, variance=NUMBER, segments=NUMBER, expert=NUMBER)
# All agents' tracks and opinions, joined. Unset until `known`.
BELIEF = record(position=VECTOR, velocity=VECTOR, std=NUMBER, level=NUMBER, known=FLAG)


class SensingSettings(Settings):
    range: Annotated[Positive, Field(ge=1)] = 4.0  # m to a target's surface
    noise: Annotated[float, Field(ge=0, le=0.1)] = 0.01  # standard deviation over distance


class Sighting(NamedTuple):
    positions: Array
    stds: Array
    states: Array  # GONE where the sensor looked and found nothing


class Perception(Protocol):
    """One agent's estimators."""

    tracks: Rows
    opinions: Rows

    def observe(self, now: float, sighting: Sighting, position: Array, velocity: Array) -> None:
        """Update `tracks`. The last two are the agent's own."""

    def believe(self, now: float, tracks: Rows, opinions: Rows) -> Rows:
        """A BELIEF for each target, from a row of each for every agent, its own included."""


class Surroundings:
    """Stands in for onboard sensors: it shows an agent the loop's estimates, limited and noisy."""

    def __init__(self, room: Room, radii: Sequence[float], settings: SensingSettings) -> None:
        self._room, self._settings = room, settings
        self.first_vehicle = first = len(room.shapes)
        self._shapes: Rows = np.zeros(first + len(radii), SHAPE)
        self._shapes[:first], self._shapes["radius"][first:] = room.shapes, radii
        self._states = np.full(len(self._shapes), UNSEEN)
        self.tracked = np.flatnonzero([each.body is not None for each in room.obstacles])
        self.mobile: Mask = np.ones(len(self._shapes), bool)
        self.mobile[:first] = [bool(each.body or any(each.velocity)) for each in room.obstacles]
        self.outlines = self._shapes.copy()  # each with its `low` corner at the origin
        self.outlines["high"] -= self.outlines["low"]
        self.outlines["low"] = self.outlines["velocity"] = 0.0

    def update(self, situation: Situation) -> None:
        room, shapes, first = self._room, self._shapes, self.first_vehicle
        room.at(situation.now)
        if len(self.tracked):
            room.move(situation.movers["position"], situation.movers["velocity"])
        shapes["low"][:first], shapes["high"][:first] = room.shapes["low"], room.shapes["high"]
        shapes["low"][first:] = shapes["high"][first:] = situation.estimates["position"]
        shapes["absent"] = False
        self._states[:first] = np.where(room.shapes["absent"], GONE, PRESENT)
        self._states[first:] = situation.estimates["tracked"] * PRESENT

    def seen_from(self, position: Array, rng: np.random.Generator) -> Sighting:
        gaps = np.empty(len(self._shapes))
        distances(self._shapes, position, gaps)
        stds = self._settings.noise * np.maximum(gaps, NEAREST)
        positions = self._shapes["low"] + stds[:, None] * rng.standard_normal((len(gaps), 3))
        return Sighting(positions, stds, self._states * (gaps <= self._settings.range))
