"""The settings of the `hybrid` task."""

from typing import Literal

import numpy as np

from flight.errors import Refusal
from flight.protocols import Behaviour
from missions.tasks.base import GoalTask, TaskContext


class HybridTask(GoalTask):
    kind: Literal["hybrid"] = "hybrid"

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        raise Refusal("the hybrid task is not built yet")
