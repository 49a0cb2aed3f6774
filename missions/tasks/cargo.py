"""The settings of the `cargo` task."""

import math
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flight.protocols import Behaviour
from missions.documents import Document
from missions.tasks.base import GoalTask, Problem, TaskContext
from planning.pearl.cargo import Cargo
from planning.pearl.cargo_policy import (
    CargoDynamics,
    CargoPolicy,
    Variant,
    printed_policy,
    train_cargo,
)


class CargoTask(GoalTask):
    kind: Literal["cargo"] = "cargo"
    policy: Literal["lsapa", "das"] = "lsapa"
    variant: Variant = "lag-aware"
    samples: Annotated[int, Field(ge=6, le=10_000)] = 300  # for each axis
    max_acceleration: Annotated[float, Field(ge=0.5, le=10)] = 3.0  # m/s^2 on each axis
    weights: CargoPolicy | None = None  # trained before arming if unset

    @classmethod
    def include_files(cls, document: Document, folder: Path) -> None:
        document.include(("task", "weights"), folder)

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
