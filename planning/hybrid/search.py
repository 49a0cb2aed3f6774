"""The front end: runs the policy on a level slice of the arena, to find waypoints."""

import numpy as np

from flight.records import Array
from planning.hybrid import world
from planning.hybrid.airspace import Airspace
from planning.hybrid.policy import Policy
from planning.hybrid.routes import Routes
from planning.hybrid.world import SAFE_DISTANCE, THRESHOLD, Robots

ALLOWANCE = 0.04  # m beyond what the filter needs, for smoothing and tracking
RUNS = 16  # side by side; all but the first have noise on their actions
NOISE = 0.3
PATIENCE = 4.0  # times the steps of the longest straight way, beyond the paper's limit
MAX_STEPS = 4_000
SPREAD_ROUNDS = 300
OUT_OF_REACH = 1e3  # m


class Plane:
    """The slice at `height`, scaled so that the paper's safe distance becomes `spacing`."""

    def __init__(self, airspace: Airspace, height: float, spacing: float) -> None:
        self._airspace, self._height, self.scale = airspace, height, spacing / SAFE_DISTANCE
        widths, count = airspace.widths, len(airspace.widths)
        rest = world.others(np.arange(count)[:, None])[..., 0]
        self._apart = np.take_along_axis(widths, rest, axis=1) + spacing - widths.max()

    def lifted(self, points: Array) -> Array:
        return np.concatenate([points, np.full_like(points[..., :1], self._height)], axis=-1)

    def _surfaces(self, index: int, points: Array) -> tuple[Array, Array]:
        """One vehicle's gaps to the nearer walls and to each obstacle, and the ways to them."""
        space = self._airspace
        behind, ahead = points - space.low[index, :2], space.high[index, :2] - points
        to_walls = np.where(ahead < behind, 1.0, -1.0)[..., None] * np.eye(2)
        distance, normal = space.obstacles_from(index, self.lifted(points))
        passes = distance * np.abs(normal[..., 2]) > space.reach[index] + ALLOWANCE  # over or under
        beside = np.where(passes, OUT_OF_REACH, distance - space.reach[index])
        away = normal[..., :2] + 1e-5
        gaps = np.concatenate([np.minimum(behind, ahead), beside], axis=1) - ALLOWANCE
        return gaps, np.concatenate([to_walls, -away / world.length(away)[..., None]], axis=1)

    def surroundings(self, positions: Array) -> tuple[Array, Array]:
        """For (run, vehicle, 2): the gaps and ways to the other vehicles, then to the surfaces."""
        offsets = world.offsets(positions)
        distance = world.length(offsets)
        each = [self._surfaces(index, positions[:, index]) for index in range(positions.shape[1])]
        gaps, ways = (np.stack(part, axis=1) for part in zip(*each, strict=True))
        return (
            np.concatenate([distance - self._apart, gaps], axis=2),
            np.concatenate([offsets / distance[..., None], ways], axis=2),
        )

    def spread(self, points: Array) -> Array:
        """The points, moved apart and off surfaces where the policy would not stay at them."""
        angles = 2.4 * np.arange(len(points))  # so that points above each other part too
        moved = points + 1e-5 * np.column_stack([np.cos(angles), np.sin(angles)])
        for _ in range(SPREAD_ROUNDS):
            (gaps,), (ways,) = self.surroundings(moved[None])
            lacking = (THRESHOLD * self.scale - gaps).clip(0.0)
            if lacking.max() < 1e-3:
                break
            moved -= 0.3 * (lacking[..., None] * ways).sum(axis=1)
        return np.where(world.length(moved - points)[:, None] < 2e-3, points, moved)

    def search(self, policy: Policy, starts: Array, goals: Array) -> list[Array]:
        """The runs in which all arrive, each shaped (step, vehicle, 2), the best first."""
        scale, centre, count = self.scale, (starts + goals).mean(axis=0) / 2.0, len(starts)
        routes = self._routes(goals)
        rng = np.random.default_rng(0)  # a plan follows from its mission alone
        noise = NOISE * np.linspace(0.0, 1.0, RUNS)[:, None, None]
        straight = world.length(goals - starts).max() / (scale * world.MAX_SPEED * world.STEP)
        limit = min(2 * world.STEP_LIMIT + round(PATIENCE * straight), MAX_STEPS)
        path, velocity = [np.tile(starts, (RUNS, 1, 1))], np.zeros((RUNS, count, 2))
        ended, least = np.zeros(RUNS, int), np.full(RUNS, np.inf)
        while len(path) <= limit and not ended.all():
            gaps, ways = self.surroundings(path[-1])
            least = np.where(ended, least, np.minimum(least, gaps.min(axis=(1, 2))))
            # Whatever its size, each thing is shown as a robot that leaves the same gap.
            seen = ways * (SAFE_DISTANCE + gaps / scale).clip(0.01)[..., None]
            if policy.observation == "published":
                seen = seen[:, :, : count - 1]
            shown = routes.goals_from(path[-1]) if routes else goals
            robots = Robots((path[-1] - centre) / scale, velocity, (shown - centre) / scale)
            pushes = policy.pushes(robots, seen) + noise * rng.standard_normal(velocity.shape)
            position, velocity, _ = world.advance(robots, pushes)
            path.append(centre + scale * position)
            arrived = (world.length(goals - path[-1]) < world.ARRIVED * scale).all(axis=1)
            ended[arrived & (ended == 0)] = len(path)
        order = np.lexsort((ended, np.arange(RUNS) > 0, -least.clip(None, 0.0)))
        return [np.array(path)[: ended[run], run] for run in order if ended[run]]

    def _routes(self, goals: Array) -> Routes | None:
        space = self._airspace
        largest = int(np.argmax(space.reach))

        def gap(points: Array) -> Array:
            return self._surfaces(largest, points)[0].min(axis=1)

        clearance = 2.0 * THRESHOLD * self.scale
        empty = space.shapes["absent"].all()
        return None if empty else Routes(space.bounds[:, :2], gap, clearance, goals)
