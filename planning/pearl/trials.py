"""A fixed set of short flights on a role's own model, by which the fittest weights are chosen."""

from typing import NamedTuple

import numpy as np

from flight.records import Array, Rows
from planning.pearl.greedy import Greedy, Method
from planning.pearl.model import NEAR, STATE, step
from planning.pearl.near import BODY, find_nearest
from planning.pearl.preferences import QUANTITIES
from planning.pearl.roles import Repulsion, Role, Skill

TEAM_SIZE = 3  # the smallest for which every feature means something
OBSTACLES = 4
NEAR_MISS = 0.5  # of a repeller's range
PACES = (0.3, 1.8)  # an obstacle's speed over the robot's
LONGEST = 30.0  # s
TOLERANCE = 0.05  # m, m/s or rad


class Domain(NamedTuple):
    reach: float  # m from the goal
    speed: float  # m/s at which the robot goes there
    max_acceleration: float


class Fitness(NamedTuple):
    success: float  # share of the trials
    duration: float  # s, their mean


def sample_states(role: Role, rng: np.random.Generator, count: int, **extents: float) -> Rows:
    states: Rows = np.zeros(count, STATE)
    for name, extent in extents.items():
        term = "acceleration" if name == "thrust" else name
        # The paper's features may leave out a velocity that still moves the robot.
        moves = [role.published and name == "velocity" and bool(p) for p in (1, role.vertical)]
        level, vertical = (term in role.terms(plane) for plane in ("level", "vertical"))
        used = np.array([level or moves[0]] * 2 + [vertical or moves[1]])
        states[name] = used * rng.uniform(-extent, extent, (count, 3))
    return states


class Encounters:
    """What repels robots in training: two teammates, or obstacles that cross their way."""

    def __init__(
        self, role: Role, states: Rows, domain: Domain, rng: np.random.Generator, passing: float
    ) -> None:
        """Obstacles pass by at some time within `passing` s, if the robot flies straight."""
        self._repellers, count = role.repellers, len(states)
        self._speed, self._rng = domain.speed, rng
        self._counts = [min(each.nearest, OBSTACLES) for each in role.repellers]
        self.near: Rows = np.zeros((count, sum(self._counts)), NEAR)
        self._bodies: list[Rows] = []
        for repeller in role.repellers:
            bodies, size = np.zeros((count, OBSTACLES), BODY), repeller.range + repeller.contact
            used = np.array([1.0, 1.0, "z" in repeller.axes and not role.dynamics.planar])
            bodies["value"] = size * used * rng.uniform(-2, 2, (count, OBSTACLES, 3))
            if repeller.quantity == "position":
                start, when = states["position"][:, None], rng.uniform(0, 1, (count, OBSTACLES, 1))
                when = passing * (0.4 + 0.6 * when)
                flown = domain.speed * when / np.linalg.norm(start, axis=2, keepdims=True)
                heading = rng.uniform(0, 2 * np.pi, (count, OBSTACLES))
                way = np.stack([np.cos(heading), np.sin(heading), 0 * heading], axis=2)
                bodies["velocity"] = domain.speed * rng.uniform(*PACES, when.shape) * way
                bodies["value"] += start * (1 - flown) - when * bodies["velocity"]
            self._bodies.append(bodies)

    def look(self, states: Rows, dt: float) -> Rows:
        """Move the obstacles on by `dt`, and fill `near`."""
        first, robots, rows = 0, np.zeros(len(states), BODY), np.arange(len(states))
        for which, (repeller, bodies) in enumerate(zip(self._repellers, self._bodies, strict=True)):
            robots["value"], robots["velocity"] = states[repeller.quantity], states["velocity"]
            robots["radius"] = bodies["radius"] = 0.5 * repeller.contact
            if repeller.quantity == "position" and not repeller.mutual:
                self._move(bodies, dt)
            others = robots.reshape(-1, TEAM_SIZE) if repeller.mutual else bodies
            count = self._counts[which]
            find_nearest(self.near, rows, first, count, which + 1, robots, others, repeller.mutual)
            first += count
        return self.near

    def _move(self, bodies: Rows, dt: float) -> None:
        """Each takes a new speed about once a second."""
        changing, velocities = self._rng.random(bodies.shape) < dt, bodies["velocity"]
        ways = velocities[changing] / np.linalg.norm(velocities[changing], axis=1, keepdims=True)
        velocities[changing] = self._speed * self._rng.uniform(*PACES, (len(ways), 1)) * ways
        bodies["value"] += dt * velocities

    def touching(self) -> Array:
        """A near miss of an obstacle counts too, since few trials could not tell luck from care."""
        near = self.near
        misses = [0.0 if each.mutual else NEAR_MISS * each.range for each in self._repellers]
        overlap = np.linalg.norm(near["offset"], axis=2) < near["contact"] + np.repeat(
            misses, self._counts
        )
        return np.asarray((overlap & (near["repeller"] > 0)).any(axis=1))


def crowding(repeller: Repulsion, count: int) -> float:
    """How far from a shared attractor `count` robots that repel each other may come to rest."""
    return (repeller.contact + 2.0 * repeller.range) * np.sqrt(count - 1) * 0.75


def _starts(role: Role, domain: Domain, rng: np.random.Generator) -> Rows:
    count = 24 * TEAM_SIZE if role.repellers else 4
    states = sample_states(role, rng, count, position=0.3, velocity=0.2, swing=0.05)
    if role.repellers:  # evenly around the goal, at the edge of the domain
        angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.5, count)) / TEAM_SIZE
        states["position"][:, 0] = domain.reach * np.cos(angles)
        states["position"][:, 1] = domain.reach * np.sin(angles)
        states["position"][:, 2] *= 0.1
    return states


def fitness(skill: Skill, domain: Domain, method: Method) -> Fitness:
    """A trial succeeds if the robot comes to what attracts it, and touches nothing on the way."""
    role, rng = skill.role, np.random.default_rng(0)
    states = _starts(role, domain, rng)
    encounters = Encounters(role, states, domain, rng, domain.reach / domain.speed)
    limits, calm = np.full((len(states), 3), domain.max_acceleration), np.zeros((len(states), 3))
    greedy = Greedy(
        [skill] * len(states),
        -limits,
        limits,
        method,
        rng,
        samples=6,
        grid=(5, 2),
        speed=domain.speed,
        reach=domain.reach,
    )
    allowed = np.full((len(QUANTITIES), 3), np.inf)
    for row, quantity in zip(allowed, QUANTITIES, strict=True):
        row[[quantity in role.level] * 2 + [quantity in role.vertical]] = TOLERANCE
        for each in role.repellers:
            if each.quantity == quantity:
                row += crowding(each, TEAM_SIZE) if each.mutual else each.range
    arrived, failed = np.full(len(states), np.inf), np.zeros(len(states), bool)
    longest = LONGEST + domain.reach / domain.speed
    for number in range(round(longest / role.step)):
        near = encounters.look(states, role.step)
        step(greedy.models, states, greedy.choose(states.copy(), near, calm, calm), calm)
        errors = states.view(float).reshape(len(states), -1, 3)[:, : len(QUANTITIES)]
        failed |= encounters.touching() & (arrived == np.inf) if role.repellers else False
        there = (np.abs(errors) < allowed).all(axis=(1, 2))
        arrived[there & ~failed & (arrived == np.inf)] = number * role.step
        if (failed | (arrived < np.inf)).all():
            break
    succeeded = arrived[arrived < np.inf]
    return Fitness(len(succeeded) / len(states), succeeded.mean() if len(succeeded) else longest)
