"""One vehicle's planner. It sees the others' plans, and changes only its own.

A plan keeps clear of every teammate's way. It may pass where one has come to rest, which asks that
one to make room. A vehicle that cannot get away in time takes the right of way to a refuge.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from flight.records import Array, Indices, Mask, Row, Rows
from flight.sweeps import lengths
from planning.rrtqx.paths import obstruction
from planning.rrtqx.traffic.conflicts import FOREVER, OTHER, first_meeting
from planning.rrtqx.traffic.courses import CALL_WORK, Course, CourseFinder, CourseProblem
from planning.rrtqx.traffic.roadmap import Roadmap
from planning.rrtqx.traffic.search import ARRIVES, CORNERED, EXHAUSTED, SPENT
from planning.rrtqx.traffic.survey import OBSERVER, right_of_way, survey
from planning.rrtqx.traffic.timetable import HORIZON, STEP, WIDEST, continue_from

ACCELERATION, LADEN_ACCELERATION = 2.2, 1.0  # m/s^2 at which a plan starts and stops
USED_SPEED, USED_ACCELERATION = 0.92, 0.7  # of their limits; tracking needs the rest
LEAST_ROOM, MOST_ROOM = 0.025, 0.3  # m kept from teammates, beyond the separation filter's distance
SQUEEZED = 0.25  # of that room, for one that finds no other way
IN_WALL = 0.05  # m that a plan may be inside a wall's margin before it counts as blocked
ASTRAY = 0.25  # m from its reference at which a vehicle has lost its plan
REVIEW = 1.0  # s between searches for a quicker plan
WORTHWHILE = 3  # steps that a search must be able to save
CONVOY = 25  # steps that going before a teammate who is still waiting must save
NOTICE = 1.5  # times the least, that it gives a teammate at rest, unless it must give way itself
MOST_HASTE = 9.0  # times the usual greed, after searches that ran out of work
REFUGE_TIME = 5.0  # s at most for which it waits in a refuge for the passer to plan
HALTED = 10  # steps for which one that is to replan is taken to stay where it is
SNAGS, SNAG_TIME = 6, 20.0  # places at which it lost its plan that it remembers, and for how long
SNAG, SNAG_TOLL = 0.18, 60.0  # m around such a place, and steps
FIRST_RANK = -1e6  # less the time at which it was taken
TICK_WORK = 200_000


class Need(IntEnum):
    NONE = 0
    BETTER = 1  # the plan can be flown, but there may be a better one
    FIRST = 2  # it has none, and stands
    URGENT = 3  # the plan meets something


class KnownTraffic(NamedTuple):
    """What a vehicle knows of the rest. The first three have the obstacles, then the vehicles."""

    outlines: Rows
    mobile: Mask
    beliefs: Rows
    airborne: Mask
    plans: Rows
    rows: Indices  # each vehicle's among `plans`, or -1


@dataclass(frozen=True)
class Manners:
    horizon: float = 1.5  # s of a stranger's motion that are avoided
    swerve: float = 0.3  # m/s^2 that widen its reachable set
    window: float = 0.9  # the share of a leg that rounding its corners may take
    wait: float = 0.0  # s of waiting that justify no detour
    toll: float = 3.0  # s of detour that are preferred to asking a teammate to leave its goal
    asks: bool = True
    max_speed: float = math.inf  # the separation filter's limits
    max_acceleration: float = math.inf


def _average_width(vehicle: Row, speed: float, max_acceleration: float) -> int:
    """Steps on each side of a plan's moving average."""
    able = LADEN_ACCELERATION if vehicle["has_load"] else ACCELERATION
    able = min(able, USED_ACCELERATION * min(vehicle["max_horizontal"], max_acceleration))
    return min(max(round(0.5 * speed / (able * STEP)), 2), WIDEST)


