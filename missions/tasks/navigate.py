"""The settings of the `navigate` task."""

from typing import Literal

import numpy as np

from estimation.perception import AgentPerception
from estimation.rationality import Classifier, Committee
from flight.geometry import Box, Obstacle, Room, Sphere
from flight.records import ESTIMATE, MOVER, Array, Situation
from flight.sensing import SensingSettings, Surroundings
from missions.tasks.base import GoalTask, Problem, TaskContext
from planning.rrtqx.agent import Agent
from planning.rrtqx.bus import BusSettings, LocalBus
from planning.rrtqx.control import LearningController
from planning.rrtqx.governor import Governor
from planning.rrtqx.hazards import Hazards
from planning.rrtqx.messages import Inbox
from planning.rrtqx.route import SegmentRoute
from planning.rrtqx.settings import LearningSettings, PlannerSettings
from planning.rrtqx.team import NavigatingTeam

MAX_VEHICLES = 50
MAX_OBSTACLES = 200
BEYOND_MARGIN = 0.03  # m, so that the separation filter has no quarrel with a path
LOWEST = 0.2  # m above the margin at the floor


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
            if vehicle.load or vehicle.pole:
                carried = "load" if vehicle.load else "pole"
                return ("vehicles", index, carried), f"the navigate task plans for no {carried}"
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
        _rehearse(context)
        return self.team(context, committee, rng)

    def team(
        self, context: TaskContext, committee: Committee | None, rng: np.random.Generator
    ) -> NavigatingTeam:
        fleet, safety, settings = context.fleet, context.safety, self.planner
        surroundings = Surroundings(context.room, fleet["radius"].tolist(), self.sensing)
        controller = LearningController(fleet["delay"], context.period, self.learning)
        radio, sensors, *streams = rng.spawn(2 + len(fleet))
        bus, agents = LocalBus(context.names, self.bus, radio, context.uplink), []
        for index, (goal, stream) in enumerate(zip(context.goals, streams, strict=True)):
            hazards = Hazards(index, fleet, goal, surroundings, safety.margin, settings)
            targets, reachable = len(surroundings.mobile), _bounds(context, index, 0.0, 0.0)
            roomy = _bounds(context, index, BEYOND_MARGIN, LOWEST)
            agent = Agent(
                index=index,
                goal=goal,
                speed=self.speed,
                floor=safety.margin + BEYOND_MARGIN,
                settings=settings,
                bus=bus.ends[index] if settings.strategy == "level-infinity" else None,
                perception=AgentPerception(index, surroundings, committee),
                inbox=Inbox(index, len(fleet), targets, len(surroundings.tracked)),
                hazards=hazards,
                route=SegmentRoute(
                    goal, roomy, targets, hazards.walls, settings.nodes, self.speed, stream
                ),
                governor=Governor(reachable, self.speed, safety.max_speed, settings.horizon),
                course=controller.courses[index],
            )
            agents.append(agent)
        strangers = [each.name for each in context.room.tracked]
        parts = (controller, surroundings, bus, context.period, self.tolerance, context.notes)
        return NavigatingTeam(agents, context.names, strangers, *parts, sensors)


def _bounds(context: TaskContext, index: int, spare: float, lowest: float) -> Array:
    """Where a vehicle's centre may be."""
    radius, margin = context.fleet["radius"][index], context.safety.margin + spare
    low, high = context.room.bounds + np.outer((1, -1), (radius + margin, radius + margin, margin))
    low[2] = min(low[2] + lowest, high[2])
    return np.array([low, high])


def _rehearse(context: TaskContext) -> None:
    """Give a spare agent a turn between two walls, so that no kernel compiles in the air."""
    pair = [each.model_copy(update={"goal": (0, 0, 0)}) for each in context.vehicles[:2]]
    walls = [Obstacle(sphere=Sphere(center=(x, 0, 0), radius=0.1)) for x in (-3, 3)]
    room = Room(Box(min=(-9, -9, -9), max=(9, 9, 9)), walls)
    spare = TaskContext(pair, context.fleet[:2], context.period, room, context.safety)
    estimates = np.zeros(len(pair), ESTIMATE)
    estimates.flags.writeable = False  # as in flight, for numba compiles each kind apart
    situation = Situation(0.0, estimates, np.ones(len(pair), bool), np.zeros(0, MOVER), 0.0)
    NavigateTask().team(spare, None, np.random.default_rng(0)).command(situation)
