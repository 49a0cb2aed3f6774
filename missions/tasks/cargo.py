"""The settings of the `cargo` task."""

from collections.abc import Sequence
from typing import Literal

from missions.tasks.base import Problem, TaskContext, missing_goal
from missions.tasks.pearl import PearlTask
from planning.pearl.preferences import CARGO, Preference
from planning.pearl.printed import printed
from planning.pearl.roles import Role, Skill


class CargoTask(PearlTask):
    kind: Literal["cargo"] = "cargo"

    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        flying = {"robots": tuple(context.names)}
        return [[preference.model_copy(update=flying) for preference in CARGO]]

    def problem(self, context: TaskContext) -> Problem | None:
        for index, vehicle in enumerate(context.vehicles):
            if vehicle.load is None:
                return ("vehicles", index, "load"), "the cargo task needs a load on every vehicle"
        return missing_goal(context) or super().problem(context)

    def skill(self, role: Role, names: Sequence[str]) -> Skill:
        if role.published and not self.weights:
            return printed("cargo", role)
        return super().skill(role, names)
