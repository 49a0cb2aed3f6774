"""The settings of the `cooperative` task."""

from contextlib import suppress
from typing import Literal

import numpy as np

from flight.errors import Refusal
from flight.protocols import Behaviour
from missions.tasks.base import GoalTask, Problem, TaskContext, height_outside, too_many
from missions.tasks.planned import ROUTED, PlannedTask
from planning.cooperative.behaviour import Cooperative
from planning.cooperative.dispatch import Dispatcher
from planning.cooperative.layout import height_range, lay_out
from planning.cooperative.planner import Scheme
from planning.cooperative.scene import MAX_VEHICLES, TURN_RADIUS
from planning.polynomials import Trajectory


class _Routed(PlannedTask):
    def plan(self, context: TaskContext) -> list[Trajectory]:
        return self.routed(context)


class CooperativeTask(GoalTask):
    kind: Literal["cooperative"] = "cooperative"
    scheme: Scheme = "learned"
    height: float | None = None  # m; the goals' mean if unset

    def problem(self, context: TaskContext) -> Problem | None:
        heights = height_range(context.fleet, context.room, context.safety)
        return (
            too_many(context, MAX_VEHICLES)
            or height_outside(self.height, *heights)
            or super().problem(context)
        )

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        fleet, room, notes = context.fleet, context.room, context.notes
        found = lay_out(
            context.vehicles, fleet, room, context.safety, self.speed, self.height, self.scheme, rng
        )
        if isinstance(found, str):
            return self._routed(context, rng, found)
        layout, plan = found
        scale = layout.scale
        if (duration := plan.states["flown"].max() / scale.speed) > self.timeout:
            with suppress(Refusal):
                return self._routed(context, rng, f"the scheme's takes {duration:.0f} s")
            raise Refusal(
                f"task.timeout: is {self.timeout:g} s, but the plan takes {duration:.1f} s "
                f"at {scale.speed:.2g} m/s"
            )
        notes.figures["height"] = round(layout.floor.height, 3)
        notes.figures["speed"] = round(scale.speed, 3)
        notes.figures["turn_radius"] = round(TURN_RADIUS * scale.stride, 3)
        if scale.speed < self.speed:
            notes.event("slowed", None, f"planned at {scale.speed:.2g} m/s, not {self.speed:g}")
        if plan.scheme != self.scheme:
            notes.event("fallback", None, f"scheme {plan.scheme}, as {self.scheme} found no plan")
        dispatcher = Dispatcher(layout, plan, self.scheme, context.names, room, notes, rng)
        return Cooperative(
            fleet, context.goals, layout, dispatcher, context.period, self.speed, self.tolerance
        )

    def _routed(self, context: TaskContext, rng: np.random.Generator, cause: str) -> Behaviour:
        task = _Routed(**self.model_dump(exclude={"kind", "scheme"}))
        if problem := task.problem(context):
            raise Refusal(f"task: {cause}, and {problem[1]} on any other plan")
        behaviour = task.behaviour(context, rng)
        context.notes.event("fallback", None, f"{ROUTED} {cause}")
        return behaviour
