"""What the tasks share that plan whole trajectories before arming, and then follow them."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from flight.errors import Refusal
from flight.protocols import Behaviour
from flight.records import Array
from flight.settings import Coordinate
from flight.vehicles import take_off_heights
from missions.tasks.base import Problem, TaskContext, TaskSettings
from planning.hybrid.airspace import Airspace
from planning.hybrid.follower import Follower
from planning.hybrid.routed import routed_team
from planning.hybrid.timing import Limits
from planning.polynomials import Trajectory

USED_SHARE = 0.9  # of each limit of the filter or the airframe; tracking needs the rest
LADEN_ACCELERATION = 1.0  # m/s^2, which swings a load by 6 degrees
ROUTED = "the plan is navigate's, since"
SETTLING = 2.5  # s to come to rest at the first point, and to be judged done at the last


class PlannedTask(TaskSettings):
    acceleration: Annotated[float, Field(ge=0.05, le=10)] = 1.5  # m/s^2
    height: Coordinate | None = None  # m

    @abstractmethod
    def plan(self, context: TaskContext) -> list[Trajectory]:
        """One for each vehicle, checked jointly. Raises a Refusal if there is none."""

    def yaw(self, name: str) -> Trajectory | None:
        """That vehicle's, on one axis and on the plan's clock, if the plan gives it one."""
        return None

    def problem(self, context: TaskContext) -> Problem | None:
        for index, vehicle in enumerate(context.vehicles):
            if vehicle.pole:
                return ("vehicles", index, "pole"), "this task does not balance a pole"
        return super().problem(context)

    def limits(self, context: TaskContext) -> Limits:
        """For the trajectories whose timing is ours to choose."""
        fleet, safety = context.fleet, context.safety
        able = min(safety.max_acceleration, fleet["max_up"].min(), fleet["max_horizontal"].min())
        laden = LADEN_ACCELERATION if fleet["has_load"].any() else np.inf
        return {
            1: min(self.speed, USED_SHARE * safety.max_speed),
            2: float(min(self.acceleration, USED_SHARE * able, laden)),
        }

    def routed(self, context: TaskContext) -> list[Trajectory]:
        """To the goals by `navigate`'s planners. Raises a Refusal if they find no way."""
        ends = (hovering_starts(context), context.goals)
        return routed_team(airspace_of(context), *ends, self.height, self.limits(context))

    def time_needed(self, context: TaskContext, team: list[Trajectory]) -> float:
        way = np.linalg.norm([each(0.0) for each in team] - hovering_starts(context), axis=1).max()
        return way / self.limits(context)[1] + max(each.duration for each in team) + SETTLING

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        return self.follower(context, self.plan(context), Follower)

    def follower(
        self, context: TaskContext, team: list[Trajectory], kind: Callable[..., Follower]
    ) -> Follower:
        fleet, notes = context.fleet, context.notes
        speed, duration = self.limits(context)[1], max(each.duration for each in team)
        if (needed := self.time_needed(context, team)) > self.timeout:
            raise Refusal(
                f"task.timeout: is {self.timeout:g} s, and this plan takes about {needed:.0f} s "
                "with the way to its first point; raise it"
            )
        notes.figures["planned_time"] = round(duration, 2)
        parts = (context.names, fleet, context.period, speed, self.tolerance, notes)
        yaws = {row: yaw for row, name in enumerate(context.names) if (yaw := self.yaw(name))}
        return kind(team, yaws, *parts)


def hovering_starts(context: TaskContext) -> Array:
    """Where the vehicles are after take-off."""
    starts = np.array([vehicle.start for vehicle in context.vehicles], float)
    ceiling = context.room.bounds[1, 2] - context.safety.margin - 0.05
    starts[:, 2] = take_off_heights(context.fleet, context.room, starts).clip(None, ceiling)
    return starts


def airspace_of(context: TaskContext) -> Airspace:
    return Airspace(context.names, context.fleet, context.room, context.safety.margin)
