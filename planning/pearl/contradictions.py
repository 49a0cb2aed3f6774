"""Preferences that name nothing, or that no flight can satisfy together."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np

from flight.records import Array
from planning.pearl.preferences import GOAL, MOST_REPELLERS, OBSTACLES, TEAM, Preference
from planning.pearl.team import Robot, applies_to, axes_of

Found = Iterator[tuple[int, str]]  # the place of a preference in its list, and what is wrong

SAME = 0.05  # m, m/s or rad between targets that count as one


def contradictions(
    preferences: Sequence[Preference],
    robots: Sequence[Robot],
    goals: Sequence[Sequence[float] | None],
    bodies: Collection[str],
) -> Found:
    """Each check may count on those before it having passed."""
    for number, preference in enumerate(preferences):
        for cause in _misnamed(preference, robots, goals, bodies):
            yield number, cause
    applying = [set(applies_to(preference, robots)) for preference in preferences]
    for row, robot in enumerate(robots):
        own = [number for number, rows in enumerate(applying) if row in rows]
        repellers = [number for number in own if preferences[number].repel]
        if len(repellers) > MOST_REPELLERS:
            yield repellers[-1], f"{robot.name} has more than {MOST_REPELLERS} repellers"
        for earlier, later in combinations(own, 2):
            if clash := _clash(preferences[earlier], preferences[later], robot, goals[row]):
                yield later, f"contradicts preferences[{earlier}]: {robot.name} {clash}"
    yield from _mutual_clashes(preferences, robots, applying)


def _misnamed(
    preference: Preference,
    robots: Sequence[Robot],
    goals: Sequence[Sequence[float] | None],
    bodies: Collection[str],
) -> Iterator[str]:
    names = [robot.name.lower() for robot in robots]
    for name in preference.robots or ():
        if name.lower() not in names:
            yield f"no robot is named {name}; use {', '.join(names[:20])}"
    known = [GOAL, TEAM, OBSTACLES, *names, *(body.lower() for body in bodies)]
    if preference.word and preference.word not in known:
        yield f"nothing is named {preference.target}; use a point, or {', '.join(known[:20])}"
    if preference.word and known.count(preference.word) > 1:
        yield f"{preference.word} is a word for a target, so give the robot or body another name"
    rows = applies_to(preference, robots)
    if not rows:
        yield "it applies to no robot" + (": none has a load" if preference.on_load else "")
    if preference.word == TEAM and len(rows) < 2:
        yield "a team needs two robots or more"
    if preference.repel and preference.word in (TEAM, OBSTACLES) and any(preference.offset):
        yield f"a repeller from {preference.word} takes no offset"
    for row in rows:
        robot = robots[row]
        if preference.on_load and not robot.dynamics.cable:
            yield f"{robot.name} has no load to swing"
        if not axes_of(preference, robot).any():
            yield f"{robot.name} stays on the floor, so it has no z"
        if preference.word == robot.name.lower():
            yield f"{robot.name} cannot be its own target"
        if preference.word == GOAL and preference.quantity == "position" and goals[row] is None:
            yield f"{robot.name} has no goal; give it one, or give this preference a target"
    if preference.attract and preference.on_load and any(preference.point):
        yield "a load cannot be held at an angle without accelerating for ever"


def _target(preference: Preference, goal: Sequence[float] | None) -> tuple[str | None, Array]:
    """What the target moves with, and where it is from that."""
    point = np.array(preference.point)
    if preference.word != GOAL:
        return preference.word, point
    return None, point + np.array(goal if goal and preference.quantity == "position" else 0.0)


def _clash(
    first: Preference, second: Preference, robot: Robot, goal: Sequence[float] | None
) -> str | None:
    axes = axes_of(first, robot) * axes_of(second, robot)
    (first_base, first_at), (second_base, second_at) = _target(first, goal), _target(second, goal)
    if not axes.any() or first_base != second_base or (first.repel and second.repel):
        return None
    if (
        first.attract
        and second.attract
        and {first.attract, second.attract} == {"position", "velocity"}
    ):
        moving = first_at if first.attract == "velocity" else second_at
        return "cannot stay at a target and move from it" if (axes * moving).any() else None
    if first.quantity != second.quantity:
        return None
    apart = math.hypot(*axes * (first_at - second_at))
    if first.attract and second.attract:
        return f"is drawn to two targets {apart:.2f} apart" if apart > SAME else None
    repeller, attractor = (first, second) if first.repel else (second, first)
    covered = (axes_of(repeller, robot) <= axes_of(attractor, robot)).all()
    if first_base != TEAM and covered and apart < repeller.range:
        return f"is drawn to a {first.quantity} that it is repelled from"
    return None


def _mutual_clashes(
    preferences: Sequence[Preference], robots: Sequence[Robot], applying: Sequence[set[int]]
) -> Found:
    """Offsets between robots must add up: there must be positions that meet them all."""
    rows = {robot.name.lower(): row for row, robot in enumerate(robots)}
    for axis in range(3):
        group, place = list(range(len(robots))), np.zeros(len(robots))
        for number, each in enumerate(preferences):
            other = rows.get(each.word or "") if each.attract == "position" else None
            for row in applying[number] if other is not None else ():
                if other is None or not axes_of(each, robots[row])[axis]:
                    continue
                shift = place[other] + each.point[axis] - place[row]
                if group[row] == group[other] and abs(shift) > SAME:
                    yield number, f"the offsets between robots do not add up in {'xyz'[axis]}"
                moved = np.equal(group, group[row])
                place[moved] += shift
                group = np.where(moved, group[other], group).tolist()
