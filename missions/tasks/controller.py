"""The settings of the `controller` task: a user's own class."""

from importlib.metadata import entry_points
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flight.errors import Refusal, describe_error
from flight.protocols import Behaviour
from missions.tasks.base import Problem, TaskContext, TaskSettings
from missions.tasks.user_controller import Controller, ControllerBehaviour, check_controller

ENTRY_POINTS = "volary.controllers"

# A file's values are text, so the first of these that fits is taken.
Option = Annotated[int | float | bool | tuple[float, ...] | str, Field(union_mode="left_to_right")]


class ControllerTask(TaskSettings):
    kind: Literal["controller"] = "controller"
    name: str | None = None  # an installed entry point, so that a file can run no code of its own
    options: dict[str, Option] = Field(default_factory=dict)  # the class's keyword arguments
    duration: Annotated[float, Field(gt=0, le=86_400)] | None = None  # s; to the goals if unset

    def problem(self, context: TaskContext) -> Problem | None:
        if self.duration is None and not all(vehicle.goal for vehicle in context.vehicles):
            return ("task",), "a controller needs a `duration`, or a goal for every vehicle"
        if self.duration and self.duration >= self.timeout:
            return ("task", "duration"), f"must be less than task.timeout, {self.timeout:g} s"
        if self.name and self.name not in (known := entry_points(group=ENTRY_POINTS).names):
            installed = ", ".join(sorted(known)) or "none"
            cause = f"no entry point {self.name} in the group {ENTRY_POINTS}; it has {installed}"
            return ("task", "name"), cause
        return None

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        if not self.name:
            raise Refusal(f"task.name: is required, and names an entry point in {ENTRY_POINTS}")
        try:
            controller = entry_points(group=ENTRY_POINTS)[self.name].load()(**self.options)
        except Exception as error:
            raise Refusal(f"task.name: {self.name} failed: {describe_error(error)}") from error
        return self.flown_by(controller, context)

    def flown_by(self, controller: Controller, context: TaskContext) -> Behaviour:
        check_controller(controller)
        tracked = [body.name for body in context.room.tracked]
        parts = (context.period, self.duration, self.tolerance)
        return ControllerBehaviour(controller, context.vehicles, tracked, *parts)
