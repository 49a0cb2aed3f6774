"""A mission: what to fly."""

import math
from typing import Annotated, Literal

from pydantic import Field

from estimation.tuning import Tuning
from flight.geometry import Box, Obstacle, Room
from flight.loop import FlightPlan
from flight.records import Rows
from flight.safety.settings import SafetySettings
from flight.settings import Settings
from flight.vehicles import Vehicle, fleet_table
from missions.tasks import Task, TaskContext
from sim.settings import SimSettings


class Mission(Settings):
    version: Literal[1] = 1
    rate: Annotated[float, Field(ge=20, le=200)] = 50.0  # Hz
    arena: Box = Box(min=(-4, -4, 0), max=(4, 4, 3))
    vehicles: Annotated[tuple[Vehicle, ...], Field(min_length=1, max_length=2000)]
    obstacles: Annotated[tuple[Obstacle, ...], Field(max_length=2000)] = ()
    task: Task
    safety: SafetySettings = SafetySettings()
    sim: SimSettings = SimSettings()

    @property
    def names(self) -> list[str]:
        return [vehicle.name for vehicle in self.vehicles]

    def room(self) -> Room:
        return Room(self.arena, self.obstacles)

    def fleet(self) -> Rows:
        return fleet_table(self.vehicles, self.sim.link.delay)

    def task_context(self) -> TaskContext:
        return TaskContext(self.vehicles, self.fleet(), 1.0 / self.rate)

    def plan(self) -> FlightPlan:
        timeout, settle = self.task.timeout, self.task.settle
        return FlightPlan(
            self.names, self.fleet(), self.room(), self.safety, self.rate, timeout, settle
        )

    def tuning(self) -> Tuning:
        """The sensors' noise, as a data sheet would give it."""
        sensor = self.sim.accelerometer
        return Tuning(
            position_noise=self.sim.mocap.position_noise,
            accelerometer_noise=math.hypot(sensor.noise, sensor.vibration / math.sqrt(2)),
        )
