"""The `task` section of a mission: each kind's settings, and the behaviour that flies it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flight.goto import Goto
from flight.protocols import Behaviour
from flight.records import Array, Rows
from flight.settings import Settings
from flight.vehicles import Vehicle
from missions.documents import Place
from planning.pearl.cargo import Cargo
from planning.pearl.cargo_policy import (
    CargoDynamics,
    CargoPolicy,
    Variant,
    printed_policy,
    train_cargo,
)

Problem = tuple[Place, str]


@dataclass(frozen=True)
class TaskContext:
    vehicles: Sequence[Vehicle]
    fleet: Rows
    period: float

    @property
    def goals(self) -> Array:
        return np.array([vehicle.goal for vehicle in self.vehicles], float)


class _GoalTask(Settings):
    timeout: Annotated[float, Field(gt=0, le=86_400)] = 30.0  # s from the task's start
    settle: Annotated[float, Field(ge=0, le=86_400)] = 3.0  # s in the task once it is done
    tolerance: Annotated[float, Field(ge=0.005, le=5)] = 0.05  # m
    speed: Annotated[float, Field(ge=0.05, le=10)] = 1.0  # m/s

    def problem(self, context: TaskContext) -> Problem | None:
        for index, vehicle in enumerate(context.vehicles):
            if vehicle.goal is None:
                return ("vehicles", index, "goal"), "this task needs a goal for every vehicle"
        return None


class GotoTask(_GoalTask):
    kind: Literal["goto"] = "goto"

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        return Goto(context.fleet, context.goals, context.period, self.speed, self.tolerance)


class CargoTask(_GoalTask):
    kind: Literal["cargo"] = "cargo"
    policy: Literal["lsapa", "das"] = "lsapa"
    variant: Variant = "lag-aware"
    samples: Annotated[int, Field(ge=6, le=10_000)] = 300  # for each axis
    max_acceleration: Annotated[float, Field(ge=0.5, le=10)] = 3.0  # m/s^2 on each axis
    weights: CargoPolicy | None = None  # trained before arming if unset

    def dynamics(self, context: TaskContext) -> list[CargoDynamics]:
        return [CargoDynamics.of(row, context.period, self.variant) for row in context.fleet]

    def problem(self, context: TaskContext) -> Problem | None:
        for index, vehicle in enumerate(context.vehicles):
            if vehicle.load is None:
                return ("vehicles", index, "load"), "the cargo task needs a load on every vehicle"
        return self._misfit(context) or super().problem(context)

    def _misfit(self, context: TaskContext) -> Problem | None:
        if self.weights is None:
            return None
        if self.weights.variant != self.variant:
            return ("task", "variant"), f"the weights are for variant {self.weights.variant}"
        for vehicle, dynamics in zip(context.vehicles, self.dynamics(context), strict=True):
            for name, needed in dynamics:
                trained = getattr(self.weights.dynamics, name)
                if not math.isclose(trained, needed, rel_tol=0.1):
                    return ("task", "weights"), (
                        f"trained for {name} {trained:g}, but vehicle {vehicle.name} has "
                        f"{needed:g}; train again, or leave `weights` out"
                    )
        return None

    def _policy(self, dynamics: CargoDynamics) -> CargoPolicy:
        if self.weights:
            return self.weights
        published = self.variant == "published"
        return printed_policy(dynamics) if published else train_cargo(dynamics, self.variant)

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        needed = self.dynamics(context)
        policies = {dynamics: self._policy(dynamics) for dynamics in set(needed)}
        return Cargo(
            context.fleet,
            context.goals,
            [policies[dynamics] for dynamics in needed],
            context.period,
            rng,
            method=self.policy,
            samples=self.samples,
            max_acceleration=self.max_acceleration,
            speed=self.speed,
            tolerance=self.tolerance,
        )


# A new kind of task is registered by adding it here.
Task = Annotated[GotoTask | CargoTask, Field(discriminator="kind")]
