"""Plans one vehicle's way with its load from rest to rest, and checks it by their true shape."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flight.errors import Refusal
from flight.records import Array, Row
from flight.safety.barriers import APPROACH_RATE
from flight.safety.envelope import LADEN_BRAKING
from flight.safety.settings import SafetySettings
from planning.slung import gaps
from planning.slung.checks import Checked, beyond_limits
from planning.slung.course import STEP, LoadCourse
from planning.slung.search import ROUGH, cheapest_way, distances_along, relaxed, sampled
from planning.slung.space import Rig, Space

SMOOTHING = 0.25  # s, for a cable of up to a metre
SLOWEST = 0.15  # m/s
SLOWINGS = (1.0, 0.75, 0.55, 0.4, 0.25)  # of the speed
RETRIES = 3
TOLERANCE = 0.02  # m of the margin
SPEED_SHARE = 0.9  # of safety.max_speed
MOST_GAPS = 4
STRIDE = 10  # steps between a claim's discs
REACTION = 0.65  # s of its speed that the filter keeps free


class NoRoute(Refusal):
    """There is none that keeps the margin."""


class Claim(NamedTuple):
    """Level discs that a leg takes up, beyond its vehicle's own size."""

    times: Array
    places: Array
    radii: Array

    def gaps(self, points: Array) -> Array:
        """Shaped as the points are, and then by disc."""
        gaps: Array = np.linalg.norm(points[..., None, :2] - self.places, axis=-1) - self.radii
        return gaps


@dataclass(frozen=True)
class Leg:
    plan: Checked
    swings: bool = False  # through a gap, so that it cannot slow down or stop

    @cached_property
    def claim(self) -> Claim:
        """Nothing may make the filter brake a swing, so that claims the way to a stop too."""
        flown, loads = self.plan.flown[::STRIDE], self.plan.course.points[::STRIDE]
        times, places = (
            np.arange(len(flown), dtype=np.float64) * (STRIDE * STEP),
            flown["position"][:, :2],
        )
        if not self.swings:
            return Claim(times, places, np.linalg.norm(places - loads[:, :2], axis=1))
        moving = flown["velocity"][:, :2]
        way = moving * (
            REACTION + np.linalg.norm(moving, axis=1, keepdims=True) / (2 * LADEN_BRAKING)
        )
        places = (places + np.array([0.0, 0.5, 1.0])[:, None, None] * way).reshape(-1, 2)
        return Claim(
            np.tile(times, 3),
            places,
            np.full(len(places), math.dist(flown["position"][0], loads[0])),
        )


def _timed(space: Space, points: Array, speed: float, acceleration: float) -> Array:
    """A point for each step. It slows in bends, and could always stop short of what it nears."""
    along = distances_along(points) + 1e-9 * np.arange(len(points))
    bend = np.linalg.norm(np.gradient(np.gradient(points, along, axis=0), along, axis=0), axis=1)
    room = (space.hanging(points)[0] - 0.3 * space.margin).clip(0.0)
    knee = LADEN_BRAKING / APPROACH_RATE
    stoppable = np.sqrt(2.0 * LADEN_BRAKING * room + knee**2) - knee
    limits = np.minimum(
        np.sqrt(acceleration / bend.clip(1e-9)), stoppable / (-np.gradient(room, along)).clip(1e-9)
    )
    squares = np.minimum(limits.clip(SLOWEST), speed) ** 2
    squares[[0, -1]] = 0.0
    gained = 2.0 * acceleration * along
    squares = np.minimum.accumulate(squares - gained) + gained
    speeds = np.sqrt((np.minimum.accumulate((squares + gained)[::-1])[::-1] - gained).clip(1e-12))
    times = np.append(0.0, (2.0 * np.diff(along) / (speeds[1:] + speeds[:-1])).cumsum())
    return sampled(points, np.arange(0.0, times[-1] + STEP, STEP), times)


