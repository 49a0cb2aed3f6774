"""The outside baseline: ORCA, from the optional package pyrvo, in the paper's plane."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from planning.hybrid import world
from planning.hybrid.evaluation import evaluate
from planning.hybrid.world import Robots

HORIZONS = (0.2, 0.3, 0.5, 1.0, 2.0)  # s
PADDINGS = (0.001, 0.005, 0.015, 0.03)  # m on each radius; with none it grazes, and so collides
JITTERS = (0.01, 0.1, 0.3)  # m/s on the preferred velocity, without which a symmetric scene locks
SIGHT = 10.0  # m, so all see all, as in the paper


class Orca(NamedTuple):
    horizon: float
    padding: float
    jitter: float

    def __str__(self) -> str:
        return f"horizon {self.horizon:g} s, padding {self.padding:g} m, jitter {self.jitter:g} m/s"

    def stepper(self, rng: np.random.Generator) -> Callable[[Robots], Robots]:
        """It knows every velocity, and changes its own at once. The policy can do neither."""
        import pyrvo

        def step(robots: Robots) -> Robots:
            way = (robots.goal - robots.position) / world.STEP
            jitter = self.jitter * rng.standard_normal(way.shape)
            wanted = world.at_most(world.at_most(way, world.MAX_SPEED) + jitter, world.MAX_SPEED)
            radius, count = world.SAFE_DISTANCE / 2 + self.padding, way.shape[1]
            velocities = []
            for scene in np.stack([robots.position, robots.velocity, wanted], axis=2).tolist():
                solver = pyrvo.RVOSimulator(
                    world.STEP, SIGHT, count, self.horizon, self.horizon, radius, world.MAX_SPEED
                )
                for index, (position, velocity, preferred) in enumerate(scene):
                    solver.add_agent(position)
                    solver.set_agent_velocity(index, velocity)
                    solver.set_agent_pref_velocity(index, preferred)
                solver.do_step()
                velocities.append([solver.get_agent_velocity(n).to_tuple() for n in range(count)])
            chosen = np.array(velocities)
            return Robots(robots.position + world.STEP * chosen, chosen, robots.goal)

        return step


def tuned(scenes: Robots, limit: int, rng: np.random.Generator) -> Orca:
    """The setting that succeeds most often in these scenes, and then is quickest."""

    def score(orca: Orca) -> tuple[float, float]:
        outcome = evaluate(orca.stepper(rng), scenes, limit)
        return outcome.succeeded.mean(), -outcome.steps.mean()

    return max((Orca(*each) for each in product(HORIZONS, PADDINGS, JITTERS)), key=score)
