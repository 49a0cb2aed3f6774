"""The settings of the `goto` task."""

from typing import Literal

import numpy as np

from flight.protocols import Behaviour
from missions.tasks.base import GoalTask, TaskContext
from planning.detours import detours_in
from planning.goto import Goto


class GotoTask(GoalTask):
    kind: Literal["goto"] = "goto"

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        fleet, period = context.fleet, context.period
        detours = detours_in(context.names, fleet, context.room, context.safety, context.notes)
        return Goto(fleet, context.goals, period, self.speed, self.tolerance, detours)
