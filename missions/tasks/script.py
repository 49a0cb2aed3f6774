"""The task of a mission that a script flies. Its settings are the defaults of each order."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from flight.errors import Refusal
from flight.protocols import Behaviour
from missions.tasks.base import TaskContext, TaskSettings


class ScriptTask(TaskSettings):
    kind: Literal["script"] = "script"
    settle: Annotated[float, Field(ge=0, le=86_400)] = 0.0

    drives_rovers: ClassVar[bool] = True

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        raise Refusal("task.kind: a script gives this mission its tasks; use volary fly SCRIPT.py")
