"""The settings of the `trajectory` task."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flight.errors import Refusal
from flight.protocols import Behaviour
from flight.records import Row
from flight.safety.envelope import OCTAGON
from flight.settings import Coordinate, Name, Point, Settings
from flight.vehicles import MAX_DOWN, Vehicle
from missions.common.documents import Document, Place
from missions.tasks.base import Problem, TaskContext
from missions.tasks.load_routes import check_apart, checked_route, slowing_needed
from missions.tasks.planned import PlannedTask, airspace_of
from missions.tasks.polynomial_csv import PolynomialFile, read_rows
from planning.hybrid.minimum_snap import MAX_WAYPOINTS, Infeasible, minimum_snap
from planning.hybrid.smoothing import straight
from planning.hybrid.timing import Limits
from planning.polynomials import Trajectory, hulls, peaks, resting
from planning.slung.checks import Checked
from planning.slung.follower import LoadFollower

HEIGHT = 1.0  # m under a vehicle or its load, where a relative route begins if none is set
AT_GOAL = 0.005  # m
LONGEST = 3_600.0  # s


class Route(Settings):
    waypoints: Annotated[tuple[Point, ...], Field(max_length=MAX_WAYPOINTS)] | None = None
    times: tuple[float, ...] | None = None  # s, at each waypoint
    corridor: Annotated[float, Field(ge=0.001, le=100)] | None = None  # m
    file: PolynomialFile | None = None
    timescale: Annotated[float, Field(ge=0.1, le=100)] = 1.0  # 2 takes twice as long
    relative: bool | None = None  # moved to begin above the start; if unset, a file is
    height: Coordinate | None = None

    @model_validator(mode="after")
    def _is_one_route(self) -> Self:
        if self.waypoints is not None and self.file:
            raise ValueError("give waypoints or a file, not both; an empty value unsets a key")
        if self.waypoints is not None and len(self.waypoints) < 2:
            raise ValueError("a route needs two waypoints or more")
        if self.waypoints is None and (self.times is not None or self.corridor):
            raise ValueError("times and corridor belong with waypoints")
        if self.height is not None and (self.waypoints or self.file) and not self.moved:
            raise ValueError("height is where a route begins that has `relative: true`")
        return self

    @property
    def moved(self) -> bool:
        return self.file is not None if self.relative is None else self.relative


class OwnRoute(Route):
    vehicle: Name


class TrajectoryTask(PlannedTask, Route):
    kind: Literal["trajectory"] = "trajectory"
    routes: tuple[OwnRoute, ...] = ()  # the other vehicles fly the task's own
    of: Literal["vehicle", "load"] = "vehicle"  # whose routes they are

    @classmethod
    def include_files(cls, document: Document, folder: Path) -> None:
        task = document.data["task"]
        routes = task["routes"] if isinstance(task.get("routes"), list) else []
        holders: list[tuple[Place, Any]] = [(("task",), task)]
        holders += [(("task", "routes", index), route) for index, route in enumerate(routes)]
        for place, holder in holders:
            if isinstance(holder, dict) and isinstance(name := holder.get("file"), str):
                if not (folder / name).is_file():
                    raise document.refuse((*place, "file"), f"there is no file {folder / name}")
                holder["file"] = {"rows": read_rows(folder / name)}

    def _route(self, name: str) -> tuple[str, Route]:
        for index, route in enumerate(self.routes):
            if route.vehicle == name:
                return f"task.routes[{index}]", route
        return "task", self

    def problem(self, context: TaskContext) -> Problem | None:
        free = set(context.names)
        for index, own in enumerate(self.routes):
            if own.vehicle not in free:
                cause = f"{own.vehicle} is no vehicle, or has a route already"
                return ("task", "routes", index, "vehicle"), cause
            free.remove(own.vehicle)
        for vehicle in context.vehicles:
            route = self._route(vehicle.name)[1]
            if self.of == "load" and not vehicle.load:
                return ("task", "of"), f"vehicle {vehicle.name} has no load"
            if not (route.waypoints or route.file or vehicle.goal):
                return ("task",), f"vehicle {vehicle.name} needs waypoints, a file or a goal"
            if vehicle.goal_yaw is not None and self.yaw(vehicle.name):
                return ("task",), f"vehicle {vehicle.name} is given a yaw, and its file has one too"
        return super().problem(context)

    def yaw(self, name: str) -> Trajectory | None:
        route = self._route(name)[1]
        yaw = route.file.yaw() if route.file else None
        return yaw and yaw.stretched(route.timescale)

    def plan(self, context: TaskContext) -> list[Trajectory]:
        if self.of == "load":
            return self._plan_loads(context)[0]
        team, limits = [], self.limits(context)
        for vehicle, row in zip(context.vehicles, context.fleet, strict=True):
            place, route = self._route(vehicle.name)
            hard = self._hard_limits(context, row)
            try:
                team.append(_trajectory(route, vehicle, context.room.floor, limits, hard))
                _check_pace(team[-1], row, hard)
            except (ValueError, Infeasible) as trouble:
                raise Refusal(f"{place}: vehicle {vehicle.name}: {trouble}") from None
        if conflict := airspace_of(context).conflict(team):
            raise Infeasible(f"task: {conflict.t:.1f} s into the trajectory, {conflict.words}")
        return team

    def _plan_loads(self, context: TaskContext) -> tuple[list[Trajectory], list[Checked]]:
        """Each load's route raised by its cable, and how its vehicle flies that."""
        team, plans, limits = [], [], self.limits(context)
        limits[2] = self.acceleration  # this swing is planned
        for vehicle, row in zip(context.vehicles, context.fleet, strict=True):
            place, route = self._route(vehicle.name)
            top = np.array([0.0, 0.0, row["cable"]])
            goal = vehicle.goal and tuple((vehicle.goal - top).tolist())
            load = vehicle.model_copy(update={"load": None, "goal": goal})
            try:
                path = _trajectory(route, load, context.room.floor, limits, self._written_limits())
                if path.duration > LONGEST:
                    raise Infeasible(
                        f"it takes {path.duration:.0f} s, over the limit of {LONGEST:g}"
                    )
                if route.times is None and not route.file:  # so the timing is ours
                    path = path.stretched(slowing_needed(path, row, context.safety)[1])
                plans.append(checked_route(path, row, context))
            except (ValueError, Infeasible) as trouble:
                raise Refusal(f"{place}: the load of {vehicle.name}: {trouble}") from None
            team.append(path.shifted(top))
        check_apart(team, plans, context)
        return team, plans

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        if self.of == "vehicle":
            return super().behaviour(context, rng)
        team, plans = self._plan_loads(context)
        return self.follower(context, team, partial(LoadFollower, plans))

    def _written_limits(self) -> Limits:
        keys = enumerate(("speed", "acceleration"), 1)
        return {order: getattr(self, key) for order, key in keys if key in self.model_fields_set}

    def _hard_limits(self, context: TaskContext, row: Row) -> Limits:
        """For timing that the user chose. The task's own limits count only if they were written."""
        written = {1: math.inf, 2: math.inf} | self._written_limits()
        able = min(context.safety.max_acceleration, OCTAGON * row["max_horizontal"])
        return {1: min(written[1], context.safety.max_speed), 2: min(written[2], able)}


