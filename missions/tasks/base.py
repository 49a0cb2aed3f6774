"""What every kind of task is given, and what its settings have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from flight.geometry import Room
from flight.notes import Notes
from flight.protocols import Behaviour, Uplink
from flight.records import Array, Rows
from flight.safety.settings import SafetySettings
from flight.settings import Settings
from flight.vehicles import Rover, Vehicle
from missions.common.documents import Document, Place

Problem = tuple[Place, str]


@dataclass(frozen=True)
class TaskContext:
    vehicles: Sequence[Vehicle]
    fleet: Rows
    period: float  # s
    room: Room  # the task's own copy: the loop moves nothing in it
    safety: SafetySettings
    notes: Notes = field(default_factory=Notes)
    rovers: Sequence[Rover] = ()  # they are the last of the room's tracked bodies
    uplink: Uplink | None = None  # to other processes, if they fly some of the vehicles

    @property
    def names(self) -> list[str]:
        return [vehicle.name for vehicle in self.vehicles]

    @property
    def everyone(self) -> list[Vehicle | Rover]:
        return [*self.vehicles, *self.rovers]

    @property
    def goals(self) -> Array:
        return np.array([vehicle.goal for vehicle in self.vehicles], float)


class TaskSettings(Settings):
    timeout: Annotated[float, Field(gt=0, le=86_400)] = 30.0  # s from the task's start
    settle: Annotated[float, Field(ge=0, le=86_400)] = 3.0  # s in the task once it is done
    tolerance: Annotated[float, Field(ge=0.005, le=5)] = 0.05  # m
    speed: Annotated[float, Field(ge=0.05, le=10)] = 1.0  # m/s

    drives_rovers: ClassVar[bool] = False

    @classmethod
    def include_files(cls, document: Document, folder: Path) -> None:
        """Replace each name of a file in the unchecked mission with that file's content.

        It runs on the mission file, then again once `--set` has changed it.
        """
        for key in cls.model_fields.keys() & {"weights", "classifier"}:
            document.include(("task", key), folder)

    def problem(self, context: TaskContext) -> Problem | None:
        """Why this task cannot be flown. It is asked on every load, so it must be quick."""
        return None

    @abstractmethod
    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        """Train or plan what is needed. Nothing is armed yet, and a Refusal leaves it so."""


def missing_goal(context: TaskContext) -> Problem | None:
    for index, vehicle in enumerate(context.vehicles):
        if vehicle.goal is None:
            return ("vehicles", index, "goal"), "this task needs a goal for every vehicle"
    return None


def too_many(context: TaskContext, most: int) -> Problem | None:
    if (count := len(context.vehicles)) > most:
        return ("vehicles",), f"this task takes {most} vehicles at most, not {count}"
    return None


def height_outside(height: float | None, lowest: float, highest: float) -> Problem | None:
    if height is not None and not lowest - 1e-9 <= height <= highest + 1e-9:
        allowed = f"from {lowest:.3g} to {highest:.3g} for these vehicles in this arena"
        return ("task", "height"), f"must be {allowed}, not {height:g}"
    return None


class GoalTask(TaskSettings):
    def problem(self, context: TaskContext) -> Problem | None:
        return missing_goal(context)
