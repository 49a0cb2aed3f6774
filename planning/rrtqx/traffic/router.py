"""Planners on one computer, which see everything and read each other's plans at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flight.geometry import SHAPE
from flight.records import Array, Mask, Rows
from flight.sensing import BELIEF
from flight.tracking import REFERENCE
from planning.rrtqx.traffic.conflicts import OTHER, first_meeting
from planning.rrtqx.traffic.planner import KnownTraffic, Manners, VehiclePlanner, serve
from planning.rrtqx.traffic.roadmap import LEAST_MARGIN, Roadmap, margin_that_would_do
from planning.rrtqx.traffic.timetable import PLAN, STEP, refer

NODES = 2000  # in each graph, at most
LOST_AFTER = 5.0  # s in which a graph has been drawn twice over
SLOWEST = 12.0  # times the longest straight way, and a minute, that a plan made in advance may take
WORK = 150_000_000  # in all for such a plan, which is about three seconds
REVIEW_WORK = 4_000
SERVINGS = 5  # ticks in a step


@dataclass
class Member:
    planner: VehiclePlanner
    known: KnownTraffic

    def traffic(self, now: float) -> KnownTraffic:
        return self.known


class Router:
    """Its owner keeps `known` up to date, with the plans of vehicles that are no `members`."""

    def __init__(
        self, fleet: Rows, arena: Array, shapes: Rows, mobile: Mask, margin: float, manners: Manners
    ) -> None:
        self._fleet, self._arena, self._margin, self._manners = fleet, arena, margin, manners
        count, first = len(fleet), len(shapes)
        outlines: Rows = np.zeros(first + count, SHAPE)
        outlines[:first] = shapes
        outlines["high"] -= outlines["low"]
        outlines["low"] = 0.0
        beliefs, plans = np.zeros(first + count, BELIEF), np.zeros(count, PLAN)
        moves = np.concatenate([mobile, np.ones(count, bool)])
        self.known = KnownTraffic(
            outlines, moves, beliefs, np.ones(count, bool), plans, np.full(count, -1)
        )
        self.members: dict[int, Member] = {}
        self.widths = np.zeros(count, np.int64)  # zero unless it is a member
        self.nodes = NODES
        self.see(shapes)

    def see(self, shapes: Rows) -> None:
        seen = self.known.beliefs[: len(shapes)]
        seen["position"], seen["velocity"] = shapes["low"], shapes["velocity"]
        seen["known"] = ~shapes["absent"]

    def roadmap(self, index: int, goal: Array, margin: float, seed: int = 0) -> Roadmap:
        space = (self._arena, self.known.outlines, self.known.mobile)
        rng = np.random.default_rng((seed, index))
        return Roadmap(goal, self._fleet[index], *space, self.nodes, rng, margin)

    def enlist(self, index: int, goal: Array, speed: float, seed: int = 0) -> VehiclePlanner:
        """The caller must then `restart` the planner."""
        roadmap, plan = self.roadmap(index, goal, self._margin, seed), self.known.plans[index]
        trip = (goal, speed, self._margin)
        planner = VehiclePlanner(index, self._fleet, *trip, self._manners, roadmap, plan)
        self.members[index] = Member(planner, self.known)
        self.known.rows[index], self.widths[index] = index, planner.width
        return planner

    def release(self, index: int) -> None:
        del self.members[index]
        self.known.rows[index], self.widths[index] = -1, 0


class NoWay(NamedTuple):
    lost: int | None  # a vehicle that has no way between the obstacles, if that is the cause
    margin: float | None = None  # with which it would have one

    def words(self, names: Sequence[str]) -> str:
        if self.lost is None:
            return (
                "there is too little room for the vehicles to get past each other and the obstacles"
            )
        advice = f"; there is one with a safety.margin of {self.margin:g}" if self.margin else ""
        return f"{names[self.lost]} has no way round the obstacles{advice}"


def plan_in_advance(
    fleet: Rows,
    arena: Array,
    shapes: Rows,
    margin: float,
    starts: Array,
    goals: Array,
    speed: float,
    seed: int = 0,
    height: float | None = None,
) -> Array | NoWay:
    """Let the planners settle among `shapes`, which stand. The result is [step, vehicle, axis]."""
    router = Router(fleet, arena, shapes, np.zeros(len(shapes), bool), margin, Manners())
    planners = [router.enlist(index, goal, speed, seed) for index, goal in enumerate(goals)]
    for planner, start in zip(planners, starts, strict=True):
        if height is not None:
            planner.roadmap.level(height)
        planner.restart(0.0, start, np.zeros(3))
    longest = 60.0 + SLOWEST * float(np.linalg.norm(goals - starts, axis=1).max()) / speed
    points, plans, everyone = [], router.known.plans, np.arange(len(fleet))
    for step in range(round(longest / STEP)):
        now = step * STEP
        if sum(planner.worked + step * REVIEW_WORK for planner in planners) > WORK * max(
            len(fleet) / 25, 1
        ):
            break
        for planner in planners:
            planner.review(now, router.known)
        for _ in range(SERVINGS if step else SERVINGS * len(fleet)):
            serve(now, router.members.values())
        at = (step - np.rint(plans["begins"] / STEP)).clip(0, plans["count"] - 1).astype(int)
        points.append(plans["points"][everyone, at])
        if all(planner.ended(now) >= 0.0 and not planner.need for planner in planners):
            moves = np.flatnonzero(np.diff(points, axis=0).any(axis=(1, 2)))
            return np.array(points[moves[0] : moves[-1] + 2] if len(moves) else points[:2])
        for planner in planners:
            if planner.lost_since is not None and now - planner.lost_since > LOST_AFTER:
                index, beliefs = planner.index, router.known.beliefs
                roadmap = router.roadmap(index, planner.goal, LEAST_MARGIN)
                *_, found = None, *margin_that_would_do(roadmap, beliefs, starts[index])
                return NoWay(index, found if found and found < margin else None)
    return NoWay(None)


def compile_planner(fleet: Rows) -> None:
    """Have two meet in a passage, so that no kernel compiles in the air."""
    pair, shapes = fleet[[0, 0]], np.zeros(2, SHAPE)
    size = 10.0 * (pair["radius"][0] + pair["cable"][0])
    shapes["low"][:, 1] = shapes["high"][:, 1] = (-0.5 * size, 0.5 * size)
    arena, ends = size * np.outer((-2, 2), (1, 1, 1)), size * np.outer((-1, 1), (0.3, 0, 0))
    router = Router(pair, arena, shapes, np.zeros(2, bool), 0.1, Manners())
    router.nodes = 100
    planners = [router.enlist(index, ends[1 - index], 1.0) for index in range(2)]
    for planner in planners:
        planner.restart(0.0, ends[planner.index], np.zeros(3))
    for planner in planners:
        planner.review(0.0, router.known)
        planner.roadmap.work()
        router.known.beliefs["position"] += 0.1
        planner.review(0.0, router.known)
        while planner.need:
            planner.work(0.0, router.known)
    first_meeting(np.zeros(1, OTHER)[0], router.known.plans, ends, 1.0, -math.inf)
    *_, _ = margin_that_would_do(planner.roadmap, router.known.beliefs, ends[1])
    refer(np.zeros(2, REFERENCE), router.known.plans, router.widths, 0.0, np.zeros((2, 3)))
