"""Smooth trajectories from `navigate`'s planners, for when a method finds none of its own."""

import math

import numpy as np

from flight.records import Array
from flight.sweeps import lengths
from planning.hybrid.airspace import Airspace
from planning.hybrid.minimum_snap import Infeasible
from planning.hybrid.smoothing import then_together, within
from planning.hybrid.timing import Limits
from planning.polynomials import POWERS, SIZE, Trajectory
from planning.rrtqx.traffic.router import NoWay, plan_in_advance
from planning.rrtqx.traffic.timetable import STEP

DEGREE = 5
SKIPS = (4, 3, 2, 1)  # steps between control points; fewer cut corners less, and are slower
# For each try: m beyond the margin, and m/s. The result is then stretched to the limits.
TRIES = ((0.03, 1.0), (0.01, 1.0), (0.0, 0.6))
SPARE = 0.03  # m beyond what the filter needs at a first point

# [power, control point] of a uniform B-spline's piece, in the piece's own time.
_BASIS = np.array(
    [
        [
            math.comb(DEGREE, power)
            * sum(
                (-1) ** (s - j) * math.comb(DEGREE + 1, s - j) * (DEGREE - s) ** (DEGREE - power)
                for s in range(j, DEGREE + 1)
            )
            for j in range(DEGREE + 1)
        ]
        for power in range(DEGREE + 1)
    ]
) / math.factorial(DEGREE)


def routed_team(
    airspace: Airspace, starts: Array, goals: Array, height: float | None, limits: Limits
) -> list[Trajectory]:
    """From near `starts` to `goals`, at one `height` if that is set. Raises `Infeasible`.

    Its advice has been tried.
    """
    found = _routed(airspace, starts, goals, height, limits)
    if height is not None and isinstance(found, NoWay):
        found = _routed(airspace, starts, goals, None, limits)
        if not isinstance(found, NoWay):
            raise Infeasible(
                f"no plan was found at a height of {height:g} m; "
                "there is one with task.height unset"
            )
    if isinstance(found, NoWay):
        raise Infeasible(f"no plan was found: {found.words(airspace.names)}")
    return found


def _routed(
    airspace: Airspace, starts: Array, goals: Array, height: float | None, limits: Limits
) -> list[Trajectory] | NoWay:
    ends = goals
    if height is not None:
        starts, ends = (np.insert(each[:, :2], 2, height, axis=1) for each in (starts, goals))
        ends = _cleared(airspace, ends, True)
    starts, failure = _cleared(airspace, starts, height is not None), NoWay(None)
    for seed, (more, speed) in enumerate(TRIES):
        space = (airspace.fleet, airspace.bounds, airspace.shapes, airspace.margin + more)
        steps = plan_in_advance(*space, starts, ends, speed, seed, height)
        if isinstance(steps, NoWay):
            failure = steps
            continue
        failure = NoWay(None)
        for skip in SKIPS:
            team = within([_spline(each, skip) for each in steps.swapaxes(0, 1)], limits)
            team = then_together(team, np.column_stack([ends[:, :2], goals[:, 2]]), limits)
            if airspace.conflict(team := then_together(team, goals, limits)) is None:
                return team
    return failure


def _spline(points: Array, skip: int) -> Trajectory:
    """It begins and ends at rest, and stays within the hull of the points near it."""
    controls = np.pad(np.vstack([points[::skip], points[-1:]]), ((DEGREE - 1,) * 2, (0, 0)), "edge")
    windows = np.lib.stride_tricks.sliding_window_view(controls, DEGREE + 1, axis=0)
    coefficients, duration = np.zeros((len(windows), SIZE, 3)), skip * STEP
    coefficients[:, : DEGREE + 1] = np.einsum("pj,waj->wpa", _BASIS, windows)
    return Trajectory(np.full(len(windows), duration), coefficients / duration ** POWERS[:, None])


def _cleared(airspace: Airspace, points: Array, level: bool) -> Array:
    """The points, moved off walls, obstacles and each other as far as the joint check needs."""
    angles = 2.4 * np.arange(len(points))  # so that points above each other part too
    points = points + 1e-5 * np.column_stack([np.cos(angles), np.sin(angles), 0.0 * angles])
    axes = np.array([1.0, 1.0, not level])
    for _ in range(100):
        offsets = (points[:, None] - points) * (1.0, 1.0, 0.0)
        apart = lengths(offsets) + 1e3 * np.eye(len(points))
        pushes = 0.5 * ((airspace.widths + SPARE - apart).clip(0.0) / apart)[..., None] * offsets
        pushes = pushes.sum(axis=1)
        for index, point in enumerate(points):
            (gaps,), (ways,) = airspace.obstacles_from(index, point[None])
            pushes[index] += (airspace.reach[index] + SPARE - gaps).clip(0.0) @ ways
        points = (points + 0.7 * pushes * axes).clip(
            airspace.low + SPARE * axes, airspace.high - SPARE * axes
        )
        if abs(pushes).max() < 1e-3:
            break
    return points
