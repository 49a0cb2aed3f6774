"""The settings of the `deliver` task, which a script's orders for a load use too."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from flight.errors import Refusal
from flight.protocols import Behaviour
from flight.records import Array
from flight.settings import Name, Point, Settings
from flight.vehicles import TAKEOFF_HEIGHT, Vehicle
from missions.tasks.base import Problem, TaskContext, TaskSettings
from missions.tasks.cargo import CargoTask
from missions.tasks.spots import approach_of, spot_of, spot_problem
from planning.slung.carrier import Carrier
from planning.slung.delivery import Deliveries, MovingGoals
from planning.slung.routes import LoadRouter, NoRoute
from planning.slung.schedule import Errand, Schedule
from planning.slung.space import Space

HANDLING = 8.0  # s to set a load down and let go of it
PATH_STRIDE = 20


class Handling(Settings):
    """A script's order for loads."""

    order: Literal["deliver", "pick_up", "set_down", "release"]
    places: tuple[Point, ...]  # of the vehicles, when it was given
    spots: tuple[Point | Name, ...] = ()
    release: bool = False


class DeliverTask(TaskSettings):
    kind: Literal["deliver"] = "deliver"
    timeout: Annotated[float, Field(gt=0, le=86_400)] = 180.0
    settle: Annotated[float, Field(ge=0, le=86_400)] = 0.0
    tolerance: Annotated[float, Field(ge=0.005, le=5)] = 0.03  # m, of the load
    acceleration: Annotated[float, Field(ge=0.05, le=10)] = 1.2  # m/s^2, of the load
    swing_through: bool = False  # a gap that is lower than vehicle and load hang
    controller: Literal["flatness", "cargo"] = "flatness"  # what carries it; `cargo` is PEARL
    script: Handling | None = None  # set by Volary

    drives_rovers: ClassVar[bool] = True

    @property
    def _order(self) -> str:
        return self.script.order if self.script else "deliver"

    @property
    def _whole(self) -> bool:
        return self._order == "deliver"

    def _goal(self, index: int, vehicle: Vehicle) -> Point | str | None:
        if self.script and not self._whole:
            return self.script.spots[index] if self.script.spots else None
        return vehicle.load.goal if vehicle.load else None

    def _lets_go(self, index: int, context: TaskContext) -> bool:
        load = context.vehicles[index].load
        wanted = (
            bool(load and load.release)
            if self._whole
            else bool(self.script and self.script.release)
        )
        return wanted and bool(context.fleet["can_release"][index])

    def problem(self, context: TaskContext) -> Problem | None:
        if not any(vehicle.load for vehicle in context.vehicles):
            return ("vehicles", 0, "load"), "the deliver task needs a vehicle with a load"
        for index, vehicle in enumerate(context.vehicles):
            place, goal, load = ("vehicles", index), self._goal(index, vehicle), vehicle.load
            if vehicle.pole:
                return (*place, "pole"), "this task does not balance a pole"
            if load is None and (self.controller == "cargo" or not self._whole):
                return (*place, "load"), "this needs a load on every vehicle"
            if load and self._whole and goal is None:
                return (*place, "load", "goal"), "the deliver task needs a goal for every load"
            if load and self._whole and vehicle.goal and not load.release:
                cause = "it lands beside its load, so it has no goal unless `load.release` is true"
                return (*place, "goal"), cause
            stays = (self._whole or isinstance(goal, str)) and not self._lets_go(index, context)
            if goal is not None and (cause := spot_problem(context, index, goal, stays)):
                return ((*place, "load", "goal") if self._whole else place), cause
        return self._shared_spot(context)

    def _shared_spot(self, context: TaskContext) -> Problem | None:
        goals = [self._goal(*each) for each in enumerate(context.vehicles)]
        for (other, theirs), (index, own) in combinations(enumerate(goals), 2):
            needed = context.fleet["load_radius"][[other, index]].sum() + 2.0 * self.tolerance
            points = isinstance(own, tuple) and isinstance(theirs, tuple)
            if own and (own == theirs or (points and math.dist(own, theirs) < needed)):  # type: ignore[arg-type]
                cause = f"the load of {context.names[other]} goes there; they need {needed:.2f} m"
                return ("vehicles", index, *("load", "goal") * self._whole), cause
        return None

    def _errand(self, context: TaskContext, index: int) -> Errand:
        vehicle, row, room = context.vehicles[index], context.fleet[index], context.room
        space = Space.of(room, row, context.safety.margin)
        router = LoadRouter(row, context.safety, self.speed, self.acceleration, self.swing_through)
        top = np.array([0.0, 0.0, row["cable"]])

        def hovering(point: Array) -> Array:
            low = room.surface_under(point.tolist()) + space.rig.foot + TAKEOFF_HEIGHT
            high = room.bounds[1, 2] - row["cable"] - space.margin - 0.05
            return np.array([*point[:2], min(low, high)])

        place = hovering(np.array([*vehicle.load_start, vehicle.start[2]]))
        if self.script:
            place = self.script.places[index] - top
            place[2] = max(place[2], min(hovering(place + top)[2], place[2] + TAKEOFF_HEIGHT))
        errand = Errand(vehicle.name, router, space, next(iter(space.free_near(place)), place))
        if (goal := self._goal(index, vehicle)) is not None:
            errand.spot = approach_of(context, index, goal, errand.place, self.speed)
        lets_go = self._lets_go(index, context)
        if lets_go and isinstance(goal, tuple):
            errand.leaves = np.array(goal)
        if self._whole and vehicle.goal and (lets_go or not vehicle.load):
            errand.home = vehicle.goal - top
        elif self._whole and lets_go:
            errand.home = hovering(np.array(vehicle.start, float))
        return errand

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        if problem := self.problem(context):  # a lab may have no release for it
            raise Refusal(f"vehicle {context.names[int(problem[0][1])]}: {problem[1]}")
        errands = [self._errand(context, index) for index in range(len(context.vehicles))]
        try:
            needed = Schedule(errands).duration
        except NoRoute as no_way:
            raise Refusal(f"task: {no_way}") from None
        if needed + HANDLING > self.timeout:
            cause = f"this delivery takes about {needed + HANDLING:.0f} s; raise it"
            raise Refusal(f"task.timeout: is {self.timeout:g} s, and {cause}")
        carriers = [self._carrier(context, index, errand) for index, errand in enumerate(errands)]
        moves = [errand.out + errand.back for errand in errands]
        if swings := [m.leg.plan.gaps.min() for own in moves for m in own if m.leg.swings]:
            context.notes.figures["least_planned_distance"] = round(float(min(swings)), 3)

        def policy(guide: MovingGoals) -> Behaviour:
            task = CargoTask(speed=max(self.speed, 1.0))
            return task.behaviours(replace(context, rovers=()), rng, guide)[0]

        parts = (context.fleet, context.rovers, context.period, context.notes)
        return Deliveries(carriers, moves, *parts, policy if self.controller == "cargo" else None)

    def _carrier(self, context: TaskContext, index: int, errand: Errand) -> Carrier:
        vehicle, notes = context.vehicles[index], context.notes
        terms = (context.period, self.speed, self.tolerance, notes)
        sizes = np.array([body.radius for body in context.room.tracked])
        carrier = Carrier(vehicle.name, context.fleet[index], *terms, sizes)
        goal, lets_go = self._goal(index, vehicle), self._lets_go(index, context)
        spot = None if goal is None else spot_of(context, goal)
        lifts = bool(vehicle.load) and self._order != "release"
        carrier.steps = carrier.deliver(errand.out, spot, lets_go, errand.back, lifts)
        if self._whole and vehicle.load and vehicle.load.release and not lets_go:
            notes.event("no_release", vehicle.name, "the lab file names none, so it lands beside")
        if moves := errand.out + errand.back:
            points = [move.leg.plan.flown["position"][::PATH_STRIDE] for move in moves]
            notes.path(vehicle.name, np.vstack(points))
        return carrier
