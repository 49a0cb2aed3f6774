"""The settings of the `navigate` task."""

from functools import partial
from typing import Literal

import numpy as np

from estimation.perception import AgentPerception
from estimation.rationality import Classifier, Committee
from flight.records import Array
from flight.sensing import SensingSettings, Surroundings
from flight.tracking import lagged_model
from missions.tasks.base import GoalTask, Problem, TaskContext
from planning.rrtqx.agent import Agent
from planning.rrtqx.bus import BusSettings, LocalBus
from planning.rrtqx.control import LearningController
from planning.rrtqx.settings import LearningSettings, PlannerSettings
from planning.rrtqx.team import NavigatingTeam
from planning.rrtqx.traffic.planner import Manners, VehiclePlanner
from planning.rrtqx.traffic.roadmap import Roadmap
from planning.rrtqx.traffic.router import compile_planner

MAX_VEHICLES = 100
MAX_OBSTACLES = 200
STIFFEST = 200.0  # of any part of a kept gain


class NavigateTask(GoalTask):
    kind: Literal["navigate"] = "navigate"
    planner: PlannerSettings = PlannerSettings()
    learning: LearningSettings = LearningSettings()
    sensing: SensingSettings = SensingSettings()
    bus: BusSettings = BusSettings()
    classifier: Classifier | None = None  # the shipped one if unset

    def problem(self, context: TaskContext) -> Problem | None:
        if len(context.vehicles) > MAX_VEHICLES:
            return ("vehicles",), f"the navigate task flies at most {MAX_VEHICLES} vehicles"
        if len(context.room.shapes) > MAX_OBSTACLES:
            return ("obstacles",), f"the navigate task takes at most {MAX_OBSTACLES} obstacles"
        for index, vehicle in enumerate(context.vehicles):
            if vehicle.pole:
                return ("vehicles", index, "pole"), "the navigate task plans for no pole"
        for name, gains in self.learning.gains.items():
            place = ("task", "learning", "gains", name)
            if name not in context.names:
                return place, f"no vehicle is named {name}; use {', '.join(context.names)}"
            row = context.fleet[context.names.index(name)]
            if not all(map(_is_stable, np.array(gains), row["lag"][1:], row["delay"][1:])):
                return place, "would not keep this vehicle stable; copy `gains` from a summary"
        for index, silence in enumerate(self.bus.silences):
            if silence.vehicle not in context.names:
                cause = f"no vehicle is named {silence.vehicle}; use {', '.join(context.names)}"
                return ("task", "bus", "silences", index, "vehicle"), cause
        if self.speed > context.safety.max_speed:
            return ("task", "speed"), f"above safety.max_speed, {context.safety.max_speed:g} m/s"
        if self.sensing.range < (needed := self.speed * (1.0 + 0.25 * self.speed)):
            cause = f"too short to stop in at {self.speed:g} m/s, which takes {needed:.2f} m"
            return ("task", "sensing", "range"), cause
        return super().problem(context)

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> NavigatingTeam:
        committee = None
        if context.room.tracked and self.planner.strategy == "level-infinity":
            committee = Committee(self.classifier or Classifier.shipped())
        compile_planner(context.fleet)
        return self.team(context, committee, rng)

    def team(
        self, context: TaskContext, committee: Committee | None, rng: np.random.Generator
    ) -> NavigatingTeam:
        fleet, safety, settings = context.fleet, context.safety, self.planner
        surroundings = Surroundings(context.room, fleet["radius"].tolist(), self.sensing)
        kept = {context.names.index(name): np.array(g) for name, g in self.learning.gains.items()}
        controller = LearningController(fleet, context.period, self.learning, kept)
        radio, sensors, *streams = rng.spawn(2 + len(fleet))
        strangers, targets = [each.name for each in context.room.tracked], len(surroundings.mobile)
        bus = LocalBus(context.names, targets, len(strangers), self.bus, radio, context.uplink)
        own = settings.model_dump(include={"horizon", "swerve", "window", "wait"})
        own |= safety.model_dump(include={"max_speed", "max_acceleration"})
        manners, agents = Manners(**own, asks=settings.unfreeze), []
        for index, (goal, stream) in enumerate(zip(context.goals, streams, strict=True)):
            space = (context.room.bounds, surroundings.outlines, surroundings.mobile)
            roadmap_for = partial(Roadmap, goal, fleet[index], *space, settings.nodes, stream)
            roadmap, plan = roadmap_for(safety.margin), controller.plans[index]
            if bus.here[index]:
                roadmap.seed()
            trip = (goal, self.speed, safety.margin)
            planner = VehiclePlanner(index, fleet, *trip, manners, roadmap, plan)
            controller.widths[index] = planner.width
            agent = Agent(
                planner=planner,
                margin=safety.margin,
                surroundings=surroundings,
                perception=AgentPerception(index, surroundings, committee),
                bus=bus if settings.strategy == "level-infinity" else None,
                course=controller.courses[index],
                roadmap_for=roadmap_for,
            )
            agents.append(agent)
        parts = (controller, surroundings, bus, context.period, self.tolerance, settings.patience)
        return NavigatingTeam(agents, context.names, strangers, *parts, context.notes, sensors)


def _is_stable(gain: Array, lag: float, delay: float) -> bool:
    """Even if nothing made up for the delay."""
    a, b = lagged_model(lag + delay)
    return abs(gain).max() <= STIFFEST and np.linalg.eigvals(a - b * gain).real.max() < -0.2
