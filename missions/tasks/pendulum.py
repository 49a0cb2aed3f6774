"""The settings of the `pendulum` task."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flight.protocols import Behaviour
from flight.vehicles import TAKEOFF_HEIGHT
from missions.tasks.base import Problem, TaskContext
from missions.tasks.pearl import PearlTask
from planning.pearl.guides import FixedGoals, Guide
from planning.pearl.pendulum import RAISE, SLOW_DOWN, Pendulum
from planning.pearl.preferences import Preference


class PendulumTask(PearlTask):
    kind: Literal["pendulum"] = "pendulum"
    max_acceleration: Annotated[float, Field(ge=0.5, le=10)] = 7.0  # m/s^2; drag takes its share
    tolerance: Annotated[float, Field(ge=0.005, le=5)] = 0.25  # m

    def problem(self, context: TaskContext) -> Problem | None:
        for index, vehicle in enumerate(context.vehicles):
            if vehicle.pole is None:
                cause = "the pendulum task needs a pole on every vehicle"
                return ("vehicles", index, "pole"), cause
        return super().problem(context)

    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        return [RAISE, SLOW_DOWN]

    def guide(self, context: TaskContext, rng: np.random.Generator) -> Guide:
        hover = context.room.floor + TAKEOFF_HEIGHT
        return FixedGoals(np.array([v.goal or (*v.start[:2], hover) for v in context.vehicles]))

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        raising, slowing = self.behaviours(context, rng)
        return Pendulum(raising, slowing, context.names, context.notes)
