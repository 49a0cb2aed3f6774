"""The settings of the `dodge` task."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from missions.tasks.base import Problem, TaskContext, missing_goal
from missions.tasks.pearl import PearlTask
from planning.pearl.preferences import Preference, attract, repel

LEVEL_PRIORITY = 0.05  # so that it leaves its line readily


class DodgeTask(PearlTask):
    kind: Literal["dodge"] = "dodge"
    foresight: Annotated[float, Field(ge=0, le=10)] = 1.5  # s; the paper has none
    samples: Annotated[int, Field(ge=6, le=10_000)] = 100
    tolerance: Annotated[float, Field(ge=0.005, le=5)] = 0.1  # m

    def problem(self, context: TaskContext) -> Problem | None:
        return missing_goal(context) or super().problem(context)

    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        names = tuple(context.names)
        avoiding = {"robots": names, "axes": "xy", "foresight": self.foresight}
        preferences = [
            attract("position", robots=names, axes="xy", priority=LEVEL_PRIORITY),
            attract("position", robots=names, axes="z"),
            repel("position", "obstacles", **avoiding),
        ]
        return [
            preferences + [repel("position", "team", range=0.15, **avoiding)] * (len(names) > 1)
        ]
