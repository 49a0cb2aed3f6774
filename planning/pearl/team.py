"""Applies preferences to robots: each one's role, and each tick its view of the rest.

The squared distances to several attractors sum to the squared distance to their weighted mean,
but for a constant. So each quantity of a robot has one anchor, and its error is from that.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flight.kernel import kernel
from flight.records import INDEX, VECTOR, Array, Indices, Mask, Rows, record
from planning.pearl.model import NEAR, STATE
from planning.pearl.near import BODY, find_nearest, shapes_as_bodies
from planning.pearl.preferences import GOAL, OBSTACLES, QUANTITIES, TEAM, Preference
from planning.pearl.roles import Dynamics, Repulsion, Role, Variant
from planning.pearl.trials import crowding

PULL = record(robot=INDEX, quantity=INDEX, source=INDEX, point=VECTOR, share=VECTOR)
POSITION, VELOCITY, SWING = range(3)  # places among the QUANTITIES
LEAST_CARE = 0.1  # the priority of a load's swing, if no preference names it


@dataclass(frozen=True)
class Robot:
    name: str
    dynamics: Dynamics
    radius: float = 0.0  # m, with its half of the safety margin


def applies_to(preference: Preference, robots: Sequence[Robot]) -> list[int]:
    """Unless they are listed: all that have the quantity, but for the target itself."""
    if preference.robots:
        listed = {name.lower() for name in preference.robots}
        return [row for row, robot in enumerate(robots) if robot.name.lower() in listed]
    return [
        row
        for row, robot in enumerate(robots)
        if robot.name.lower() != preference.word
        and (robot.dynamics.cable > 0 or not preference.on_load)
        and not (robot.dynamics.planar and preference.axes == "z")
    ]


def axes_of(preference: Preference, robot: Robot) -> Array:
    upright = "z" in preference.axes and not (preference.on_load or robot.dynamics.planar)
    return np.array(["x" in preference.axes, "y" in preference.axes, upright], float)


@kernel
def _subtract_anchors(
    pulls: Rows, sources: Array, anchors: Array, held: Array, views: Array
) -> None:
    anchors[:] = 0.0
    for index in range(len(pulls)):
        pull = pulls[index]
        for axis in range(3):
            target = sources[pull["source"], pull["quantity"], axis] + pull["point"][axis]
            anchors[pull["robot"], pull["quantity"], axis] += pull["share"][axis] * target
    for robot in range(len(views)):
        for quantity in range(4):
            for axis in range(3):
                own = sources[robot, quantity, axis]
                if quantity == POSITION and held[robot, axis] == 0.0:
                    anchors[robot, quantity, axis] = own
                views[robot, quantity, axis] = own - anchors[robot, quantity, axis]


def _as_array(states: Rows) -> Array:
    """[robot, field, axis], where the first fields are the QUANTITIES."""
    return states.view(float).reshape(len(states), -1, 3)


class PearlTeam:
    """`bodies` has each tracked body's radius, and some are `people`. Preferences come checked."""

    def __init__(
        self,
        robots: Sequence[Robot],
        preferences: Sequence[Preference],
        variant: Variant,
        step: float,
        bodies: Mapping[str, float] | None = None,
        obstacle_radius: float = 0.0,
        people: Sequence[str] = (),
    ) -> None:
        self.robots, count, bodies = robots, len(robots), bodies or {}
        self._rows = [np.array(applies_to(each, robots), np.int64) for each in preferences]
        self._preferences, self._obstacle_radius = preferences, obstacle_radius
        self._people = {name.lower() for name in people}
        # Sources: the robots, their goals, the tracked bodies, a mean for each preference, zero.
        self._first_body, self._first_mean = 2 * count, 2 * count + len(bodies)
        self._sources = np.zeros((self._first_mean + len(preferences) + 1, len(QUANTITIES), 3))
        self._named = {name.lower(): 2 * count + row for row, name in enumerate(bodies)}
        self._named |= {robot.name.lower(): row for row, robot in enumerate(robots)}
        self._radii = np.zeros(len(self._sources))
        self._radii[:count] = [robot.radius for robot in robots]
        self._radii[self._first_body : self._first_mean] = list(bodies.values())

        self._pulls, priorities = self._attractions(variant)
        self._held = np.ascontiguousarray(priorities[:, POSITION])
        self.anchors = np.zeros((count, len(QUANTITIES), 3))
        self._repelling = [n for n, each in enumerate(preferences) if each.repel]
        self._means = [
            n for n, each in enumerate(preferences) if each.attract and each.word == TEAM
        ]
        self._repulsions = {number: self._repulsion(number) for number in self._repelling}
        self.roles = [self._role(row, priorities[row], variant, step) for row in range(count)]
        self._views: Rows = np.zeros(count, STATE)
        columns = sum(each.nearest for each in self._repulsions.values())
        self._near: Rows = np.zeros((count, columns), NEAR)
        self._places = self._places_among_repellers()

    def _source(self, number: int, row: int) -> int:
        word = self._preferences[number].word
        if word == GOAL:
            return len(self.robots) + row
        return self._first_mean + number if word == TEAM else self._named[word] if word else -1

    def _attractions(self, variant: Variant) -> tuple[Rows, Array]:
        stated = np.array(list(self._stated_pulls()), PULL)
        priorities = np.zeros((len(self.robots), len(QUANTITIES), 3))
        np.add.at(priorities, (stated["robot"], stated["quantity"]), stated["share"])
        # With no preference for a velocity, it is measured against the position's anchor.
        implied = stated[stated["quantity"] == POSITION].copy()
        implied["share"] *= priorities[implied["robot"], VELOCITY] == 0
        implied["quantity"], implied["point"] = VELOCITY, 0.0
        pulls, totals = np.concatenate([stated, implied]), np.zeros_like(priorities)
        np.add.at(totals, (pulls["robot"], pulls["quantity"]), pulls["share"])
        pulls["share"] /= np.maximum(totals[pulls["robot"], pulls["quantity"]], 1e-12)
        for own, robot in zip(priorities, self.robots, strict=True):
            idle = (own.sum(axis=0) == 0) & (True, True, not robot.dynamics.planar)
            own[VELOCITY, idle] = 1.0  # with nothing to do, it stands still
            if robot.dynamics.cable and variant != "published" and not own[SWING:].any():
                own[SWING:, :2] = LEAST_CARE
        return pulls, priorities

    def _stated_pulls(self) -> Iterator[tuple[object, ...]]:
        for number, (each, rows) in enumerate(zip(self._preferences, self._rows, strict=True)):
            for row in rows if each.attract else ():
                share = each.priority * axes_of(each, self.robots[row])
                quantity = QUANTITIES.index(each.quantity)
                yield row, quantity, self._source(number, row), each.point, share

    def _repulsion(self, number: int) -> Repulsion:
        each, own = self._preferences[number], self._radii[self._rows[number]].max(initial=0.0)
        other = self._radii[self._named.get(each.word or "", -1)]
        other = {TEAM: own, OBSTACLES: self._obstacle_radius}.get(each.word or "", other)
        return Repulsion(
            quantity=each.quantity,
            contact=own + other if each.repel == "position" else 0.0,
            mutual=each.word == TEAM,
            **each.model_dump(include={"axes", "priority", "range", "foresight", "nearest"}),
        )

    def _role(self, row: int, priorities: Array, variant: Variant, step: float) -> Role:
        level, vertical = (
            {quantity: own for quantity, own in zip(QUANTITIES, column, strict=True) if own}
            for column in priorities.T[1:].tolist()
        )
        dynamics = self.robots[row].dynamics
        return Role(
            variant=variant,
            step=step,
            dynamics=dynamics.ideal() if variant == "published" else dynamics,
            level=level,
            vertical=vertical,
            repellers=tuple(self._repulsions[n] for n in self._repelling if row in self._rows[n]),
        )

    def _places_among_repellers(self) -> dict[int, Indices]:
        """For each repeller, which of its robots' own it is, counted from 1."""
        seen, places = np.zeros(len(self.robots), np.int64), {}
        for number in self._repelling:
            seen[self._rows[number]] += 1
            places[number] = seen[self._rows[number]].copy()
        return places

    def leeway(self) -> float:
        """How far from their anchors the repellers may keep robots that are at rest."""
        distances = [0.0]
        for number, each in self._repulsions.items():
            if each.quantity == "position":
                crowd = len(self._rows[number])
                distances.append(crowding(each, crowd) if each.mutual else each.range)
        return max(distances)

    def view(
        self,
        robots: Rows,
        goals: Array,
        bodies: Array | None = None,
        shapes: Rows | None = None,
        active: Mask | None = None,
    ) -> tuple[Rows, Rows]:
        """Each robot's errors and NEAR bodies, from its own STATE.

        `goals` and `bodies` are [row, position or velocity, axis].
        """
        sources, count = self._sources, len(robots)
        self._views[:] = robots
        views = _as_array(self._views)
        sources[:count], sources[count : 2 * count, :2] = views[:, : len(QUANTITIES)], goals
        if bodies is not None:
            sources[self._first_body : self._first_mean, :2] = bodies
        for number in self._means:
            rows = self._rows[number]
            flying = rows[active[rows]] if active is not None and active[rows].any() else rows
            sources[self._first_mean + number] = sources[flying].mean(axis=0)
        _subtract_anchors(self._pulls, sources, self.anchors, self._held, views)
        first = 0
        for number in self._repelling:
            self._find_near(number, first, shapes)
            first += self._preferences[number].nearest
        return self._views, self._near

    def _bodies(self, rows: Indices, preference: Preference) -> Rows:
        bodies: Rows = np.zeros(len(rows), BODY)
        bodies["value"] = self._sources[rows, QUANTITIES.index(preference.quantity)]
        if preference.repel == "position":
            bodies["velocity"], bodies["radius"] = self._sources[rows, VELOCITY], self._radii[rows]
        return bodies

    def _find_near(self, number: int, first: int, shapes: Rows | None) -> None:
        each, rows = self._preferences[number], self._rows[number]
        own, near, mutual = self._bodies(rows, each), self._near, each.word == TEAM
        if mutual:
            others = own[None]
        elif each.word == OBSTACLES:
            assert shapes is not None
            others = shapes_as_bodies(shapes, np.ascontiguousarray(own["value"]))
        else:
            named = np.array([self._source(number, row) for row in rows], np.int64)
            others = self._bodies(named, each)[:, None].copy()
            others["value"] += each.point
            if each.word in self._people and each.repel == "position":  # alike at every height
                others["value"][:, 0, 2] = own["value"][:, 2]
        find_nearest(near, rows, first, each.nearest, 1, own, others, mutual)
        near["repeller"][rows, first : first + each.nearest] *= self._places[number][:, None]
