"""The settings of the `trajectory` task."""

from typing import Literal

import numpy as np

from flight.errors import Refusal
from flight.protocols import Behaviour
from missions.tasks.base import GoalTask, TaskContext


class TrajectoryTask(GoalTask):
    kind: Literal["trajectory"] = "trajectory"

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        raise Refusal("the trajectory task is not built yet")
