"""The settings of the `rendezvous` task: with a ground robot, or of a swarm with itself."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from flight.geometry import Person, Tracked
from flight.protocols import Behaviour
from flight.records import Array
from flight.settings import Name
from missions.tasks.base import Problem, TaskContext
from missions.tasks.pearl import PearlTask
from planning.pearl.guides import Guide
from planning.pearl.preferences import Preference, attract
from planning.pearl.watches import ArrivalWatch, RoverWatch

SLACK = 0.1  # m beyond what the separation filter keeps, so that it lets them arrive
LEAST_HEIGHT = 1.0  # m under a swarm and its loads
PRIORITY = 3.0  # of being over the rover, since gusts move both
ROVER_PRIORITY = 0.1  # its drive is known only roughly, so it is steered gently


class RendezvousTask(PearlTask):
    kind: Literal["rendezvous"] = "rendezvous"
    rover: Name | None = None  # a rover or a tracked body; the mission's only rover if unset
    height: Annotated[float, Field(gt=0, le=1000)] | None = None  # m above the rover or floor
    spacing: Annotated[float, Field(gt=0, le=100)] | None = None  # m within a swarm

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
        from planning.pearl.gathering import formation, meeting_point

        fleet, starts = context.fleet, np.array([vehicle.start for vehicle in context.vehicles])
        places = formation(len(fleet), self.spacing or self._tightest(context))
        middle = np.append(starts[:, :2].mean(axis=0), context.room.floor + self._height(context))
        clearance = fleet["radius"].max() + context.safety.margin + SLACK
        hanging = (fleet["cable"] + fleet["load_radius"]).max()
        point = meeting_point(places, middle, context.room, clearance, hanging)
        return None if point is None else point + places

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
        if not partner and len(context.vehicles) < 2:
            return ("vehicles",), "a rendezvous needs a rover, or a second vehicle"
        if height < (lowest := self._lowest(context)) - 1e-9:
            return ("task", "height"), f"must be {lowest:.2f} m or more, for load and margins"
        base = partner.start[2] if partner else context.room.floor
        if base + height > context.room.bounds[1, 2] - context.safety.margin - 0.02:
            return ("arena",), f"too low to meet at a height of {height:.2f} m"
        if self.spacing and self.spacing < (tightest := self._tightest(context)):
            return ("task", "spacing"), f"must be {tightest:.2f} m or more for these vehicles"
        if not partner and self._places(context) is None:
            return ("arena",), "has no free space that is wide enough for the swarm to meet in"
        return super().problem(context)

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
        partner, inner = self._partner(context), super().behaviour(context, rng)
        if partner:
            row = context.room.tracked.index(partner)
            return RoverWatch(inner, context.names[0], row, context.notes, context.period)
        return ArrivalWatch(inner, context.names, context.notes)
