"""Checks the routes of a `trajectory` task that are its loads'."""

import math
from collections.abc import Sequence

import numpy as np

from flight.records import Row
from flight.safety.settings import SafetySettings
from missions.tasks.base import TaskContext
from planning.hybrid.airspace import Airspace
from planning.hybrid.minimum_snap import Infeasible
from planning.polynomials import Trajectory
from planning.slung.checks import Checked, beyond_limits, short_of_room
from planning.slung.course import STEP, LoadCourse
from planning.slung.flatness import flown_by
from planning.slung.space import Space

SLOWEST = 100.0  # times as long


def slowing_needed(route: Trajectory, vehicle: Row, safety: SafetySettings) -> tuple[str, float]:
    """The limit that it passes, if any, and how many times as long it must then take."""

    def beyond(factor: float) -> str:
        return beyond_limits(
            vehicle, safety, flown_by(vehicle, LoadCourse.of(route.stretched(factor)).motions)
        )

    if not (cause := beyond(1.0)):
        return "", 1.0
    too_little, enough = 1.0, 1.25
    while enough < SLOWEST and beyond(enough):
        too_little, enough = enough, 2.0 * enough
    for _ in range(5):
        middle = math.sqrt(too_little * enough)
        too_little, enough = (middle, enough) if beyond(middle) else (too_little, middle)
    return cause, math.ceil(100 * enough) / 100


def checked_route(route: Trajectory, vehicle: Row, context: TaskContext) -> Checked:
    """Raises Infeasible."""
    course, safety = LoadCourse.of(route), context.safety
    cause, factor = slowing_needed(route, vehicle, safety)
    if cause:
        raise Infeasible(f"{cause}; multiply timescale by {factor:g} or more")
    plan = Checked.of(course, vehicle, space := Space.of(context.room, vehicle, safety.margin))
    if (gap := plan.gaps.min()) < safety.margin - 1e-6:
        how = f"come within {gap:.2f} m of" if gap > 0 else "meet"
        raise Infeasible(
            f"{STEP * plan.gaps.argmin():.1f} s into the trajectory, vehicle, cable and load {how} "
            f"{plan.tightest}; safety.margin is {safety.margin:g} m"
        )
    if (lack := short_of_room(vehicle, space, plan.flown, course.points)) > 1e-6:
        raise Infeasible(f"to stop in, the arena must reach {lack + 0.005:.2f} m farther at a side")
    return plan


def check_apart(team: Sequence[Trajectory], plans: Sequence[Checked], context: TaskContext) -> None:
    """Each vehicle is taken to be anywhere that its widest swing could put it."""
    fleet = context.fleet.copy()
    for row, plan in zip(fleet, plans, strict=True):
        aside = (plan.flown["position"] - plan.course.points)[:, :2]
        row["radius"] += np.linalg.norm(aside, axis=1).max()
    airspace = Airspace(context.names, fleet, context.room, context.safety.margin)
    if conflict := airspace.meeting(team):
        raise Infeasible(f"task: {conflict.t:.1f} s into the trajectory, {conflict.words}")
