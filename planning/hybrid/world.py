"""The paper's plane of disc robots: motion, observation and reward.

Each function takes NumPy or JAX arrays shaped (..., robot, 2), so that training and flying share
one definition. Lengths are the paper's metres, which a mission scales to its vehicles.
"""

from typing import Any, Literal, NamedTuple

Tensor = Any  # of NumPy or of JAX
Observation = Literal["nearest", "published"]

SAFE_DISTANCE = 0.3  # m between centres, Table I
ARRIVED = 0.1  # m from the goal, equation 11
STEP_LIMIT = 50  # Table I

# The paper gives none of these. The first three are the multi-agent particle environment's.
STEP = 0.1  # s
GAIN = 5.0  # m/s^2 for an action of 1
DAMPING = 0.25  # of the velocity, lost in a step
MAX_SPEED = 1.0  # m/s
THRESHOLD = 0.1  # m of gap under which the reward objects, r_th

NEIGHBOURS = 4
SENSING_RANGE = 1.5  # m
GOAL_RANGE = 2.0  # m; a goal further off is shown at this distance
NEAREST_SIZE = 4 + 5 * NEIGHBOURS


class Robots(NamedTuple):
    position: Tensor
    velocity: Tensor
    goal: Tensor


def length(vectors: Tensor) -> Tensor:
    return (vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + 1e-12) ** 0.5


def at_most(vectors: Tensor, limit: float) -> Tensor:
    return vectors * (limit / length(vectors).clip(limit, None))[..., None]


def offsets(position: Tensor) -> Tensor:
    """From each robot to each other one, shaped (..., robot, other, 2)."""
    return others(position) - position[..., None, :]


def others(values: Tensor) -> Tensor:
    """For each robot, the rows of all the rest."""
    xp, count = values.__array_namespace__(), values.shape[-2]
    return values[..., (xp.arange(count)[:, None] + xp.arange(1, count)) % count, :]


def heading(robots: Robots, observation: Observation) -> Tensor:
    """The x axis of the frame in which each robot sees and acts."""
    xp = robots.position.__array_namespace__()
    east = xp.zeros_like(robots.position) + xp.asarray([1.0, 0.0])
    if observation == "published":
        return east
    way = robots.goal - robots.position
    distance = length(way)[..., None]
    return xp.where(distance > 1e-4, way / distance, east)


def into_frame(vectors: Tensor, axis: Tensor) -> Tensor:
    x, y, cos, sin = vectors[..., 0], vectors[..., 1], axis[..., 0], axis[..., 1]
    return vectors.__array_namespace__().stack([cos * x + sin * y, cos * y - sin * x], axis=-1)


def out_of_frame(vectors: Tensor, axis: Tensor) -> Tensor:
    return into_frame(vectors, axis * axis.__array_namespace__().asarray([1.0, -1.0]))


def flatten(rows: Tensor) -> Tensor:
    return rows.reshape((*rows.shape[:-2], rows.shape[-2] * rows.shape[-1]))


def nearest_first(rows: Tensor, seen: Tensor) -> Tensor:
    """Sort each robot's `rows` by the length of the matching offset in `seen`."""
    xp = rows.__array_namespace__()
    return xp.take_along_axis(rows, xp.argsort(length(seen), axis=-1)[..., None], axis=-2)


def closeness(seen: Tensor) -> Tensor:
    """Five numbers for an offset. All fade to zero at the sensing range, like an absent robot's."""
    xp, distance = seen.__array_namespace__(), length(seen)[..., None]
    near = (1.0 - (distance - SAFE_DISTANCE) / (SENSING_RANGE - SAFE_DISTANCE)).clip(0.0, 1.1)
    bearing = seen / distance
    return xp.concat([bearing * near, bearing * near**4, near**4], axis=-1)


def observe(robots: Robots, observation: Observation, seen: Tensor | None = None) -> Tensor:
    """What each robot knows: itself, its goal, and the offsets `seen`, by default of the others."""
    xp = robots.position.__array_namespace__()
    seen = offsets(robots.position) if seen is None else seen
    way = robots.goal - robots.position
    if observation == "published":  # equation 9
        one = xp.ones_like(way[..., :1])
        index = one * xp.arange(way.shape[-2])[:, None]
        parts = [index, robots.velocity, robots.position, way, flatten(seen), one * SAFE_DISTANCE]
        return xp.concat(parts, axis=-1)
    axis, distance = heading(robots, observation), length(way)[..., None]
    nearest = nearest_first(seen, seen)[..., :NEIGHBOURS, :]
    neighbours = flatten(closeness(into_frame(nearest, axis[..., None, :])))
    absent = xp.zeros((*way.shape[:-1], 5 * NEIGHBOURS - neighbours.shape[-1]))
    goal = [distance.clip(None, GOAL_RANGE), (distance / (3 * ARRIVED)).clip(None, 1.0)]
    return xp.concat([into_frame(robots.velocity, axis), *goal, neighbours, absent], axis=-1)


def observation_size(observation: Observation, robots: int) -> int:
    return NEAREST_SIZE if observation == "nearest" else 8 + 2 * (robots - 1)


def push(robots: Robots, actions: Tensor, observation: Observation) -> Tensor:
    """Actions in the world's frame, where each axis stays within 1."""
    if observation == "published":
        return actions
    return at_most(out_of_frame(actions, heading(robots, observation)), 1.0)


def advance(robots: Robots, pushes: Tensor) -> Robots:
    velocity = at_most((1.0 - DAMPING) * robots.velocity + GAIN * STEP * pushes, MAX_SPEED)
    return Robots(robots.position + STEP * velocity, velocity, robots.goal)


def closest_approach(before: Tensor, after: Tensor) -> Tensor:
    """The least length of an offset that changes evenly from `before` to `after`."""
    change = after - before
    share = (-(before * change).sum(axis=-1) / length(change) ** 2).clip(0.0, 1.0)
    return length(before + share[..., None] * change)


def gaps(before: Tensor, after: Tensor) -> Tensor:
    """Each robot's least room to any other during a step. Below zero is a collision."""
    return closest_approach(offsets(before), offsets(after)).min(axis=-1) - SAFE_DISTANCE


def reward(before: Robots, after: Robots) -> Tensor:
    """Equation 11, whose cases apply in the printed order."""
    xp, gap = before.position.__array_namespace__(), gaps(before.position, after.position)
    distance = length(after.goal - after.position)
    progress = length(before.goal - before.position) - distance
    on_the_way = xp.where(gap < THRESHOLD, -0.35 + 0.05 * gap.clip(0.0, None), progress)
    return xp.where(distance < ARRIVED, 1.0, on_the_way)
