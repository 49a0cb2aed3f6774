"""The ways in which one vehicle can find a course through what it has surveyed."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from flight.records import Array, Rows
from planning.rrtqx.paths import obstruction
from planning.rrtqx.traffic.conflicts import FOREVER, first_meeting
from planning.rrtqx.traffic.pacing import paced, rounded, scheduled
from planning.rrtqx.traffic.roadmap import Roadmap
from planning.rrtqx.traffic.search import ARRIVES, search, straighten

COMFORT = 0.1  # m kept from walls beyond the margin, where there is room
GREED, MOST_GREED = 1.3, 2.3  # the heuristic's weight in a search, alone and in a crowd
CROWD = 60
REFUGE_GREED = 0.2
REFUGE_PACE = 0.6  # so that one who must back away is quicker
SEARCH_WORK, CALL_WORK = 250_000, 25_000
DODGED = 6  # of the others, the soonest met

_AXES = np.vstack([np.eye(3), -np.eye(3)])
_EDGES = np.array(
    [way for way in itertools.product((-1, 0, 1), repeat=3) if np.abs(way).sum() == 2]
)
_WAYS = np.vstack([np.zeros(3), _AXES, _EDGES / math.sqrt(2), 0.4 * _AXES])


class Course(NamedTuple):
    points: Array  # one for each step
    cost: float = math.inf  # steps to the goal, with tolls and what the horizon leaves out
    complete: bool = False
    outcome: int = ARRIVES


class CourseProblem(NamedTuple):
    rest: Array  # the vehicle's present plan, from the first point that it may change
    others: Rows
    plans: Rows
    room: float  # m to spare that the others' widths include


class CourseFinder:
    """`work` adds up what it has done."""

    def __init__(
        self, roadmap: Roadmap, stride: float, width: int, aside: float, window: float
    ) -> None:
        """`aside` is the step that clears another vehicle, and `width` the moving average's."""
        self._roadmap, self._stride, self._width = roadmap, stride, width
        self._aside, self._window = aside, window
        self.comfort, self.work = COMFORT, 0

    def along(
        self, path: Array, scene: CourseProblem, depth: float = 0.0, pace: float = 1.0
    ) -> tuple[Course, float]:
        """The course that waits its way along a path, and its cost with nobody about."""
        roadmap, stride = self._roadmap, pace * self._stride
        points = rounded(path, roadmap.walls, roadmap.bounds, self.comfort, self._window)
        steps, left = paced(points, roadmap.walls, stride, self._width)
        timed = scheduled(steps, scene.others, scene.plans, depth)
        self.work += len(steps) * (4 * len(scene.others) + 8 * len(roadmap.walls) + 100)
        cost = len(timed) + left / stride if len(timed) else math.inf
        return Course(timed, cost, left == 0.0), len(steps) + left / stride

    def searched(self, scene: CourseProblem, to_beat: float, haste: float) -> Course:
        """To the goal. If it does not arrive, and has nothing to beat, as near as it can stay."""
        greed = GREED + (MOST_GREED - GREED) * min(len(scene.others) / CROWD, 1.0)
        limit = 1.1 * greed * to_beat + 5.0  # the graph's ways are crooked
        return self._search(scene, scene.others[:0], 1.0, greed * haste, limit)

    def refuge(self, scene: CourseProblem, passer: Rows) -> Course:
        return self._search(scene, passer, REFUGE_PACE, REFUGE_GREED, 1e9)._replace(complete=False)

    def dodge(self, scene: CourseProblem) -> Course:
        """Nothing keeps clear, so this is the step aside that stays clear the longest."""
        start, stride, plans = scene.rest[0], self._stride, scene.plans
        meetings = [first_meeting(each, plans, start[None], stride, -0.3) for each in scene.others]
        near = [scene.others[index] for index in np.argsort(meetings)[:DODGED]]
        best, longest = start[None], [-1, -1]
        for place in self._nearby(start, 2.0):
            points = start + np.outer(
                np.linspace(0, 1, 2 + int(math.dist(start, place) / stride)), place - start
            )
            if obstruction(self._roadmap.walls, points[[0, -1]], 0.0)[1] < 0:
                clear = [
                    min(first_meeting(each, plans, points, stride, depth) for each in near)
                    for depth in (scene.room + 0.12, scene.room)
                ]
                if clear > longest:
                    best, longest = points, clear
        self.work += 6 * CALL_WORK
        return Course(best)

    def _search(
        self, scene: CourseProblem, passer: Rows, pace: float, greed: float, limit: float
    ) -> Course:
        roadmap, stride, (rest, others, plans, room) = self._roadmap, pace * self._stride, scene
        nearby = np.vstack([self._nearby(rest[0], 1.15), rest[3:16:3]])
        graph = (
            roadmap.tree.nodes,
            roadmap.tree.edges,
            roadmap.walls,
            roadmap.slack(rest[0]),
            nearby,
            roadmap.joins(rest[0]),
        )
        found = search(*graph, others, plans, passer, stride, greed, limit, SEARCH_WORK)
        knots, outcome, toll, work = found
        self.work += work + CALL_WORK
        if not len(knots) or (outcome != ARRIVES and limit < math.inf):
            return Course(rest[:0], outcome=outcome)
        if toll:  # those that it goes through are paid for
            others, crooked = others.view(np.uint8).copy().view(others.dtype), _sampled(knots)
            for index in np.flatnonzero(others["toll"]):
                if first_meeting(others[index], plans, crooked, stride, 0.0) < FOREVER:
                    others["toll"][index] = 0.0
        knots = straighten(knots, roadmap.walls, others, plans, stride)
        smooth = self.along(knots[:, :3].copy(), scene._replace(others=others), 0.4 * room, pace)[0]
        usable = smooth.complete and smooth.cost < 1.3 * knots[-1, 3] + 25
        points, arrives = smooth.points if usable else _sampled(knots), outcome == ARRIVES
        self.work += CALL_WORK
        return Course(points, len(points) + toll if arrives else math.inf, arrives, outcome)

    def _nearby(self, start: Array, steps: float) -> Array:
        """The vehicle's place, and a step aside from it in each direction."""
        low, high = np.minimum(self._roadmap.roomy[0], start), self._roadmap.bounds[1]
        places = (start + steps * self._aside * _WAYS).clip(low, high)
        places[0] = start
        return places


def _sampled(knots: Array) -> Array:
    times, steps = knots[:, 3:].ravel(), np.arange(knots[-1, 3] + 1)
    return np.column_stack([np.interp(steps, times, knots[:, axis].repeat(2)) for axis in range(3)])
