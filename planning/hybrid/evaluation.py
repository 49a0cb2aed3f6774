"""Runs a planner through scenes of the paper's plane, and scores them as Table II does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flight.records import Array, Mask
from planning.hybrid import world
from planning.hybrid.world import Robots


@dataclass(frozen=True)
class Outcome:
    """An entry for each scene. It ends when all are at their goals at once, or at the limit."""

    paths: Array  # (step, scene, robot, 2)
    arrived: Mask
    separation: Array  # the least between centres, also between steps
    distance: Array  # summed over the robots
    steps: Array  # until each was at its goal for good, summed over the robots

    @property
    def collided(self) -> Mask:
        return self.separation < world.SAFE_DISTANCE

    @property
    def succeeded(self) -> Mask:
        return self.arrived & ~self.collided


def evaluate(
    step: Callable[[Robots], Robots], robots: Robots, limit: int = world.STEP_LIMIT
) -> Outcome:
    paths, steps = [robots.position], np.zeros(robots.position.shape[:2])
    arrived = np.zeros(len(steps), bool)
    for count in range(1, limit + 2):
        away = world.length(robots.goal - paths[-1]) >= world.ARRIVED
        arrived = ~away.any(axis=1)
        if count > limit or (arrived.all() and count > 1):
            break
        steps[away] = count
        robots = step(robots)
        paths.append(np.where(arrived[:, None, None], paths[-1], robots.position))
    path = np.array(paths)
    separation = world.gaps(path[:-1], path[1:]).min(axis=(0, 2)) + world.SAFE_DISTANCE
    distance = np.linalg.norm(np.diff(path, axis=0), axis=-1).sum(axis=(0, 2))
    return Outcome(path, arrived, separation, distance, steps.sum(axis=1))
