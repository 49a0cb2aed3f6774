"""What the PEARL tasks share: from preferences to roles, weights and a behaviour."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import compress
from typing import Annotated

import numpy as np
from pydantic import Field

from flight.errors import Refusal
from flight.protocols import Behaviour
from flight.vehicles import MAX_DOWN
from missions.tasks.base import Problem, TaskContext, TaskSettings
from planning.pearl.behaviour import Pearl
from planning.pearl.greedy import Greedy, Method
from planning.pearl.guides import FixedGoals, Guide
from planning.pearl.preferences import Preference
from planning.pearl.roles import STEP, Dynamics, PolicyFile, Role, Skill, Variant
from planning.pearl.team import PearlTeam, Robot
from planning.pearl.training import Lesson, Training, domain_of, train_role

_remembered = lru_cache(maxsize=64)(train_role)


def robots_of(context: TaskContext) -> list[Robot]:
    """The vehicles, and then the rovers."""
    robots, half_margin = [], 0.5 * context.safety.margin
    for vehicle, row in zip(context.vehicles, context.fleet, strict=True):
        dynamics = Dynamics(
            horizontal_lag=row["lag"][0],
            vertical_lag=row["lag"][2],
            cable=row["cable"] or row["pole"],
            load_ratio=row["load_ratio"],
            upright=vehicle.pole is not None,
        )
        robots.append(Robot(vehicle.name, dynamics, row["radius"] + half_margin))
    for rover in context.rovers:
        dynamics = Dynamics(horizontal_lag=rover.lag, planar=True)
        robots.append(Robot(rover.name, dynamics, rover.radius + half_margin))
    return robots


class PearlTask(TaskSettings):
    policy: Method = "lsapa"
    variant: Variant = "lag-aware"
    samples: Annotated[int, Field(ge=6, le=10_000)] = 300  # for each axis
    max_acceleration: Annotated[float, Field(ge=0.5, le=10)] = 3.0  # m/s^2 on each axis
    training: Training = Training()
    weights: PolicyFile | None = None  # trained before arming if unset

    @abstractmethod
    def stages(self, context: TaskContext) -> Sequence[Sequence[Preference]]:
        """The preferences of each stage. Most tasks have one."""

    def guide(self, context: TaskContext, rng: np.random.Generator) -> Guide:
        everyone = context.everyone if self.drives_rovers else context.vehicles
        return FixedGoals(np.array([each.goal or each.start for each in everyone], float))

    def teams(self, context: TaskContext) -> list[PearlTeam]:
        robots, half_margin = robots_of(context), 0.5 * context.safety.margin
        robots = robots if self.drives_rovers else robots[: len(context.vehicles)]
        bodies = {each.name: each.radius + half_margin for each in context.room.tracked}
        radii = context.room.shapes["radius"][: len(context.room.shapes) - len(context.rovers)]
        typical = half_margin + (float(np.median(radii)) if len(radii) else 0.0)
        people = list(compress(bodies, context.room.is_person))
        step = max(STEP, context.period)
        return [
            PearlTeam(robots, preferences, self.variant, step, bodies, typical, people)
            for preferences in self.stages(context)
        ]

    def roles(self, context: TaskContext) -> dict[Role, list[str]]:
        """Each distinct role, and the robots that have it."""
        roles: dict[Role, list[str]] = {}
        for team in self.teams(context):
            for robot, role in zip(team.robots, team.roles, strict=True):
                roles.setdefault(role, []).append(robot.name)
        return roles

    def problem(self, context: TaskContext) -> Problem | None:
        for role, names in self.roles(context).items() if self.weights else ():
            if self.weights and not self.weights.serving(role):
                causes = [role.difference(skill.role) for skill in self.weights.skills]
                cause = f"none fit vehicle {names[0]}: {causes[0]}"
                return ("task", "weights"), f"{cause}; train again, or leave `weights` out"
        return None

    def learn(
        self,
        role: Role,
        names: Sequence[str],
        seed: int = 0,
        progress: Callable[[float], None] | None = None,
        training: Training | None = None,
    ) -> Lesson:
        domain = domain_of(role, self.training, self.speed, self.max_acceleration)
        try:
            if training:  # before a flight, where a script may ask for it again and again
                return _remembered(role, training, domain)
            return train_role(role, self.training, domain, seed, progress)
        except Refusal as refusal:
            raise Refusal(f"no policy for vehicle {names[0]}: {refusal}") from None

    def skill(self, role: Role, names: Sequence[str]) -> Skill:
        if self.weights and (skill := self.weights.serving(role)):
            return skill
        exact = not (role.published or role.repellers)  # so every repeat learns the same
        training = self.training.model_copy(update={"repeats": 1} if exact else {})
        return self.learn(role, names, training=training).skill

    def behaviours(
        self, context: TaskContext, rng: np.random.Generator, guide: Guide | None = None
    ) -> list[Pearl]:
        skills = {role: self.skill(role, names) for role, names in self.roles(context).items()}
        fleet, guide, behaviours = context.fleet, guide or self.guide(context, rng), []
        upper = np.column_stack([fleet["max_horizontal"], fleet["max_horizontal"], fleet["max_up"]])
        driven = context.rovers if self.drives_rovers else ()
        upper = np.vstack([upper, *([rover.max_acceleration] * 3 for rover in driven)])
        upper = np.minimum(upper, self.max_acceleration)
        lower = -upper
        lower[:, 2] = -min(self.max_acceleration, MAX_DOWN)
        for team in self.teams(context):
            reaches = [
                domain_of(role, self.training, self.speed, self.max_acceleration).reach
                for role in skills
                if role.repellers
            ]
            greedy = Greedy(
                [skills[role] for role in team.roles],
                lower,
                upper,
                self.policy,
                rng,
                samples=self.samples,
                speed=self.speed,
                reach=max(reaches, default=np.inf),
            )
            room, period = context.room, context.period
            behaviours.append(Pearl(team, greedy, guide, fleet, room, period, self.tolerance))
        return behaviours

    def behaviour(self, context: TaskContext, rng: np.random.Generator) -> Behaviour:
        return self.behaviours(context, rng)[0]
