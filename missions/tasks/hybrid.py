"""The settings of the `hybrid` task."""

from contextlib import suppress
from typing import Literal

import numpy as np

from missions.tasks.base import GoalTask, Problem, TaskContext, height_outside, too_many
from missions.tasks.planned import ROUTED, PlannedTask, airspace_of
from planning.hybrid.minimum_snap import Infeasible
from planning.hybrid.planner import plan_team
from planning.hybrid.policy import Policy, shipped_policy
from planning.polynomials import Trajectory

MAX_VEHICLES = 100
HEADROOM = 0.02  # m inside the filter's floor and ceiling


class HybridTask(PlannedTask, GoalTask):
    kind: Literal["hybrid"] = "hybrid"
    weights: Policy | None = None  # the shipped ones if unset

    def problem(self, context: TaskContext) -> Problem | None:
        count, weights = len(context.vehicles), self.weights
        if problem := too_many(context, MAX_VEHICLES):
            return problem
        if weights and weights.observation == "published" and weights.robots != count:
            cause = f"with the published observation they fit {weights.robots} vehicles only"
            return ("task", "weights"), f"{cause}, not {count}"
        return height_outside(self.height, *_heights(context)) or super().problem(context)

    def plan(self, context: TaskContext) -> list[Trajectory]:
        goals, policy = context.goals, self.weights or shipped_policy()
        starts = np.array([vehicle.start for vehicle in context.vehicles], float)
        wanted = goals[:, 2].mean() if self.height is None else self.height
        height = float(np.clip(wanted, *_heights(context)))
        plan = plan_team(policy, airspace_of(context), starts, goals, height, self.limits(context))
        if isinstance(plan, str):
            team = self.routed(context)
            context.notes.event("fallback", None, f"{ROUTED} {plan}")
            return team
        if (needed := self.time_needed(context, plan.smoothed.team)) > self.timeout:
            with suppress(Infeasible):
                team = self.routed(context)
                if self.time_needed(context, team) <= self.timeout:
                    context.notes.event(
                        "fallback", None, f"{ROUTED} the policy's takes {needed:.0f} s"
                    )
                    return team
        context.notes.figures |= {
            "height": round(height, 3),
            "spacing": round(plan.spacing, 3),
            "tightenings": plan.smoothed.tightenings,
            "delayed_vehicles": plan.smoothed.delayed,
        }
        return plan.smoothed.team


def _heights(context: TaskContext) -> tuple[float, float]:
    airspace = airspace_of(context)
    return airspace.low[:, 2].max() + HEADROOM, airspace.high[:, 2].min() - HEADROOM
