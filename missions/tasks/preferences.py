"""The settings of the `preferences` task: a user's own attractors and repellers."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from missions.tasks.base import Problem, TaskContext
from missions.tasks.pearl import PearlTask, robots_of
from planning.pearl.contradictions import contradictions
from planning.pearl.preferences import Preference
from planning.pearl.team import applies_to, axes_of


class PreferencesTask(PearlTask):
    kind: Literal["preferences"] = "preferences"
    preferences: Annotated[tuple[Preference, ...], Field(min_length=1, max_length=200)]

    drives_rovers: ClassVar[bool] = True

    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        return [self.preferences]

    def problem(self, context: TaskContext) -> Problem | None:
        robots, tracked = robots_of(context), context.room.tracked
        goals = [each.goal for each in context.everyone]
        bodies = [each.name for each in tracked[: len(tracked) - len(context.rovers)]]
        if found := next(contradictions(self.preferences, robots, goals, bodies), None):
            return ("task", "preferences", found[0]), found[1]
        low, high = context.room.bounds
        for number, each in enumerate(self.preferences):
            if each.attract == "position" and each.word is None:
                axes = sum(axes_of(each, robots[row]) for row in applies_to(each, robots))
                if np.any(axes * ((each.point <= low) | (each.point >= high))):
                    return ("task", "preferences", number, "target"), "is not inside the arena"
        return super().problem(context)
