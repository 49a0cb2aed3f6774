"""The whole planner, from a team's starts and goals to trajectories that keep apart."""

from dataclasses import dataclass, replace

import numpy as np

from flight.records import Array
from planning.hybrid import world
from planning.hybrid.airspace import Airspace, Conflict
from planning.hybrid.policy import Policy
from planning.hybrid.scenes import SPACING
from planning.hybrid.search import ALLOWANCE, Plane
from planning.hybrid.smoothing import Smoothed, smooth, then_together
from planning.hybrid.timing import Limits

ROOMIEST = 2.0  # times the least spacing
ARENA_SPACINGS = 14.0  # across the arena's shorter side, as the paper's crossings need
RUNS_SMOOTHED = 3  # at each spacing
STEPS_SMOOTHED = 1_500  # of all vehicles in all runs, after which it tries no other


@dataclass(frozen=True)
class HybridPlan:
    smoothed: Smoothed
    spacing: float  # m between the centres of the largest two, where the policy sees a collision


def plan_team(
    policy: Policy, airspace: Airspace, starts: Array, goals: Array, height: float, limits: Limits
) -> HybridPlan | str:
    """Cross at `height` from above `starts`, then go to `goals`. Failing that, the cause."""
    cause = f"the policy does not bring every vehicle to its goal at a height of {height:.3g} m"
    left = STEPS_SMOOTHED
    for spacing in _spacings(airspace, starts[:, :2], goals[:, :2]):
        plane = Plane(airspace, height, spacing)
        first, last = plane.spread(starts[:, :2]), plane.spread(goals[:, :2])
        for paths in plane.search(policy, first, last)[:RUNS_SMOOTHED] if left > 0 else ():
            if left <= 0:
                return cause
            left -= len(paths) * len(starts)
            found = smooth(plane.lifted(paths), plane.lifted(last), plane.scale, limits, airspace)
            if isinstance(found, Conflict):
                cause = f"after smoothing, {found.words}"
                continue
            team = then_together(found.team, np.column_stack([last, goals[:, 2]]), limits)
            team = then_together(team, goals, limits)
            if (conflict := airspace.conflict(team)) is None:
                return HybridPlan(replace(found, team=team), spacing)
            cause = f"between a height of {height:.3g} m and the goals, {conflict.words}"
            break
    return cause


def _spacings(airspace: Airspace, starts: Array, goals: Array) -> list[float]:
    """From as wide as the arena, the starts and the goals allow, down to what the filter needs."""
    least = float(airspace.widths.max()) + ALLOWANCE
    nearest = world.length(world.offsets(np.array([starts, goals]))).min(initial=np.inf)
    side = float(np.ptp(airspace.bounds, axis=0)[:2].min())
    most = min(ROOMIEST * least, side / ARENA_SPACINGS, nearest * world.SAFE_DISTANCE / SPACING)
    return np.linspace(most, least, 3).tolist() if most > 1.05 * least else [least]