@dataclass(frozen=True)
class LoadRouter:
    vehicle: Row
    safety: SafetySettings
    speed: float
    acceleration: float
    swing_through: bool = False

    def legs(
        self, space: Space, start: Array, goal: Array, gaps_left: int = MOST_GAPS
    ) -> list[Leg]:
        """Raises NoRoute."""
        try:
            return [Leg(self._hanging(space, start, goal))]
        except NoRoute:
            if not (self.swing_through and space.rig.cable and gaps_left):
                raise
            gap = gaps.first_gap(space, start, goal)
            if gap is None:
                raise
        try:
            swing = gaps.swing_through(gap, space, self.vehicle, self.safety)
        except Refusal as refusal:
            raise NoRoute(str(refusal)) from None
        for row in np.flatnonzero(space.shapes["person"] & ~space.shapes["absent"]).tolist():
            person, claim = space.shapes[row], Leg(swing, swings=True).claim
            if (lack := person["radius"] + space.rig.radius - claim.gaps(person["low"]).min()) > 0:
                raise NoRoute(f"{space.name_of(row)} stands {lack:.2f} m too near the swing")
        before, after = swing.course.points[[0, -1]]
        return [
            Leg(self._hanging(space, start, before)),
            Leg(swing, swings=True),
            *self.legs(space, after, goal, gaps_left - 1),
        ]

    def _hanging(self, space: Space, start: Array, goal: Array) -> Checked:
        needed = min(space.margin, *space.hanging([start, goal])[0]) - TOLERANCE
        searched, first = space, None
        for _ in range(RETRIES):
            way = cheapest_way(searched, start, goal)
            blocked = (
                searched.hanging(way[1:-1])[0].min(initial=math.inf) < needed + TOLERANCE - ROUGH
            )
            points = way if blocked else relaxed(space, way)
            first = points if first is None else first
            if blocked:
                break
            found = space.hanging(points)[0]
            if found.min() >= needed and (plan := self._paced(space, points, needed)):
                return plan
            middle = np.add(points[found.argmin()], (0.0, 0.0, 0.5 * space.rig.cable))
            searched = searched.beside(middle, 0.5 * space.rig.cable, columns=False)
        raise NoRoute(self._why_not(space, first if first is not None else way))

    def _paced(self, space: Space, points: Array, needed: float) -> Checked | None:
        """Smoothing cuts corners and the vehicle leads its load, both less the slower it flies."""
        width = SMOOTHING * max(math.sqrt(space.rig.cable), 1.0)
        speed = min(self.speed, SPEED_SHARE * self.safety.max_speed)
        for share in SLOWINGS:
            timed = _timed(space, points, share * speed, share**2 * self.acceleration)
            plan = Checked.of(LoadCourse.smoothed(timed, width), self.vehicle, space)
            if plan.gaps.min() >= needed and not beyond_limits(
                self.vehicle, self.safety, plan.flown
            ):
                return plan
        return None

    def _why_not(self, space: Space, way: Array) -> str:
        found, which = space.hanging(way)
        rig, margin, (x, y, _) = space.rig, space.margin, way[found.argmin()]
        width, height = 2.0 * (max(rig.radius, rig.load_radius) + margin), rig.height + 2.0 * margin
        words = (
            f"it needs an opening {width:.2f} m wide and {height:.2f} m high, with a safety.margin "
            f"of {margin:g} m, and {space.name_of(int(which[found.argmin()]))} is in the way near "
            f"{x:.1f}, {y:.1f}"
        )
        if gap := gaps.first_gap(space, way[0], way[-1]):
            if gap.hanging_room > gaps.LEAST_GAP + 2 * TOLERANCE:
                words += f"; a margin of {gap.hanging_room - 1.5 * TOLERANCE:.2f} m would do"
            elif rig.cable and not self.swing_through and gap.room > gaps.LEAST_GAP + TOLERANCE:
                words += "; `swing_through: true` would try to swing the load through the gap"
        return words


def bare(space: Space) -> Space:
    """For a vehicle that has let go of its load, still placed by where that would hang."""
    return replace(space, rig=Rig(space.rig.radius, 0.0, 0.0, space.rig.radius))