def _trajectory(
    route: Route, vehicle: Vehicle, floor: float, limits: Limits, hard: Limits
) -> Trajectory:
    usual = floor + HEIGHT + (vehicle.load.cable if vehicle.load else 0.0)
    above = np.array([*vehicle.start[:2], usual if route.height is None else route.height])
    if route.file:
        trajectory = route.file.trajectory()
    elif route.waypoints:
        # Given times are stretched afterwards, so the limits shrink or grow to match.
        chosen = limits if route.times is None else {n: hard[n] * route.timescale**n for n in hard}
        trajectory = minimum_snap(
            route.waypoints,
            route.times,
            corridor=route.corridor,
            max_speed=chosen.get(1),
            max_acceleration=chosen.get(2),
        )
    else:
        trajectory = resting(above, 0.1)
    trajectory = trajectory.stretched(route.timescale)
    if route.moved:
        trajectory = trajectory.shifted(above - trajectory(0.0))
    end = trajectory([trajectory.duration])
    if vehicle.goal and np.linalg.norm(end - vehicle.goal) > AT_GOAL:
        return trajectory.then(*straight(end, np.array([vehicle.goal]), limits))
    return trajectory


def _check_pace(trajectory: Trajectory, row: Row, hard: Limits) -> None:
    if trajectory.duration > LONGEST:
        raise Infeasible(f"it takes {trajectory.duration:.0f} s, over the limit of {LONGEST:g}")
    climb = hulls(trajectory, 2, 16)[..., 2]
    for what, peak, limit, order in (
        ("speed", peaks(trajectory, 1).max(), hard[1], 1),
        ("acceleration", peaks(trajectory, 2).max(), hard[2], 2),
        ("upward acceleration", climb.max(), row["max_up"], 2),
        ("downward acceleration", -climb.min(), MAX_DOWN, 2),
    ):
        if not peak <= limit * (1.0 + 1e-6):
            unit, slower = "m/s" if order == 1 else "m/s^2", (peak / limit) ** (1 / order)
            raise Infeasible(
                f"the {what} reaches {peak:.3g} {unit}, over the limit of {limit:.3g}; "
                f"multiply timescale by {math.ceil(100 * slower) / 100:g} or more"
            )
