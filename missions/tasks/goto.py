"""The settings of the `goto` task."""

from typing import Literal

import numpy as np

from flight.protocols import Behaviour
from missions.tasks.base import GoalTask, TaskContext
from planning.goto import Goto


class GotoTask(GoalTask):
    kind: Literal["goto"] = "goto"

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        return Goto(context.fleet, context.goals, context.period, self.speed, self.tolerance)
