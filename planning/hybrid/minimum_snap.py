"""Minimum-snap trajectories with safety zones, limits and time allocation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flight.errors import Refusal
from flight.polynomials import SHORTEST, SIZE, Trajectory
from flight.records import Array
from planning.hybrid.snap_program import (
    ORDERS,
    Bounds,
    Program,
    closed_form,
    point_weights,
    through,
)

Limits = dict[int, float]  # on the length of each order of derivative

MAX_WAYPOINTS = 10_000
LEG_TIMES = (SHORTEST, 1e4)  # s
SAME_PLACE = 1e-6  # m
SLACK = 0.02  # share of each bound that is left to the solver's tolerance
CUT_ROUNDS = 12
CUT_SPLITS = 16
ALLOCATION_ROUNDS = 8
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

    `times` are when it is at each waypoint, from 0. Without them they are allocated from the
    limits. With a `corridor`, in metres, it need only pass that near the inner waypoints, and stays
    in a box of that half-width around each straight leg. Every bound holds at all times.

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
    return durations


def overshoot(trajectory: Trajectory, limits: Limits) -> Array:
    """For each piece, how many times as long it must take to be within the limits."""
    ratios = [(trajectory.peaks(order) / limit) ** (1 / order) for order, limit in limits.items()]
    return np.max(ratios, axis=0)


def _allocated(points: Array, corridor: float | None, limits: Limits) -> Trajectory:
    """Give time to the legs that are over a limit, take it from the rest, then fit the whole."""
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if (lengths < SAME_PLACE).any():
        index = int(np.argmax(lengths < SAME_PLACE))
        raise ValueError(f"waypoints {index} and {index + 1} are the same; to wait, give times")
    guesses = [(order**2 * lengths / limit) ** (1 / order) for order, limit in limits.items()]
    durations, found = np.max(guesses, axis=0), []
    for _ in range(ALLOCATION_ROUNDS):
        ratios = overshoot(through(closed_form(points, durations), durations), limits)
        found.append(durations * ratios.max())
        durations = durations * np.sqrt(ratios.clip(0.5, 2.0))
    trajectory = _at_times(points, min(found, key=np.sum), corridor, {})
    return trajectory.stretched(overshoot(trajectory, limits).max() * (1.0 + 1e-9))


def _at_times(
    points: Array, durations: Array, corridor: float | None, limits: Limits
) -> Trajectory:
    free = through(closed_form(points, durations), durations)
    if corridor is None and (not limits or overshoot(free, limits).max() <= 1.0):
        return free
    # One piece a leg is stiff: it peaks at over twice its mean speed. More are tried if need be.
    for parts in (1, 4) if limits else (1,):
        if found := _bounded(free, points, parts, corridor, limits):
            return found
    if not limits:
        raise Infeasible(f"no trajectory was found within a corridor of {corridor:g} m")
    ratios = overshoot(_at_times(points, durations, corridor, {}), limits)
    enough = math.ceil(100 * ratios.max()) / 100
    wanted = " and ".join(NAMES[order].format(limit) for order, limit in limits.items())
    raise Infeasible(
        f"no trajectory was found that keeps to {wanted} in these times; it is tightest after "
        f"waypoint {ratios.argmax()}, and {enough:g} times as long is enough"
    )


def _bounded(
    free: Trajectory, points: Array, parts: int, corridor: float | None, limits: Limits
) -> Trajectory | None:
    """Solve, and cut off what passes a limit with its tangent plane, until nothing does."""
    durations = np.repeat(free.durations / parts, parts)
    times = np.concatenate([[0.0], np.cumsum(durations)])
    knots = np.stack([free(times, order) for order in range(ORDERS)], axis=1)
    knots[::parts, 0], knots[[0, -1], 1:] = points, 0.0
    movable = np.ones((len(knots), ORDERS), bool)
    movable[::parts, 0], movable[[0, -1]] = corridor is not None, False
    length = corridor or 0.1 * float(np.linalg.norm(np.diff(points, axis=0), axis=1).mean())
    program, trajectory = Program(knots, durations, movable, length), through(knots, durations)
    zones = _Zones(points, parts, corridor) if corridor else None
    if zones:
        program.add(zones.bounds(durations))
    solved = zones is None or len(durations) == 1
    for _ in range(CUT_ROUNDS):
        if solved:
            cuts = [_cuts(trajectory, order, limit) for order, limit in limits.items()]
            inside = zones is None or zones.contain(trajectory)
            if inside and not any(cuts):
                return trajectory
            for cut in filter(None, cuts):
                program.add(cut)
        if (better := program.solve()) is None:
            return None
        trajectory, solved = better, True
    return None


def _cuts(trajectory: Trajectory, order: int, limit: float) -> Bounds | None:
    points = trajectory.hulls(order, CUT_SPLITS)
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
        self._frames, self._corridor = np.repeat(frames, parts, axis=0), corridor
        self._low, self._high = low.reshape(-1, SIZE, 3), high.reshape(-1, SIZE, 3)

    def bounds(self, durations: Array) -> Bounds:
        pieces, points, axes = np.indices(self._low.shape).reshape(3, -1)
        weights = point_weights(durations[pieces], 0, 1, points) / self._corridor
        low, high = (each.ravel() / self._corridor for each in (self._low, self._high))
        room = 1.0 - SLACK
        return Bounds(pieces, weights, self._frames[pieces, axes], low - room, high + room)

    def contain(self, trajectory: Trajectory) -> bool:
        points = trajectory.hulls(0, 1)[:, 0] @ self._frames.mT
        return bool(np.maximum(self._low - points, points - self._high).max() <= self._corridor)
