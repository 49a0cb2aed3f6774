"""Minimum-snap trajectories with safety zones, limits and time allocation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flight.errors import Refusal
from flight.records import Array
from planning.hybrid.snap_program import (
    ORDERS,
    Bounds,
    Program,
    at_rest,
    closed_form,
    point_weights,
    through,
)
from planning.hybrid.timing import UNEVEN, Limits, allocate, overshoot
from planning.polynomials import SHORTEST, SIZE, Trajectory, hulls

MAX_WAYPOINTS = 10_000
LEG_TIMES = (SHORTEST, 1e4)  # s
SAME_PLACE = 1e-6  # m
SLACK = 0.02  # share of each bound that is left to the solver's tolerance
CUT_ROUNDS = 12
CUT_SPLITS = 16
NAMES = {1: "a speed of {:g} m/s", 2: "an acceleration of {:g} m/s^2"}


class Infeasible(Refusal):
    """No trajectory was found that meets every bound."""


def minimum_snap(
    waypoints: ArrayLike,
    times: ArrayLike | None = None,
    *,
    corridor: float | None = None,
    max_speed: float | None = None,
    max_acceleration: float | None = None,
) -> Trajectory:
    """The trajectory of least snap along `waypoints`, rows of x, y, z, from rest to rest.

    `times` are when it is at each waypoint, from 0, and a repeated waypoint is a wait. Without
    them they are allocated from the limits. With a `corridor`, in metres, it need only pass that
    near the inner waypoints, and stays in a box of that half-width around each straight leg.
    Every bound holds at all times.

    Raises `Infeasible` if the limits cannot be met in `times`, and `ValueError` for bad arguments.
    """
    points = _checked_waypoints(waypoints)
    bounds = {"corridor": corridor, "max_speed": max_speed, "max_acceleration": max_acceleration}
    for name, value in bounds.items():
        if value is not None and not 0.0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, not {value}")
    limits = {order: limit for order, limit in ((1, max_speed), (2, max_acceleration)) if limit}
    if times is not None:
        return _at_times(points, _checked_durations(times, len(points)), corridor, limits)
    if not limits:
        raise ValueError("give times, or max_speed or max_acceleration to allocate them from")
    return _allocated(points, corridor, limits)


def _checked_waypoints(waypoints: ArrayLike) -> Array:
    points = np.asarray(waypoints, float)
    if points.ndim != 2 or points.shape[1] != 3 or not 2 <= len(points) <= MAX_WAYPOINTS:
        raise ValueError(f"waypoints are 2 to {MAX_WAYPOINTS} rows of x, y, z, not {points.shape}")
    if not np.isfinite(points).all():
        raise ValueError("a waypoint is not finite")
    return points


def _checked_durations(times: ArrayLike, count: int) -> Array:
    stamps = np.asarray(times, float)
    if stamps.shape != (count,) or stamps[0] != 0.0:
        raise ValueError(f"there must be a time for each of the {count} waypoints, starting at 0")
    durations = np.diff(stamps)
    if not ((durations >= LEG_TIMES[0]) & (durations <= LEG_TIMES[1])).all():
        raise ValueError("each time must be {:g} to {:g} s after the last".format(*LEG_TIMES))
    if np.abs(np.diff(np.log(durations))).max(initial=0.0) > math.log(UNEVEN):
        raise ValueError(f"a leg may take {UNEVEN:g} times as long as the next to it, at most")
    return durations


def _allocated(points: Array, corridor: float | None, limits: Limits) -> Trajectory:
    same = np.linalg.norm(np.diff(points, axis=0), axis=1) < SAME_PLACE
    if same.any():
        index = int(np.argmax(same))
        raise ValueError(f"waypoints {index} and {index + 1} are the same; to wait, give times")
    trajectory = _at_times(points, allocate(points, limits), corridor, {})
    return trajectory.stretched(overshoot(trajectory, limits).max() * (1.0 + 1e-9))


def _at_times(
    points: Array, durations: Array, corridor: float | None, limits: Limits
) -> Trajectory:
    free = through(closed_form(points, durations), durations)
    unlimited = _in_corridor(free, points, corridor) if corridor else free
    if not limits or (ratios := overshoot(unlimited, limits)).max() <= 1.0:
        return unlimited
    # One piece a leg is stiff: it peaks at over twice its mean speed. More are tried if need be.
    for parts in (1, 4):
        if found := _limited(free, points, parts, corridor, limits):
            return found
    enough = math.ceil(100 * ratios.max()) / 100
    wanted = " and ".join(NAMES[order].format(limit) for order, limit in limits.items())
    raise Infeasible(
        f"no trajectory was found that keeps to {wanted} in these times; it is tightest after "
        f"waypoint {ratios.argmax()}, and {enough:g} times as long is enough"
    )


def _program(free: Trajectory, points: Array, parts: int, corridor: float | None) -> Program:
    """With each leg in `parts` pieces, starting from the optimum that has no bounds."""
    durations = np.repeat(free.durations / parts, parts)
    times = np.concatenate([[0.0], np.cumsum(durations)])
    knots = np.stack([free(times, order) for order in range(ORDERS)], axis=1)
    resting = parts * np.flatnonzero(at_rest(points))
    knots[::parts, 0], knots[resting, 1:] = points, 0.0
    movable = np.ones((len(knots), ORDERS), bool)
    movable[::parts, 0], movable[resting] = corridor is not None, False
    length = corridor or 0.1 * float(np.linalg.norm(np.diff(points, axis=0), axis=1).mean())
    return Program(knots, durations, movable, length)


def _in_corridor(free: Trajectory, points: Array, corridor: float) -> Trajectory:
    program, zones = _program(free, points, 1, corridor), _Zones(points, 1, corridor)
    program.add(zones.bounds(program.durations))
    program.solve()
    return zones.pulled_inside(program.answer(), program.durations)


def _limited(
    free: Trajectory, points: Array, parts: int, corridor: float | None, limits: Limits
) -> Trajectory | None:
    """Cut off what passes a limit with its tangent plane, and solve, until nothing does."""
    program = _program(free, points, parts, corridor)
    zones = _Zones(points, parts, corridor) if corridor else None
    if zones:
        program.add(zones.bounds(program.durations))
    for _ in range(CUT_ROUNDS):
        trajectory = through(program.answer(), program.durations)
        cuts = [_cuts(trajectory, order, limit) for order, limit in limits.items()]
        if not any(cuts) and (zones is None or zones.contain(trajectory)):
            return trajectory
        for cut in filter(None, cuts):
            program.add(cut)
        if not program.solve():
            break
    return None


def _cuts(trajectory: Trajectory, order: int, limit: float) -> Bounds | None:
    points = hulls(trajectory, order, CUT_SPLITS)
    sizes = np.linalg.norm(points, axis=-1).reshape(len(points), 4, -1)
    if sizes.max() <= limit:
        return None
    pieces, quarters = np.nonzero(sizes.max(axis=-1) > (1.0 - SLACK) * limit)
    worst = quarters * sizes.shape[-1] + sizes[pieces, quarters].argmax(axis=-1)
    vectors = points.reshape(len(points), -1, 3)[pieces, worst]
    directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    weights = point_weights(trajectory.durations[pieces], order, CUT_SPLITS, worst)
    high = np.full(len(pieces), 1.0 - SLACK)
    return Bounds(pieces, weights / limit, directions, -high, high)


class _Zones:
    """A box around each leg, which holds its Bézier points, and a cube at each end of the leg."""

    def __init__(self, points: Array, parts: int, corridor: float) -> None:
        legs = np.diff(points, axis=0)
        lengths = np.linalg.norm(legs, axis=1, keepdims=True)
        along = np.where(lengths > SAME_PLACE, legs / lengths.clip(SAME_PLACE), (1.0, 0.0, 0.0))
        left = np.cross((0.0, 0.0, 1.0), along)
        level = np.linalg.norm(left, axis=1, keepdims=True)
        left = np.where(level > 1e-9, left / level.clip(1e-9), (0.0, 1.0, 0.0))
        frames = np.stack([along, left, np.cross(along, left)], axis=1)
        low = np.zeros((len(legs), parts * SIZE, 3)) + (frames @ points[:-1, :, None]).mT
        high = low.copy()
        high[:, 1:, 0] += lengths
        low[:, -1:, 0] += lengths
        self._points = points
        self._frames, self._corridor = np.repeat(frames, parts, axis=0), corridor
        self._low, self._high = low.reshape(-1, SIZE, 3), high.reshape(-1, SIZE, 3)

    def bounds(self, durations: Array) -> Bounds:
        pieces, points, axes = np.indices(self._low.shape).reshape(3, -1)
        weights = point_weights(durations[pieces], 0, 1, points) / self._corridor
        low, high = (each.ravel() / self._corridor for each in (self._low, self._high))
        room = 1.0 - SLACK
        return Bounds(pieces, weights, self._frames[pieces, axes], low - room, high + room)

    def contain(self, trajectory: Trajectory) -> bool:
        return self._stray(trajectory) <= self._corridor

    def pulled_inside(self, knots: Array, durations: Array) -> Trajectory:
        """Should the solver stop short: a stop at every waypoint is inside, so blend with that."""
        trajectory = through(knots, durations)
        if self.contain(trajectory):
            return trajectory
        stops = np.zeros_like(knots)
        stops[:, 0] = self._points
        share = (1.0 - SLACK) * self._corridor / self._stray(trajectory)
        return through(stops + share * (knots - stops), durations)

    def _stray(self, trajectory: Trajectory) -> float:
        points = hulls(trajectory, 0, 1)[:, 0] @ self._frames.mT
        return float(np.maximum(self._low - points, points - self._high).max())
