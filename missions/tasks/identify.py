"""The settings of the `identify` task."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flight.geometry import nearest_obstacle
from flight.protocols import Behaviour
from missions.tasks.base import Problem, TaskContext, TaskSettings, missing_goal
from planning.goto import Goto
from planning.probe import REACH, Probe

APPROACH = 5.0  # s, the least that a timeout must leave for reaching the goal


class IdentifyTask(TaskSettings):
    kind: Literal["identify"] = "identify"
    duration: Annotated[float, Field(ge=8, le=300)] = 20.0  # s of weaving
    size: Annotated[float, Field(ge=0.2, le=1.5)] = 1.0  # of the weave, which reaches 0.3 m at 1
    timeout: Annotated[float, Field(gt=0, le=86_400)] = 60.0
    settle: Annotated[float, Field(ge=0, le=86_400)] = 1.0
    tolerance: Annotated[float, Field(ge=0.005, le=0.2)] = 0.1
    speed: Annotated[float, Field(ge=0.05, le=10)] = 0.5

    def problem(self, context: TaskContext) -> Problem | None:
        if self.timeout < self.duration + APPROACH:
            return ("task", "timeout"), f"must be {APPROACH:g} s more than task.duration"
        return missing_goal(context) or self._lack_of_room(context)

    def _lack_of_room(self, context: TaskContext) -> Problem | None:
        (low, high), shapes, goals = context.room.bounds, context.room.lasting(), context.goals
        reach, margin = REACH * self.size, context.safety.margin
        sweeps = math.sqrt(2) * reach + context.fleet["radius"]
        for index, (goal, row) in enumerate(zip(goals, context.fleet, strict=True)):
            radius, hanging = row["radius"], row["cable"] + row["load_radius"]
            to_walls = min(
                *(goal - low - (radius, radius, hanging)), *(high - goal - (radius, radius, 0.0))
            )
            to_others = np.hypot(*(goals[:index] - goal)[:, :2].T) - sweeps[:index]
            gaps = {
                "the arena's edge": to_walls - reach,
                "an obstacle": nearest_obstacle(shapes, tuple(goal), hanging)[0] - sweeps[index],
                "another vehicle": to_others.min(initial=math.inf) - sweeps[index],
            }
            for what, gap in gaps.items():
                if gap < margin:
                    cause = f"the weave about it comes {margin - gap:.2f} m too near {what}"
                    return ("vehicles", index, "goal"), f"{cause}; move it, or lower task.size"
        return None

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        fleet, goals, period = context.fleet, context.goals, context.period
        approach = Goto(fleet, goals, period, self.speed, self.tolerance)
        return Probe(approach, fleet, goals, period, self.size, self.duration, context.notes)
