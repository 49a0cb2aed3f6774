"""A mission: what to fly."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from estimation.estimator import StateEstimator
from estimation.tuning import Tuning
from flight.geometry import Box, Obstacle, Room, Tracked
from flight.loop import FlightPlan
from flight.protocols import Uplink
from flight.records import Mask, Rows
from flight.safety.launch_test import COARSEST
from flight.safety.settings import SafetySettings
from flight.settings import Settings
from flight.vehicles import ON_SURFACE, Rover, Vehicle, fleet_table
from missions.tasks import Task
from missions.tasks.base import TaskContext
from sim.settings import SimSettings


class Sensing(Settings):
    """What the loop is told about its sensors and links, by the `sim` section or a lab file."""

    link_delays: tuple[float, ...]  # s, one for each vehicle
    position_noise: float
    accelerometer_noise: float
    timing_jitter: float = Tuning.timing_jitter
    resolution: float = 0.0
    height_doubt: float = 0.0  # m
    no_release: tuple[str, ...] = ()  # the vehicles that cannot let go of a load


class Mission(Settings):
    version: Literal[1] = 1
    rate: Annotated[float, Field(ge=20, le=200)] = 50.0  # Hz
    arena: Box = Box(min=(-4, -4, 0), max=(4, 4, 3))
    vehicles: Annotated[tuple[Vehicle, ...], Field(min_length=1, max_length=2000)]
    rovers: Annotated[tuple[Rover, ...], Field(max_length=50)] = ()  # listed among the vehicles
    obstacles: Annotated[tuple[Obstacle, ...], Field(max_length=2000)] = ()
    task: Task
    safety: SafetySettings = SafetySettings()
    sim: SimSettings = SimSettings()

    @property
    def names(self) -> list[str]:
        return [vehicle.name for vehicle in self.vehicles]

    def room(self) -> Room:
        """The obstacles, then the simulator's crowd, then the rovers."""
        bodies = self.sim.crowd.tracked() if self.sim.crowd else []
        bodies += [
            Tracked(name=r.name, radius=r.radius, deck=r.deck or r.radius, start=r.start)
            for r in self.rovers
        ]
        obstacles = [self._as_platform(each) for each in self.obstacles]
        scripted = self.task.kind == "script" or getattr(self.task, "script", None) is not None
        return Room(
            self.arena, [*obstacles, *(Obstacle(tracked=body) for body in bodies)], scripted
        )

    def _as_platform(self, obstacle: Obstacle) -> Obstacle:
        """A box may be a mere keep-out zone, but what a vehicle or a load stands on is solid."""
        goals = [vehicle.load.goal for vehicle in self.vehicles if vehicle.load]
        if (body := obstacle.tracked) and body.name in goals and not body.deck:
            return obstacle.model_copy(
                update={"tracked": body.model_copy(update={"deck": body.radius})}
            )
        if (box := obstacle.box) and not obstacle.scripted:
            top = box.max[2]
            points = [each.start for each in self.vehicles if each.stands_on(each.start[2], top)]
            points += [g for g in goals if isinstance(g, tuple) and abs(g[2] - top) <= ON_SURFACE]
            if any(
                box.min[0] <= x <= box.max[0] and box.min[1] <= y <= box.max[1]
                for x, y, _ in points
            ):
                return obstacle.model_copy(update={"platform": True})
        return obstacle

    def tracked_obstacles(self) -> list[Tracked]:
        tracked = self.room().tracked
        return tracked[: len(tracked) - len(self.rovers)]

    def sensing(self) -> Sensing:
        """The simulator's, as a data sheet would give it."""
        sensor = self.sim.accelerometer
        return Sensing(
            link_delays=(self.sim.link.delay,) * len(self.vehicles),
            position_noise=self.sim.mocap.position_noise,
            accelerometer_noise=math.hypot(sensor.noise, sensor.vibration / math.sqrt(2)),
        )

    def fleet(self, sensing: Sensing | None = None) -> Rows:
        sensing = sensing or self.sensing()
        agility = self.safety.max_acceleration
        fleet = fleet_table(self.vehicles, sensing.link_delays, sensing.height_doubt, agility)
        fleet["can_release"] &= [name not in sensing.no_release for name in self.names]
        return fleet

    def task_context(
        self, sensing: Sensing | None = None, uplink: Uplink | None = None
    ) -> TaskContext:
        parts = (self.vehicles, self.fleet(sensing), 1.0 / self.rate, self.room(), self.safety)
        return TaskContext(*parts, rovers=self.rovers, uplink=uplink)

    def plan(
        self, sensing: Sensing, filtered: bool = True, flown: Mask | None = None
    ) -> FlightPlan:
        """Vehicles that are not `flown` are other agents'."""
        fleet = self.fleet(sensing)
        fleet["peer"] = False if flown is None else ~flown
        starts = np.array([vehicle.start for vehicle in self.vehicles], float)
        # A vehicle that locates itself has no second witness, and is too unsure of its height.
        testable = sensing.height_doubt == 0.0 and sensing.position_noise <= COARSEST
        return FlightPlan(
            self.names, fleet, self.room(), self.safety, self.rate, filtered, starts, testable
        )

    def estimator(self, sensing: Sensing, plan: FlightPlan) -> StateEstimator:
        noise = sensing.model_dump(exclude={"link_delays", "height_doubt", "no_release"})
        tuning = Tuning(**noise, pose_timeout=max(self.safety.mocap_notice, 1.5 / self.rate))
        return StateEstimator(plan.fleet, tuning, room=plan.room)


def changed_settings(first: Any, other: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Where two missions differ, given as plain data."""
    if _holds_sections(first) and _holds_sections(other):
        first, other = dict(enumerate(first)), dict(enumerate(other))
    if isinstance(first, dict) and isinstance(other, dict):
        for name in first | other:
            inner = f"{key}.{name}" if key else name
            yield from changed_settings(first.get(name), other.get(name), inner)
    elif first != other:
        yield key, first, other


def _holds_sections(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)
