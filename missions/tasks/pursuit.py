"""The settings of the `pursuit` task."""

from collections.abc import Sequence
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field

from flight.geometry import Person, Tracked
from flight.settings import Name
from missions.tasks.base import Problem, TaskContext
from missions.tasks.pearl import PearlTask
from planning.pearl.guides import Guide, Path, Prey
from planning.pearl.preferences import GOAL, Preference, attract, repel

LEVEL_PRIORITY = 0.05  # so that the crowd's pressure stays gentle
SPACING_RANGE = 0.15  # m
LEAST_HEIGHT = 1.0  # m under the pursuers and their loads
SLACK = 0.1  # m beyond what the separation filter keeps


class PursuitTask(PearlTask):
    kind: Literal["pursuit"] = "pursuit"
    prey: Name = "lemniscate"  # a path, or a tracked body
    prey_speed: Annotated[float, Field(ge=0.01, le=10)] = 0.5  # m/s, along a path
    size: Annotated[float, Field(ge=0.1, le=1000)] | None = None  # m from a path's middle
    height: Annotated[float, Field(gt=0, le=1000)] | None = None  # m above a body or the floor
    settle: Annotated[float, Field(ge=0, le=86_400)] = 10.0  # s of chase once it is caught
    samples: Annotated[int, Field(ge=6, le=10_000)] = 6

    def _body(self, context: TaskContext) -> Tracked | None:
        return next((t for t in context.room.tracked if t.name.lower() == self.prey.lower()), None)

    def _lowest(self, context: TaskContext) -> float:
        fleet, body = context.fleet, self._body(context)
        lowest = (fleet["cable"] + fleet["load_radius"]).max() + context.safety.margin + SLACK
        return lowest + (body.radius + fleet["radius"].max() if body else 0.0)

    def _height(self, context: TaskContext) -> float:
        over_floor = LEAST_HEIGHT + context.fleet["cable"].max()
        return self.height or (self._lowest(context) if self._body(context) else over_floor)

    def _largest(self, context: TaskContext) -> float:
        """The largest path that leaves room for the crowd."""
        half = 0.5 * np.ptp(context.room.bounds[:, :2], axis=0).min()
        spacing = 2 * context.fleet["radius"].max() + context.safety.margin + SPACING_RANGE
        return half - spacing * (0.5 + 0.6 * np.sqrt(len(context.fleet) - 1))

    def problem(self, context: TaskContext) -> Problem | None:
        body, paths = self._body(context), get_args(Path)
        if not body and self.prey.lower() not in paths:
            return ("task", "prey"), f"is no tracked obstacle, nor one of {', '.join(paths)}"
        if isinstance(body, Person):
            return ("task", "prey"), f"{body.name} is a person, and nothing flies over one"
        if (height := self._height(context)) < (lowest := self._lowest(context)) - 1e-9:
            return ("task", "height"), f"must be {lowest:.2f} m or more, for loads and margins"
        base = body.start[2] if body else context.room.floor
        if base + height > context.room.bounds[1, 2] - context.safety.margin - 0.02:
            return ("arena",), f"too low to pursue at a height of {height:.2f} m"
        if not body and (self.size or 0.1) > (largest := self._largest(context)):
            cause = f"the arena has room for {max(largest, 0):.2f} m, with these pursuers"
            return ("task", "size"), cause
        if not body and self.prey_speed >= (fastest := context.safety.max_speed):
            return ("task", "prey_speed"), f"must be below safety.max_speed, which is {fastest:g}"
        return super().problem(context)

    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        body, names = self._body(context), tuple(context.names)
        prey, above = (body.name, self._height(context)) if body else (GOAL, 0.0)
        preferences = [
            attract("position", prey, robots=names, axes="xy", priority=LEVEL_PRIORITY),
            attract("position", prey, robots=names, axes="z", offset=(0.0, 0.0, above)),
            attract("velocity", prey, robots=names),
        ]
        apart = repel("position", "team", robots=names, axes="xy", range=SPACING_RANGE)
        return [preferences + [apart] * (len(names) > 1)]

    def guide(self, context: TaskContext, rng: np.random.Generator) -> Guide:
        if self._body(context):
            return super().guide(context, rng)
        centre = context.room.bounds.mean(axis=0)
        centre[2] = context.room.floor + self._height(context)
        size, duration = self.size or self._largest(context), self.timeout + self.settle
        path = next(each for each in get_args(Path) if each == self.prey.lower())
        return Prey(path, centre, size, self.prey_speed, duration, rng)
