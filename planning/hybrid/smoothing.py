"""The back end: minimum snap along waypoints, tightened or retimed until all keep apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flight.records import Array
from planning.hybrid import world
from planning.hybrid.airspace import Airspace, Conflict
from planning.hybrid.minimum_snap import SAME_PLACE, minimum_snap
from planning.hybrid.timing import Limits, overshoot
from planning.polynomials import Trajectory, delayed

CORRIDOR = 0.05  # m in the paper's plane: half the side of Table III's safety zone
TIGHTENINGS = ((3, 1.0), (2, 0.5), (1, 0.25))  # steps between waypoints, and share of the corridor
EASING = 3.0  # steps added to a first and a last leg, since the policy starts and stops abruptly
DELAYS = 24  # that are tried for a vehicle, up to the time that those before it need


@dataclass(frozen=True)
class Smoothed:
    team: list[Trajectory]
    tightenings: int = 0
    delayed: int = 0  # vehicles


def waypoints_of(path: Array, goal: Array, arrived: float, stride: int) -> tuple[Array, Array]:
    """Every `stride`-th point of one vehicle's path until it stays at its goal, and their steps."""
    away = np.flatnonzero(np.linalg.norm(path - goal, axis=1) >= arrived)
    last = away[-1] + 2 if len(away) else 1
    steps = np.append(np.arange(0, max(last - stride // 2, 1), stride), last)
    times = steps + EASING * (steps > 0) + EASING * (steps == last)
    return np.vstack([path[steps[:-1]], goal]), times


def within(team: Sequence[Trajectory], limits: Limits) -> list[Trajectory]:
    """All stretched alike, which changes no distance between them, so that one is at a limit."""
    factor = max(overshoot(each, limits).max() for each in team) * (1.0 + 1e-9)
    return [each.stretched(max(factor, 1e-3)) for each in team]


def straight(starts: Array, ends: Array, limits: Limits) -> list[Trajectory]:
    """A straight leg for each vehicle, all in the same time."""
    return within([minimum_snap(leg, (0.0, 1.0)) for leg in zip(starts, ends, strict=True)], limits)


def then_together(team: Sequence[Trajectory], ends: Array, limits: Limits) -> list[Trajectory]:
    """Once the last has finished, all fly straight to `ends`."""
    starts = np.array([each(each.duration) for each in team])
    if np.abs(ends - starts).max() < SAME_PLACE:
        return list(team)
    finish, legs = max(each.duration for each in team), straight(starts, ends, limits)
    return [
        each.then(delayed(leg, finish - each.duration))
        for each, leg in zip(team, legs, strict=True)
    ]


def smooth(
    paths: Array, goals: Array, scale: float, limits: Limits, airspace: Airspace
) -> Smoothed | Conflict:
    """`paths` is shaped (step, vehicle, axis), and `scale` is metres for one of the paper's."""
    attempts = []
    for tightenings, (stride, share) in enumerate(TIGHTENINGS):
        courses = (
            waypoints_of(path, goal, world.ARRIVED * scale, stride)
            for path, goal in zip(paths.swapaxes(0, 1), goals, strict=True)
        )
        corridor = share * CORRIDOR * scale
        team = within([minimum_snap(*each, corridor=corridor) for each in courses], limits)
        if (found := airspace.conflict(team)) is None:
            return Smoothed(team, tightenings)
        conflict = found
        if len(conflict.vehicles) == 2:
            attempts.append((tightenings, team))
    for tightenings, team in attempts:
        if (retimed := retime(team, airspace)) and not airspace.conflict(retimed):
            waiting = sum(new is not old for new, old in zip(retimed, team, strict=True))
            return Smoothed(retimed, tightenings, waiting)
    return conflict


def retime(team: Sequence[Trajectory], airspace: Airspace) -> list[Trajectory] | None:
    """Each in turn waits at its start for as long as it must to miss those before it."""
    placed = [team[0]]
    for trajectory in team[1:]:
        waits = max(each.duration for each in placed) * np.linspace(0.0, 1.0, DELAYS) ** 2
        tried = (delayed(trajectory, wait) for wait in waits)
        if not (clear := next((t for t in tried if not airspace.meeting([*placed, t])), None)):
            return None
        placed.append(clear)
    return placed
