"""Agents that do not communicate. Level 0 avoids fixed obstacles; level 1 also avoids bodies.

They plan on a roadmap of their own, so they share no planner with the vehicles that watch them.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flight.geometry import SHAPE, Room, nearest_obstacle
from flight.kernel import kernel
from flight.records import Array, Mask, Rows
from flight.settings import NonNegative, Point
from flight.sweeps import LEAVING, free_run, lengths, sweep
from flight.vectors import vec
from sim.motion import Motion, MotionModel, TrueScene

NODES = 250
LINKS = 12  # from each node
CLEARANCE = 0.15  # m from obstacles
LOWEST = 0.5  # m above the floor
THINKING = 0.1  # s
HORIZON = 1.5  # s of another body's motion that level 1 avoids
BODY_CLEARANCE = 0.4  # m that it keeps from that
LOOKAHEAD = 1.8  # s of its own way that must be clear of it
REACHED = 0.2  # m
STEERING_RATE = 4.0  # 1/s
APPROACH_RATE = 2.0  # 1/s at the last goal
MAX_ACCELERATION = 3.0  # m/s^2


class Stranger(Motion):
    kind: Literal["stranger"] = "stranger"
    level: Annotated[int, Field(ge=0, le=1)] = 0
    goals: Annotated[tuple[Point, ...], Field(min_length=1, max_length=100)]  # visited in order
    speed: Annotated[float, Field(ge=0.05, le=5)] = 0.7  # m/s
    at: NonNegative = 0.0  # s from the mission's start at which it sets off

    def problem(self, room: Room) -> str | None:
        """Why it could not get to its goals."""
        for goal in self.goals:
            if (goal < room.bounds[0]).any() or (goal > room.bounds[1]).any():
                return f"the goal {list(goal)} is outside the arena"
            needed = CLEARANCE + next(
                each.radius for each in room.tracked if each.name == self.body
            )
            distance, which = nearest_obstacle(room.lasting(), goal, 0.0)
            if distance < needed:
                return f"the goal {list(goal)} must be {needed:.2f} m from obstacles[{which}]"
        return None

    @classmethod
    def model(
        cls,
        motions: Sequence[Self],
        rows: NDArray[np.int64],
        scene: TrueScene,
        rng: np.random.Generator,
    ) -> MotionModel:
        return Strangers(motions, rows, scene, rng)


@kernel
def _free(shapes: Rows, starts: Array, ends: Array, free: Mask) -> None:
    for index in range(len(free)):
        free[index] = free_run(shapes, vec(starts[index]), vec(ends[index]), 0.0, LEAVING)[1] < 0


def _are_free(shapes: Rows, starts: Array, ends: Array) -> Mask:
    free = np.empty(len(ends), bool)
    _free(shapes, starts + np.zeros_like(ends), ends, free)
    return free


class _Roadmap:
    """Its first nodes are the goals."""

    def __init__(
        self, scene: TrueScene, radius: float, goals: Array, rng: np.random.Generator
    ) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra
        from scipy.spatial import KDTree

        self.walls = scene.room.lasting()
        self.walls["radius"] += radius + CLEARANCE
        low, high = scene.room.bounds
        inset = np.minimum((radius + CLEARANCE, radius + CLEARANCE, LOWEST), 0.5 * (high - low))
        self.points = np.vstack([goals, rng.uniform(low + inset, high - inset, (NODES, 3))])
        spans, ends = (
            each[:, 1:].ravel() for each in KDTree(self.points).query(self.points, LINKS + 1)
        )
        starts = np.arange(len(self.points)).repeat(LINKS)
        here, there = self.points[starts], self.points[ends]
        free = _are_free(self.walls, here, there) & _are_free(self.walls, there, here)
        graph = csr_array((spans[free], (starts[free], ends[free])), (len(self.points),) * 2)
        self.costs = dijkstra(graph, False, range(len(goals)))  # from each node to each goal


class _Walker:
    def __init__(
        self, motion: Stranger, row: int, scene: TrueScene, rng: np.random.Generator
    ) -> None:
        self.motion, self.row, self.radius = motion, row, scene.room.tracked[row].radius
        self._map = _Roadmap(scene, self.radius, np.array(motion.goals), rng)
        self._goal = 0
        self._node: int | None = None
        self.replanned_at: list[float] = []  # when another body made it leave its way

    def velocity(self, t: float, position: Array, others: Rows) -> Array:
        """`others` are the reachable sets that it avoids."""
        if t < self.motion.at:
            return np.zeros(3)
        points, last = self._map.points, len(self.motion.goals) - 1
        if self._goal < last and math.dist(position, points[self._goal]) < REACHED:
            self._goal, self._node = self._goal + 1, None
        node = self._node
        if node is not None and not self._clear_of(others, position, points[node : node + 1])[0]:
            self.replanned_at.append(t)
            node = None
        if node is None or (node != self._goal and math.dist(position, points[node]) < REACHED):
            node = self._choose(position, others)
        self._node = node
        if node is None:
            return np.zeros(3)
        way = points[node] - position
        distance = float(lengths(way))
        speed = min(self.motion.speed, APPROACH_RATE * distance if node == last else math.inf)
        return way * speed / max(distance, 1e-9)

    def _clear_of(self, others: Rows, position: Array, ends: Array) -> Mask:
        ways = ends - position
        share = LOOKAHEAD * self.motion.speed / (lengths(ways) + 1e-9)
        return _are_free(others, position, position + ways * share.clip(max=1.0)[:, None])

    def _choose(self, position: Array, others: Rows) -> int | None:
        """The node in plain sight from which the goal is nearest."""
        points = self._map.points
        away = lengths(points - position)
        usable = _are_free(self._map.walls, position, points) & self._clear_of(
            others, position, points
        )
        usable &= (away > REACHED) | (np.arange(len(points)) == self._goal)
        costs = np.where(usable, away + self._map.costs[self._goal], np.inf)
        return int(costs.argmin()) if np.isfinite(costs.min()) else None


class Strangers:
    def __init__(
        self,
        motions: Sequence[Stranger],
        rows: NDArray[np.int64],
        scene: TrueScene,
        rng: np.random.Generator,
    ) -> None:
        self._scene, self._rows, self._due = scene, rows, 0.0
        self.walkers = [
            _Walker(*each, scene, rng) for each in zip(motions, rows.tolist(), strict=True)
        ]
        self._wanted = np.zeros((len(rows), 3))
        self._radii = np.array(
            [*(each.radius for each in scene.room.tracked), *scene.bodies["radius"]]
        )
        scene.movers["velocity"][rows] = 0.0

    def step(self, t: float, dt: float) -> None:
        movers, rows = self._scene.movers, self._rows
        if t >= self._due:
            self._due = t + THINKING - 1e-6
            self._think(t)
        velocities = movers["velocity"][rows]
        push = STEERING_RATE * (self._wanted - velocities)
        push *= MAX_ACCELERATION / lengths(push).clip(MAX_ACCELERATION)[:, None]
        movers["velocity"][rows] = velocities = velocities + dt * push
        movers["position"][rows] += dt * velocities

    def _think(self, t: float) -> None:
        movers, vehicles = self._scene.movers, self._scene.bodies
        sets: Rows = np.zeros(len(self._radii), SHAPE)
        sets["low"] = sets["high"] = np.vstack([movers["position"], vehicles["position"]])
        sweep(sets, HORIZON * np.vstack([movers["velocity"], vehicles["velocity"]]))
        for wanted, walker in zip(self._wanted, self.walkers, strict=True):
            sets["radius"] = self._radii + walker.radius + BODY_CLEARANCE
            sets["absent"] = walker.motion.level == 0
            sets["absent"][walker.row] = True
            wanted[:] = walker.velocity(t, movers["position"][walker.row], sets)