class VehiclePlanner:
    def __init__(
        self,
        index: int,
        fleet: Rows,
        goal: Array,
        speed: float,
        margin: float,
        manners: Manners,
        roadmap: Roadmap,
        plan: Row,
    ) -> None:
        """It writes `plan`, a PLAN."""
        speed = min(speed, USED_SPEED * manners.max_speed)
        self.index, self.goal, self.roadmap, self.plan = index, goal, roadmap, plan
        self._fleet, self._manners, self._stride = fleet, manners, speed * STEP
        self.width = _average_width(fleet[index], speed, manners.max_acceleration)
        self._lead = float(fleet["delay"][index].max())
        # The more that the moving average cuts off a corner, the more room it needs.
        self._room = min(LEAST_ROOM + 0.15 * self.width * self._stride, MOST_ROOM)
        aside = 2.0 * fleet["radius"][index] + margin + self._room
        self.finder = CourseFinder(roadmap, self._stride, self.width, aside, manners.window)
        self._observers: Rows = np.zeros(1, OBSERVER)
        manner = (manners.horizon, manners.swerve, manners.toll / STEP, NOTICE, index, manners.asks)
        self._observers[0] = (goal, margin, self._room, *manner)
        self._others: Rows = np.zeros(0, OTHER)
        plan["goal"], plan["stride"] = goal, self._stride
        self.need, self._needed_since, self.worked = Need.NONE, 0.0, 0
        self.asked: list[int] = []  # the targets that must make way for it
        self.plans = self.requests = 0  # adopted, and of those, through a teammate's goal
        self.lost_since: float | None = None  # from when it has known no way between the walls
        self._rank: float | None = None
        self._passer, self._fled_at = -1, -math.inf  # the target from which it has taken refuge
        self._searched_at, self._may_improve = -math.inf, False
        self._haste, self._squeezed = 1.0, False
        self._snags: deque[tuple[float, Array]] = deque(maxlen=SNAGS)  # where it lost its plan

    def restart(self, now: float, position: Array, velocity: Array) -> None:
        """Begin anew from the vehicle's state, with a plan to stop."""
        step = self._first_free(now)
        if self._rank is not None:
            self._snags.append((now, self._rest(step - self.width - 1)[0].copy()))
        ahead = (np.arange(step - 2 * self.width - 6, step + 1) * STEP - now - self._lead)[:, None]
        run = ahead[-1] * velocity
        clear = obstruction(self.roadmap.walls, np.array([position, position + run]), 0.0)[0]
        stop = ahead[-1] * min(clear / (lengths(run) + 1e-9), 1.0)  # s, so as not to enter a wall
        points = position + np.minimum(ahead, stop) * velocity
        low, high = self.roadmap.roomy
        plan, points = self.plan, points.clip(np.minimum(low, position), np.maximum(high, position))
        plan["points"][: len(points)], plan["count"] = points, len(points)
        plan["begins"], plan["complete"] = (step + 1 - len(points)) * STEP, False
        if self._rank is None:  # those that go the same way have like ranks, and so form convoys
            x, y, _ = self.goal - position
            self._rank = 1e4 * (round(math.atan2(y, x) / (0.5 * math.pi)) % 4) + self.index
        plan["rank"] = self._rank
        self._want(Need.FIRST, now)

    def review(self, now: float, traffic: KnownTraffic) -> None:
        """Find out whether the plan still holds."""
        step = self._first_free(now)
        rest = self._rest(step)
        if self.roadmap.see(traffic.beliefs):
            self._may_improve = True
            if obstruction(self.roadmap.walls, rest, IN_WALL)[1] >= 0:
                self._adopt(step, Course(rest := rest[:1].copy(), math.inf, False))
                self._want(Need.URGENT, now)
        scene = self._survey(now, step, rest, traffic)
        met, asked = self._right_of_way(scene)
        self.asked = scene.others["target"][asked].tolist() if True in asked.tobytes() else []
        waited, complete = now - self._searched_at, self.plan["complete"]
        firm = not self._manners.asks and self.ended(now) > 0.0
        if met >= 0 and not (firm and scene.others["row"][met] >= 0):
            self._want(Need.URGENT, now)
        elif self.need == Need.URGENT:
            self.need = Need.NONE if complete else Need.FIRST
        elif (
            not complete
            and len(rest) < HORIZON // 2
            and (self.lost_since is not None or waited > 0.5 * REVIEW)
        ):
            self._want(Need.FIRST if len(rest) < 2.0 * REVIEW / STEP else Need.BETTER, now)
        elif self._may_improve and waited > REVIEW and len(rest) > WORTHWHILE:
            self._want(Need.BETTER, now)

    def work(self, now: float, traffic: KnownTraffic) -> int:
        """Do a slice of what is needed, and return its work."""
        roadmap, finder = self.roadmap, self.finder
        if not roadmap.ready:
            return roadmap.work()
        step, self._searched_at, finder.work = self._first_free(now), now, CALL_WORK
        self._observers["notice"] = 1.0 if self.need == Need.URGENT else NOTICE
        scene = self._survey(now, step, self._rest(step).copy(), traffic)
        met = self._right_of_way(scene)[0]
        if (way := roadmap.shortest(scene.rest[0])) is not None:
            self.lost_since = None
            if self._choose(now, step, self._with_snags(now, scene), met, way):
                self.need, self._squeezed = Need.NONE, False
                self._haste = max(0.8 * self._haste, 1.0)
            return finder.work + 1000 * len(roadmap.walls)
        self.need = Need.NONE
        if met >= 0:
            self._adopt(step, finder.dodge(scene))
        if self.lost_since is None and not self.plan["complete"]:
            self.lost_since = now
        return finder.work + roadmap.grow()

    def place_in_queue(self) -> tuple[float, ...]:
        return -self.need, self._needed_since, self.plan["rank"]

    def corners(self) -> Array:
        """Enough of the plan's points to draw it."""
        points = self.plan["points"][: int(self.plan["count"])]
        bends = np.flatnonzero(lengths(np.diff(points, 2, axis=0)) > 1e-3) + 1
        return points[[0, *bends, -1]]

    def ended(self, now: float) -> float:
        """For how many seconds it has meant to be at its goal, if at all."""
        end = self.plan["begins"] + STEP * (self.plan["count"] + self.width)
        return now - end if self.plan["complete"] else -math.inf

    def _choose(self, now: float, step: int, scene: CourseProblem, met: int, way: Array) -> bool:
        """Return whether that settles it. If not, the next slice tries harder."""
        rest, others, plans, room = scene
        teammate = met >= 0 and others["row"][met] >= 0
        pushed = (
            teammate
            and first_meeting(others[met], plans, rest, self._stride, room) >= len(rest) - 1
        )
        if pushed or now - self._fled_at < REFUGE_TIME:
            for index in [met] if pushed else np.flatnonzero(others["target"] == self._passer):
                if others["row"][index] >= 0 and plans["complete"][others["row"][index]]:
                    others["soft_from"][index] = FOREVER  # or each would push the other out in turn
                elif met < 0:
                    return True  # the passer has yet to plan its way past
        to_beat = len(rest) - WORTHWHILE if met < 0 and self.plan["complete"] else math.inf
        best = self._quickest(scene, way, to_beat)
        if best.cost < to_beat:
            self._adopt(step, best)
            self.plan["rank"], self._fled_at = self._rank, -math.inf
            self.requests += best.complete and best.cost > len(best.points)
        elif to_beat < math.inf:
            pass
        elif best.outcome == SPENT and self._haste < MOST_HASTE:
            self._haste *= 2.5
            return False
        elif best.outcome in (CORNERED, EXHAUSTED) and not self._squeezed:
            self._squeezed = True
            return False
        elif met < 0:  # no way on is open, so it goes as near as it can
            nearer = len(best.points) and math.dist(best.points[-1], rest[-1]) > ASTRAY
            if nearer and now - self._fled_at > REFUGE_TIME:
                self._adopt(step, best)
        elif teammate and (best.outcome == CORNERED or (pushed and best.outcome == EXHAUSTED)):
            outranked = plans["rank"][others["row"][met]] < 0.0
            self.plan["rank"] = FIRST_RANK - now + 1e-6 * self.index
            if pushed or outranked:
                self._take_refuge(now, step, scene, met)
        else:
            self._adopt(step, best if len(best.points) else self.finder.dodge(scene))
        return True

    def _with_snags(self, now: float, scene: CourseProblem) -> CourseProblem:
        """Put a toll on each place at which the filter has stopped it twice."""
        count, places = len(scene.others), [at for t, at in self._snags if now - t < SNAG_TIME]
        for place in places:
            repeated = sum(math.dist(place, each) < 2.0 * SNAG for each in places) > 1
            if repeated and math.dist(place, self.goal) > 1.5 * SNAG:
                self._others[count : count + 1] = np.zeros(1, OTHER)
                other, count = self._others[count], count + 1
                other["position"], other["low"], other["high"] = place, place - SNAG, place + SNAG
                other["width"] = min(SNAG, 0.9 * math.dist(place, scene.rest[0]))
                other["row"], other["target"], other["toll"], other["rate"] = (
                    -1,
                    -2,
                    SNAG_TOLL,
                    1e-4,
                )
                other["squash_over"] = other["squash_under"] = 1.0
        return scene._replace(others=self._others[:count])

    def _quickest(self, scene: CourseProblem, way: Array, to_beat: float) -> Course:
        best, free = self.finder.along(way, scene)
        if min(best.cost, to_beat) > free + WORTHWHILE + self._manners.wait / STEP:
            found = self.finder.searched(scene, min(best.cost, to_beat), self._haste)
            best = found if found.cost < best.cost or not len(best.points) else best
        cost = min(best.cost, to_beat)
        if (
            len(self.roadmap.walls)
            and free + CONVOY < cost < math.inf
            and self._halt_waiting(scene)
        ):
            first = self.finder.along(way, scene)[0]
            best = first if first.cost < cost - CONVOY else best
        self._may_improve = min(best.cost, to_beat) > free + 2 * WORTHWHILE
        return best

    def _halt_waiting(self, scene: CourseProblem) -> bool:
        """Teammates of lower rank that have not set out may be passed. Are there any?"""
        found, others = False, scene.others
        for other in (others[index] for index in np.flatnonzero(others["until"] > CONVOY)):
            if other["row"] >= 0 and (plan := scene.plans[other["row"]])["rank"] > self._rank:
                first = max(other["offset"], 0)
                if math.dist(plan["points"][first], plan["points"][first + HALTED]) < 1e-6:
                    _halt(other, scene.plans, CONVOY, 0.0)
                    found = True
        return found

    def _take_refuge(self, now: float, step: int, scene: CourseProblem, met: int) -> None:
        """As if the passer stood still; failing that, as if all teammates did. They will replan."""
        others, course = scene.others, Course(scene.rest[:1])
        passer, self._passer, self._fled_at = (
            others[met : met + 1].copy(),
            others["target"][met],
            now,
        )
        passer["soft_from"], passer["toll"] = FOREVER, 1.0
        for halted in ([met], range(len(others))):
            for index in halted:
                if others["row"][index] >= 0:
                    _halt(others[index], scene.plans, HALTED, self._observers["toll"][0])
            if (found := self.finder.refuge(scene, passer)).outcome == ARRIVES:
                course = found
                break
        self._adopt(step, course)

    def _survey(self, now: float, step: int, rest: Array, traffic: KnownTraffic) -> CourseProblem:
        if len(self._others) < len(traffic.beliefs):
            self._others = np.zeros(len(traffic.beliefs) + SNAGS, OTHER)
        self._observers["room"] = room = self._room * (SQUEEZED if self._squeezed else 1.0)
        count = survey(self._observers, self._fleet, *traffic, rest[0], step, now, self._others)
        return CourseProblem(rest, self._others[:count], traffic.plans, room)

    def _right_of_way(self, scene: CourseProblem) -> tuple[int, Mask]:
        rest, others, plans, room = scene
        return right_of_way(others, plans, rest, self._stride, self.plan["rank"], room)

    def _first_free(self, now: float) -> int:
        """The step after which a change of plan makes no jolt."""
        return math.floor((now + self._lead) / STEP + 1e-9) + 1 + self.width

    def _rest(self, step: int) -> Array:
        plan = self.plan
        count = int(plan["count"])
        return plan["points"][min(max(step - round(plan["begins"] / STEP), 0), count - 1) : count]

    def _adopt(self, step: int, course: Course) -> None:
        continue_from(self.plan, step, self.width, course.points[:HORIZON])
        self.plan["complete"] = course.complete
        self.plans += 1

    def _want(self, need: Need, now: float) -> None:
        if need > self.need:
            self.need, self._needed_since = need, now


def _halt(other: Row, plans: Rows, steps: int, toll: float) -> None:
    other["position"] = plans[other["row"]]["points"][max(other["offset"], 0)]
    other["row"], other["velocity"], other["until"] = -1, 0.0, 0
    other["soft_from"], other["toll"] = steps, toll


class Informed(Protocol):
    planner: VehiclePlanner

    def traffic(self, now: float) -> KnownTraffic: ...


Vehicle = TypeVar("Vehicle", bound=Informed)


def serve(now: float, vehicles: Iterable[Vehicle]) -> list[Vehicle]:
    """Share a tick's work among the planners that need it, and return those with a new plan.

    The work is counted and not timed, so that a seed repeats.
    """
    waiting, budget, changed = [each for each in vehicles if each.planner.need], TICK_WORK, []
    for each in sorted(waiting, key=lambda each: each.planner.place_in_queue()):
        planner, before = each.planner, each.planner.plans
        if planner.need == Need.BETTER:
            budget = min(budget, TICK_WORK // 10)
        while planner.need and budget > 0:
            work = planner.work(now, each.traffic(now))
            planner.worked, budget = planner.worked + work, budget - work
        changed += [each] * (planner.plans > before)
    return changed
