"""The paper's conflicts, and a judge of plans that shares no geometry with the planners."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flight.records import Array, Mask
from planning.cooperative.scene import MAX_TURN, Ground, Plan, TrafficScene

# Section 7 of the paper. A step is one second.
SIDE = 500.0  # m
STRIDE = 20.0  # m
SEPARATION = 45.0  # m
# The paper gives no figures for being back on the path.
ON_PATH = 2.5  # m
ALIGNED = math.radians(10.0)
RUN_OUT = 2.0 * STRIDE  # m before its exit by which a vehicle aims to be back
SAMPLES = 40  # of each step, by the judge


def random_conflict(count: int, rng: np.random.Generator) -> Array:
    """Paths [vehicle, start or exit, x or y] between opposite edges, of which some two collide."""
    while True:
        paths = np.stack([np.tile((0.0, SIDE), (count, 1)), rng.uniform(0, SIDE, (count, 2))], -1)
        reverse, transpose = rng.random((2, count, 1, 1)) < 0.5
        paths = np.where(reverse, paths[:, ::-1], paths)
        paths = np.where(transpose, paths[..., ::-1], paths)
        starts, exits = (paths @ (1.0, 1j)).T
        lengths = np.abs(exits - starts)
        times = np.arange(0.0, lengths.max(), 1.0)[:, None]
        apart = distances(starts + times * (exits - starts) / lengths, times <= lengths)
        if apart[0].min() > SEPARATION > apart.min():
            return paths


def random_obstacle(paths: Array, rng: np.random.Generator) -> Array:
    """A point [1, x or y] on the middle of some path, and as far as need be from all their ends."""
    start, end = paths[rng.integers(len(paths))]
    points = start + rng.uniform(0.3, 0.7, (20, 1)) * (end - start)
    from_ends = np.linalg.norm(points[:, None] - paths.reshape(-1, 2), axis=2).min(axis=1)
    return points[[np.minimum(from_ends, 2.0 * SEPARATION).argmax()]]


def distances(places: Array, present: Mask) -> Array:
    """[time, pair], from complex places [time, vehicle]."""
    first, second = np.triu_indices(places.shape[1], 1)
    apart = np.abs(places[:, first] - places[:, second])
    return np.where(present[:, first] & present[:, second], apart, np.inf)


def scene_of(paths: Array, obstacles: ArrayLike = ()) -> TrafficScene:
    """Obstacles are vehicles that stand still, as in section 6."""
    routes = [
        np.array([start, end - RUN_OUT * (end - start) / math.dist(start, end), end])
        for start, end in paths
    ]
    ground = Ground.open((0.0, 0.0), (SIDE, SIDE))
    others = np.pad(np.reshape(obstacles, (-1, 2)), ((0, 0), (0, 2)))
    return TrafficScene(
        routes, STRIDE, SEPARATION, ground, ON_PATH, parks=False, alignment=ALIGNED, others=others
    )


@dataclass(frozen=True)
class Judgement:
    collided: bool
    success: bool
    detours: Array  # each vehicle's extra distance, as a share of its path
    tracks: Array  # complex, [time, vehicle]


def judge(paths: Array, plan: Plan | None, obstacles: ArrayLike = ()) -> Judgement:
    """Fly the plan's turns again from the paths' starts, by numerical integration."""
    if plan is None:
        return Judgement(False, False, np.zeros(len(paths)), np.zeros((0, len(paths))))
    starts, exits = (paths @ (1.0, 1j)).T
    lengths, states = np.abs(exits - starts), plan.states
    pieces = np.repeat(np.diff(states["flown"], axis=0), SAMPLES, axis=0) / SAMPLES
    turns = np.repeat(np.diff(states["heading"], axis=0), SAMPLES, axis=0) / SAMPLES
    headings = np.angle(exits - starts) + turns.cumsum(axis=0)
    tracks = starts + (pieces * np.exp(1j * (headings - 0.5 * turns))).cumsum(axis=0)
    # A last step is cut short at the exit, so its samples are early, and must be moved back.
    flown, present = pieces.cumsum(axis=0), np.zeros(tracks.shape, bool)
    times = STRIDE / SAMPLES * np.arange(1, len(tracks) + 1)
    for index in range(len(starts)):
        present[:, index] = times <= flown[-1, index] + 1e-6
        tracks[:, index] = np.interp(times, flown[:, index], tracks[:, index])
    to_obstacles = np.abs(tracks[present][:, None] - np.reshape(obstacles, (-1, 2)) @ (1.0, 1j))
    collided = bool(to_obstacles.min(initial=distances(tracks, present).min()) < SEPARATION)

    outside = np.maximum(*(np.abs(axis - SIDE / 2) for axis in (tracks.real, tracks.imag)))
    short = np.abs(tracks[-1] - exits)
    returned = (
        (outside.max(axis=0) < SIDE / 2 + 2 * ON_PATH)
        & (short < 2 * ON_PATH)
        & (np.abs(np.angle(np.exp(1j * headings[-1]) / (exits - starts))) <= ALIGNED + 1e-6)
        & (np.abs(turns) <= pieces * MAX_TURN / STRIDE + 1e-9).all(axis=0)
    )
    detours = np.maximum((flown[-1] + short) / lengths - 1.0, 0.0)
    return Judgement(collided, bool(returned.all()) and not collided, detours, tracks)
