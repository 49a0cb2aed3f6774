"""The settings of the `preferences` task: a user's own attractors and repellers."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from flight.geometry import PERSON_GAP, Person, nearest_obstacle
from missions.tasks.base import Problem, TaskContext
from missions.tasks.pearl import PearlTask, robots_of
from planning.pearl.contradictions import contradictions
from planning.pearl.preferences import GOAL, TEAM, Preference
from planning.pearl.team import Robot, applies_to, axes_of


class PreferencesTask(PearlTask):
    kind: Literal["preferences"] = "preferences"
    preferences: Annotated[tuple[Preference, ...], Field(min_length=1, max_length=200)]

    drives_rovers: ClassVar[bool] = True

    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        return [self.preferences]

    def problem(self, context: TaskContext) -> Problem | None:
        robots, tracked = robots_of(context), context.room.tracked
        goals = [each.goal for each in context.everyone]
        bodies = [each.name for each in tracked[: len(tracked) - len(context.rovers)]]
        if found := next(contradictions(self.preferences, robots, goals, bodies), None):
            return ("task", "preferences", found[0]), found[1]
        for number, each in enumerate(self.preferences):
            if each.attract == "position" and (cause := self._out_of_reach(each, robots, context)):
                return ("task", "preferences", number), cause
        return super().problem(context)

    def _out_of_reach(
        self, attractor: Preference, robots: Sequence[Robot], context: TaskContext
    ) -> str | None:
        """Why the separation filter would never let the robots come to an attractor."""
        drawn = [robots[row] for row in applies_to(attractor, robots)]
        room, point, word = context.room, attractor.point, attractor.word
        axes = sum(axes_of(attractor, robot) for robot in drawn)
        if word is None and np.any(axes * ((point <= room.bounds[0]) | (point >= room.bounds[1]))):
            return "the target is not inside the arena"
        flying = [robot for robot in drawn if axes_of(attractor, robot).all()]
        for shapes in (room.shapes, room.lasting()) if word is None and flying else ():
            if (found := nearest_obstacle(shapes, point, 0.0))[0] < 0:
                return f"the target is inside obstacles[{found[1]}]"
        for body in room.tracked:
            if isinstance(body, Person) and body.name.lower() == word and np.any(axes * (1, 1, 0)):
                aside = body.radius + max(robot.radius for robot in drawn) + PERSON_GAP
                if math.hypot(*point[:2]) < aside:
                    return f"{body.name} is a person; give an offset of {aside:.2f} m to one side"
        widest = max((robot.radius for robot in flying), default=0.0)
        spread = any(each.repel == "position" and each.word == TEAM for each in self.preferences)
        if word != GOAL and len(flying) > 1 and not spread and self.tolerance < 2 * widest:
            pair = f"{flying[0].name} and {flying[1].name}"
            return f"{pair} are drawn to one place; give each an offset, or repel them from team"
        sizes = {body.name.lower(): body.radius for body in room.tracked}
        sizes |= {robot.name.lower(): robot.radius for robot in robots}
        needed = widest + sizes.get(word or "", -np.inf)
        if flying and math.hypot(*point) + self.tolerance < needed:
            return (
                f"{flying[0].name} cannot come so near; give it an offset of {needed:.2f} m or more"
            )
        return None
