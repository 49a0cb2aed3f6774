"""One player. It knows only its own vehicle, what it senses and what it is told."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from flight.records import Indices, Mask, Row, Rows
from flight.sensing import BELIEF, OPINION, TRACK, UNSEEN, Perception, Sighting, Surroundings
from flight.sweeps import lengths
from planning.rrtqx.bus import LocalBus
from planning.rrtqx.messages import numbers_of
from planning.rrtqx.traffic.courses import COMFORT
from planning.rrtqx.traffic.planner import ASTRAY, KnownTraffic, VehiclePlanner
from planning.rrtqx.traffic.roadmap import LEAST_MARGIN, Roadmap, margin_that_would_do
from planning.rrtqx.traffic.survey import SIGMAS
from planning.rrtqx.traffic.timetable import PLAN

BEYOND_MARGIN = 0.03  # m, the least kinodynamic distance over the margin
MOST_GROWTH = 0.1  # m that it, or the doubt of where walls are, may add to the room kept from them
EASING = 0.02  # m/s at which the kinodynamic distance returns to its least
INFORMANTS = 6  # the nearest teammates, whose tracks are fused with its own


@dataclass
class Tally:
    overshoots: int = 0  # times that it strayed beyond its kinodynamic distance
    flown: float = 0.0  # m


@dataclass
class Agent:
    planner: VehiclePlanner
    margin: float
    surroundings: Surroundings
    perception: Perception
    bus: LocalBus | None
    course: Row
    roadmap_for: Callable[[float], Roadmap]  # a margin

    def __post_init__(self) -> None:
        self.index, self.tally = self.planner.index, Tally()
        self.beliefs: Rows = np.zeros(0, BELIEF)
        self.kinodynamic = self._least = self.margin + BEYOND_MARGIN
        self._thought_at, self._was_at, self._strayed = 0.0, self.planner.goal, False
        count = len(self.surroundings.mobile) - self.surroundings.first_vehicle
        self._airborne: Mask = np.ones(count, bool)
        self._deaf = (np.zeros(0, PLAN), np.full(count, -1))
        own = (self.planner.plan, self.perception.tracks, self.perception.opinions)
        self._own = [numbers_of(each) for each in own]

    def begin(self, now: float, estimate: Row) -> None:
        self._thought_at, self._was_at = now, estimate["ahead_position"].copy()
        self.planner.restart(now, self._was_at, estimate["ahead_velocity"])
        self.planner.lost_since, self.course["error"], self.course["deviation"] = None, 0.0, 0.0

    def think(self, now: float, estimate: Row, sighting: Sighting, airborne: Mask) -> None:
        """Sense, listen, and find out whether the plan still holds."""
        position, self._airborne = estimate["ahead_position"].copy(), airborne
        self.perception.observe(now, sighting, estimate["position"], estimate["velocity"])
        self._fuse(now)
        self._augment(now - self._thought_at)
        if self.course["error"] > ASTRAY:
            self.planner.restart(now, position, estimate["ahead_velocity"])
        self.planner.review(now, self.traffic(now))
        self.tally.flown += math.dist(position, self._was_at)
        self._thought_at, self._was_at = now, position

    def traffic(self, now: float) -> KnownTraffic:
        bus, world = self.bus, self.surroundings
        heard = (bus.messages.plans, bus.heard(now, self.index)) if bus else self._deaf
        return KnownTraffic(world.outlines, world.mobile, self.beliefs, self._airborne, *heard)

    def tell(self, now: float) -> None:
        if self.bus:
            self.bus.publish(now, self.index, *self._own)

    def margin_that_would_do(self) -> Iterator[float | None]:
        """None after each slice of the search, and at last that margin, if there is one."""
        return margin_that_would_do(
            self.roadmap_for(LEAST_MARGIN), self.beliefs.copy(), self._was_at
        )

    def _fuse(self, now: float) -> None:
        tracks, opinions = self._own[1][None], self._own[2][None]
        if bus := self.bus:
            rows = bus.heard(now, self.index)
            tracks = np.concatenate([tracks, bus.messages.tracks[self._informants(bus, rows)]])
            if opinions.size:
                opinions = np.concatenate([opinions, bus.messages.opinions[rows[rows >= 0]]])
        knew, mobile = self.beliefs["known"].copy(), self.surroundings.mobile
        heard: Rows = tracks.view(TRACK)
        views = opinions.view(OPINION) if opinions.size else self.perception.opinions[None]
        self.beliefs = self.perception.believe(now, heard, views)
        if len(knew) and len(self.planner.roadmap.walls):  # a wall outlasts the one who told of it
            self.beliefs["known"] |= knew & ~mobile & (heard["state"] == UNSEEN).all(axis=0)

    def _informants(self, bus: LocalBus, rows: Indices) -> Indices:
        distances = lengths(bus.positions - bus.positions[self.index])
        distances[rows < 0] = math.inf
        nearest = rows[distances.argsort()[:INFORMANTS]]
        return nearest[nearest >= 0]

    def _augment(self, elapsed: float) -> None:
        deviation, self.course["deviation"] = float(self.course["deviation"]), 0.0
        strayed = deviation > self.kinodynamic
        self.tally.overshoots += strayed and not self._strayed
        eased = max(self.kinodynamic - EASING * elapsed, self._least, deviation)
        self.kinodynamic, self._strayed = min(eased, self._least + MOST_GROWTH), strayed
        growth = self.kinodynamic - self._least + SIGMAS * self.planner.roadmap.doubt
        self.planner.finder.comfort = COMFORT + min(growth, MOST_GROWTH)
