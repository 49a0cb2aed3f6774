"""The settings of the `cooperative` task."""

from typing import Literal

import numpy as np

from flight.errors import Refusal
from flight.protocols import Behaviour
from missions.tasks.base import GoalTask, TaskContext


class CooperativeTask(GoalTask):
    kind: Literal["cooperative"] = "cooperative"

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        raise Refusal("the cooperative task is not built yet")
