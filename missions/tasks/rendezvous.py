"""The settings of the `rendezvous` task: with a ground robot, or of a swarm with itself."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from flight.errors import Refusal
from flight.geometry import Person, Tracked
from flight.protocols import Behaviour
from flight.records import Array
from flight.settings import Name, Point
from missions.tasks.base import Problem, TaskContext, TaskSettings, missing_goal
from missions.tasks.pearl import PearlTask
from missions.tasks.planned import airspace_of, hovering_starts
from planning.detours import detours_in
from planning.goto import Goto
from planning.pearl.guides import Guide
from planning.pearl.preferences import Preference, attract
from planning.pearl.watches import ArrivalWatch, RoverWatch
from planning.rrtqx.traffic.router import NoWay, plan_in_advance
from planning.rrtqx.traffic.timetable import STEP

SLACK = 0.1  # m beyond what the separation filter keeps, so that it lets them arrive
LEAST_HEIGHT = 1.0  # m under a swarm and its loads
PRIORITY = 3.0  # of being over the rover, since gusts move both
ROVER_PRIORITY = 0.1  # its drive is known only roughly, so it is steered gently
SETTLING = 1.0  # s to be judged done
LEEWAY = (1.2, 1.5)  # times, and s more than, the plan's time that a refusal advises


class RendezvousTask(PearlTask):
    kind: Literal["rendezvous"] = "rendezvous"
    rover: Name | None = None  # a rover or a tracked body; the mission's only rover if unset
    height: Annotated[float, Field(gt=0, le=1000)] | None = None  # m above the rover or floor
    spacing: Annotated[float, Field(gt=0, le=100)] | None = None  # m within a swarm
    place: Point | None = None  # around which a swarm meets
    at: Annotated[float, Field(gt=0, le=86_400)] | None = None  # s from the task's start

    drives_rovers: ClassVar[bool] = True

    def _partner(self, context: TaskContext) -> Tracked | None:
        name = self.rover or (context.rovers[0].name if context.rovers else "")
        return next((t for t in context.room.tracked if t.name.lower() == name.lower()), None)

    def _lowest(self, context: TaskContext) -> float:
        fleet, partner = context.fleet, self._partner(context)
        hanging = (fleet["cable"] + fleet["load_radius"]).max()
        if partner:
            return hanging + partner.radius + fleet["radius"][0] + context.safety.margin + SLACK
        return hanging + context.safety.margin + SLACK

    def _height(self, context: TaskContext) -> float:
        if self.height or self._partner(context):
            return self.height or self._lowest(context)
        ceiling = np.ptp(context.room.bounds[:, 2]) - context.safety.margin - SLACK
        return min(LEAST_HEIGHT + context.fleet["cable"].max(), ceiling)

    def _tightest(self, context: TaskContext) -> float:
        radii = context.fleet["radius"]
        swing = 0.1 * context.fleet["cable"].max()  # of loads that still sway
        return 3 * radii.max() - radii.min() + context.safety.margin + 1.5 * SLACK + swing

    def _places(self, context: TaskContext) -> Array | None:
        from planning.meeting import places_around
        from planning.pearl.gathering import formation, meeting_point

        if self._at_goals(context):
            return context.goals
        fleet, starts = context.fleet, np.array([vehicle.start for vehicle in context.vehicles])
        places = formation(len(fleet), spacing := self.spacing or self._tightest(context))
        if self.place:
            return places_around(airspace_of(context), np.array(self.place), places, spacing)
        middle = np.append(starts[:, :2].mean(axis=0), context.room.floor + self._height(context))
        clearance = fleet["radius"].max() + context.safety.margin + SLACK
        hanging = (fleet["cable"] + fleet["load_radius"]).max()
        point = meeting_point(places, middle, context.room, clearance, hanging)
        if point is None and len(context.room.shapes):  # then not all side by side
            return places_around(airspace_of(context), middle, places, spacing)
        return None if point is None else point + places

    def _at_goals(self, context: TaskContext) -> bool:
        return not self.why_no_goals(context) and any(each.goal for each in context.vehicles)

    def _changed(self) -> list[str]:
        """PEARL's own settings that are not at their defaults."""
        own = PearlTask.model_fields.keys() - TaskSettings.model_fields.keys()
        return sorted(
            key for key in own if getattr(self, key) != PearlTask.model_fields[key].default
        )

    def _is_routed(self, context: TaskContext) -> bool:
        """PEARL's attractors go straight and keep no time, so they serve a free meeting alone."""
        cluttered = not (context.room.lasting()["absent"].all() or self._changed())
        fixed = bool(self.place or self.at or self._at_goals(context))
        return not self._partner(context) and (fixed or cluttered)

    def why_no_goals(self, context: TaskContext) -> str:
        if partner := self._partner(context):
            return f"the vehicle meets {partner.name} wherever that is, and at no goal"
        return "the swarm meets at task.place, and not at its goals" if self.place else ""

    def unused(self, context: TaskContext) -> Iterator[Problem]:
        partner, at_goals = self._partner(context), self._at_goals(context)
        if self.spacing and (partner or at_goals):
            yield ("task", "spacing"), "it is for a swarm with no goals"
        if self.height and at_goals:
            yield ("task", "height"), "the goals give the heights"
        for key in self._changed() if self._is_routed(context) else ():
            yield (
                ("task", key),
                "a meeting at a place or a time is flown on planned routes, with no policy",
            )

    def _meeting_problem(self, context: TaskContext) -> Problem | None:
        key = "place" if self.place else "at"
        if (partner := self._partner(context)) and (self.place or self.at):
            return (
                "task",
                key,
            ), f"is for a swarm; {partner.name} is met as soon as can be, on the way"
        if self.at and self.at + SETTLING > self.timeout:
            return (
                "task",
                "timeout",
            ), f"must be {self.at + SETTLING:g} s or more, to meet at {self.at:g} s"
        if self.place and self.height:
            return ("task", "height"), "cannot stand beside task.place, which gives the height"
        if self.place:
            airspace = airspace_of(context)
            low, high = context.room.bounds.copy()
            low[2], high[2] = (
                airspace.low[:, 2].max() + 0.5 * SLACK,
                airspace.high[:, 2].min() - 0.5 * SLACK,
            )
            for axis, value, least, most in zip("xyz", self.place, low, high, strict=True):
                if not least <= value <= most:
                    return (
                        "task",
                        "place",
                    ), f"{axis} must be from {least:.3g} to {most:.3g}, not {value:g}"
        return missing_goal(context) if self._at_goals(context) else None

    def problem(self, context: TaskContext) -> Problem | None:
        partner, height = self._partner(context), self._height(context)
        if self.rover and not partner:
            return ("task", "rover"), f"no rover or tracked obstacle is named {self.rover}"
        if isinstance(partner, Person):
            return ("task", "rover"), f"{partner.name} is a person, and nothing flies over one"
        if not self.rover and len(context.rovers) > 1:
            return ("task", "rover"), "say which of the rovers to meet"
        if partner and len(context.vehicles) > 1:
            return ("vehicles",), "one vehicle meets a rover; a swarm meets with no rover"
        if problem := self._meeting_problem(context):
            return problem
        if not (partner or self.place or self.at) and len(context.vehicles) < 2:
            return ("vehicles",), "a rendezvous needs a rover, or a second vehicle"
        if height < (lowest := self._lowest(context)) - 1e-9:
            return ("task", "height"), f"must be {lowest:.2f} m or more, for load and margins"
        base = partner.start[2] if partner else context.room.floor
        if base + height > context.room.bounds[1, 2] - context.safety.margin - 0.02:
            return ("arena",), f"too low to meet at a height of {height:.2f} m"
        if self.spacing and self.spacing < (tightest := self._tightest(context)):
            return ("task", "spacing"), f"must be {tightest:.2f} m or more for these vehicles"
        if not partner and self._places(context) is None:
            return ("task", "place") if self.place else (
                "arena",
            ), "has no free space that is wide enough for the swarm to meet in"
        return None if self._is_routed(context) else super().problem(context)

    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        names, partner = tuple(context.names), self._partner(context)
        calm = [attract("swing"), attract("swing_rate")]
        if not partner:
            return [[attract("position", robots=names), *calm, attract("velocity", "goal")]]
        above = (0.0, 0.0, self._height(context))
        preferences = [
            attract("position", partner.name, robots=names, offset=above, priority=PRIORITY),
            attract("velocity", partner.name, robots=names),
            *calm,
        ]
        if any(rover.name == partner.name for rover in context.rovers):
            # With relative features alone, the pair would drift on together.
            own = (partner.name,)
            preferences.append(attract("position", names[0], robots=own, priority=ROVER_PRIORITY))
            preferences.append(attract("velocity", robots=(*names, *own)))
        return [preferences]

    def guide(self, context: TaskContext, rng: np.random.Generator) -> Guide:
        from planning.pearl.gathering import Gathering

        if self._partner(context) or (places := self._places(context)) is None:
            return super().guide(context, rng)
        return Gathering(places, self.speed)

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        if self._is_routed(context):
            return self._meeting(context)
        partner, inner = self._partner(context), super().behaviour(context, rng)
        if partner:
            row = context.room.tracked.index(partner)
            return RoverWatch(inner, context.names[0], row, context.notes, context.period)
        return ArrivalWatch(inner, context.names, context.notes)

    def _meeting(self, context: TaskContext) -> Behaviour:
        from planning.meeting import Meeting, assigned, last_leg, leg_time

        fleet, room, safety, notes = context.fleet, context.room, context.safety, context.notes
        starts, places = hovering_starts(context), self._places(context)
        assert places is not None
        places = places if self._at_goals(context) else assigned(starts, places)
        leg, speed = last_leg(airspace_of(context), places), min(self.speed, safety.max_speed)
        steps = plan_in_advance(
            fleet, room.bounds, room.lasting(), safety.margin, starts, places - leg, speed
        )
        if isinstance(steps, NoWay):
            raise Refusal(f"task: no meeting was found: {steps.words(context.names)}")
        needed = (len(steps) + 5) * STEP + leg_time(fleet, leg, speed)
        if needed > (allowed := self.at or self.timeout):
            enough = math.ceil(LEEWAY[0] * needed + LEEWAY[1])
            raise Refusal(
                f"task.{'at' if self.at else 'timeout'}: is {allowed:g} s, and the way takes about "
                f"{needed:.1f} s at {speed:g} m/s; allow {enough} s"
            )
        detours = detours_in(context.names, fleet, room, safety, notes)
        approach = Goto(fleet, places - leg, context.period, speed, self.tolerance, detours)
        if detours:
            detours.route(np.arange(len(fleet)))
        notes.figures["places"] = dict(zip(context.names, places.round(3).tolist(), strict=True))
        parts = (context.names, fleet, context.period, speed, self.tolerance, notes)
        return Meeting(approach, places, leg, self.at, *parts)
