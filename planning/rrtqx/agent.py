"""One player. It knows only its own vehicle, what it senses and what it is told."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flight.records import Array, Row, Rows
from flight.sensing import BELIEF, Perception, Sighting
from planning.rrtqx.bus import Bus
from planning.rrtqx.control import CORNERS
from planning.rrtqx.governor import Governor
from planning.rrtqx.hazards import Hazards
from planning.rrtqx.messages import FROZEN, RESTING, Inbox
from planning.rrtqx.route import SegmentRoute
from planning.rrtqx.settings import PlannerSettings

MOST_KINODYNAMIC = 0.25  # m above its floor
EASING = 0.02  # m/s at which the kinodynamic distance returns to its floor
AT_GOAL = 0.15  # m
HELD_UP_AFTER = 0.4  # s below the cruising speed
GRACE = 1.0  # s of waiting that cost nothing, where a teammate has said that it will move on
STOPPING = 0.3  # s of its velocity that a vehicle covers as it stops
LOST_PLACE = 0.5  # s out of the task, after which the vehicle may be anywhere

FROZEN_RADIUS = 0.4  # m, r_f
FROZEN_AFTER = 2.0  # s, t_f
INFLATION = 0.45  # m; Theorem 3 needs more than r_f
THAWED = 1.5  # m from where it froze
LONGEST_FREEZE = 8.0  # s, after which another may try


class Freezing:
    """Notices that the vehicle gets nowhere."""

    def __init__(self, speed: float) -> None:
        self._slowness = max(1.0 / speed, 1.0)  # the times are for 1 m/s
        self._anchor, self._anchored_at = np.full(3, math.inf), 0.0
        self.since: float | None = None

    def update(self, now: float, position: Array, excused: bool, finished: bool) -> None:
        moved = math.dist(position, self._anchor)
        if self.since is None:
            restart = excused or finished or moved > FROZEN_RADIUS
        else:
            restart = (
                finished or moved > THAWED or now - self.since > LONGEST_FREEZE * self._slowness
            )
        if restart:
            self._anchor, self._anchored_at, self.since = position.copy(), now, None
        elif self.since is None and now - self._anchored_at > FROZEN_AFTER * self._slowness:
            self.since = now


@dataclass
class Tally:
    paths: int = 0
    overshoots: int = 0  # times that it strayed beyond its kinodynamic distance
    freezes: int = 0
    messages_dropped: int = 0
    flown: float = 0.0  # m


@dataclass
class Agent:
    index: int
    goal: Array
    speed: float
    floor: float  # m, the least kinodynamic distance
    settings: PlannerSettings
    bus: Bus | None
    perception: Perception
    inbox: Inbox
    hazards: Hazards
    route: SegmentRoute
    governor: Governor
    course: Row

    def __post_init__(self) -> None:
        self.tally, self.freezing, self.kinodynamic = Tally(), Freezing(self.speed), self.floor
        self.beliefs: Rows = np.zeros(0, BELIEF)
        self.had_path_at = self._cruised_at = 0.0
        self._thought_at, self._was_at = -math.inf, self.goal
        self._hold: Array | None = None
        self._aside = self._strayed = False

    def think(self, now: float, estimate: Row, sighting: Sighting) -> None:
        """Sense, listen, plan a slice, set the course and tell the others."""
        position, velocity = estimate["ahead_position"].copy(), estimate["ahead_velocity"].copy()
        if now - self._thought_at > LOST_PLACE:
            self._begin(now, position)
        self._perceive(now, estimate, sighting)
        self._augment(now - self._thought_at)
        self.hazards.update(now, self.beliefs, self.inbox.rows, position, self.kinodynamic)
        self._plan(now, position)
        self._steer(now, position, velocity)
        self._tell(now, position)
        self.tally.flown += math.dist(position, self._was_at)
        self._thought_at, self._was_at = now, position

    def _begin(self, now: float, position: Array) -> None:
        self.route.path, self._hold, self._was_at = None, None, position
        self.had_path_at = self._cruised_at = self._thought_at = now
        self.course["deviation"], self.freezing = 0.0, Freezing(self.speed)
        self.inbox.own["rank"] = self.index

    def _perceive(self, now: float, estimate: Row, sighting: Sighting) -> None:
        perception, inbox = self.perception, self.inbox
        perception.observe(now, sighting, estimate["position"], estimate["velocity"])
        inbox.own["tracks"], inbox.own["opinions"] = perception.tracks, perception.opinions
        for delivery in self.bus.receive(now) if self.bus else ():
            self.tally.messages_dropped += not inbox.accept(now, delivery)
        self.beliefs = perception.believe(now, inbox.rows["tracks"], inbox.rows["opinions"])

    def _augment(self, elapsed: float) -> None:
        deviation, self.course["deviation"] = self.course["deviation"], 0.0
        strayed = deviation > self.kinodynamic
        self.tally.overshoots += bool(strayed and not self._strayed)
        eased = max(self.kinodynamic - EASING * elapsed, self.floor, deviation)
        self.kinodynamic, self._strayed = min(eased, self.floor + MOST_KINODYNAMIC), strayed

    def _plan(self, now: float, position: Array) -> None:
        route, held_up = self.route, now - self._cruised_at
        route.see(self.hazards.to_plan_around(held_up > HELD_UP_AFTER))
        grace = max(GRACE * self.hazards.teammate_moving_on, self.settings.wait)
        if self._aside and route.path is not None:
            route.path = np.vstack([position, route.path[1:]])
        passed = 0 if self._aside else self.course["leg"]
        switched = route.advance(passed, position, self.settings.window)
        if planned := route.work(now, position, held_up - grace):
            self.tally.paths += 1
        if switched or planned:
            self.course["clock"] = 0.0

    def _steer(self, now: float, position: Array, velocity: Array) -> None:
        path, corners = self.route.path, np.empty((CORNERS, 3))
        if path is None:
            if self._hold is None or self._aside:
                self._hold = position + STOPPING * velocity
            path = np.array([position, self._hold])
        else:
            self._hold, self.had_path_at = None, now
        corners[:], corners[: len(path)] = path[-1], path[:CORNERS]
        points, speed, self._aside = self.governor.choose(corners, position, velocity, self.hazards)
        self.course["points"], self.course["speed"], self.course["leg"] = points, speed, 0
        if speed == self.speed and not self._aside:
            self._cruised_at = now

    def _tell(self, now: float, position: Array) -> None:
        if self.bus is None:
            return
        own, freezing = self.inbox.own, self.freezing
        resting = self.route.path is None or math.dist(position, self.goal) < AT_GOAL
        if self.settings.unfreeze:
            was_frozen = freezing.since is not None
            freezing.update(now, position, self.hazards.waiting_for_traffic, resting)
            self.tally.freezes += freezing.since is not None and not was_frozen
        own["stamp"], own["kinodynamic"] = now, self.kinodynamic
        own["rank"], claimed = self.index + RESTING * resting, self.speed * self.settings.horizon
        if freezing.since is not None:
            own["rank"] = FROZEN + freezing.since + 1e-6 * self.index
            own["kinodynamic"] += INFLATION
        own["segment"] = 0.0
        if self.route.path is not None:
            own["segment"] = _along(self.route.rest_of_path(position), claimed) - position
        self.bus.publish(now, self.inbox.encode())


def _along(path: Array, distance: float) -> Array:
    for start, end in pairwise(path):
        length = math.dist(start, end)
        if distance < length:
            return start + (end - start) * (distance / length)
        distance -= length
    return path[-1]
