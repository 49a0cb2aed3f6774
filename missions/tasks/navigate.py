"""The settings of the `navigate` task."""

from typing import Literal

import numpy as np

from flight.errors import Refusal
from flight.protocols import Behaviour
from missions.tasks.base import GoalTask, TaskContext


class NavigateTask(GoalTask):
    kind: Literal["navigate"] = "navigate"

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        raise Refusal("the navigate task is not built yet")
