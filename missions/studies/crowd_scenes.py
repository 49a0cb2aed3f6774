"""Other planners' published problems, drawn anew from their definitions, as parts of a mission."""

import math
from collections.abc import Sequence

import numpy as np

from flight.geometry import Obstacle, nearest_obstacle, shapes_of
from flight.records import Array
from missions.studies.dense_scenes import Part, dense_scene

LSC_MARGIN = 0.16  # m: LSC's vehicles keep 0.3 m between centres


def box(low: Sequence[float], high: Sequence[float]) -> Part:
    return {"box": {"min": list(low), "max": list(high)}}


def scene(
    arena: Sequence[Sequence[float]], starts: Array, goals: Array, obstacles: Sequence[Part] = ()
) -> Part:
    vehicles = [
        {"name": f"v{index}", "start": [*start[:2], 0], "goal": goal}
        for index, (start, goal) in enumerate(
            zip(starts.round(3).tolist(), goals.round(3).tolist(), strict=True)
        )
    ]
    return {
        "arena": {"min": list(arena[0]), "max": list(arena[1])},
        "vehicles": vehicles,
        "obstacles": list(obstacles),
        "task": {"kind": "navigate", "timeout": 90, "settle": 0},
        "sim": {"imperfections": "typical"},
    }


def scatter(
    rng: np.random.Generator,
    count: int,
    low: Sequence[float],
    high: Sequence[float],
    apart: float,
    taken: Array | None = None,
    clear: float = 0.0,
) -> Array:
    """Points `apart`, and twice that vertically, that are `clear` of the upright lines `taken`."""
    points = np.empty((0, 3))
    while len(points) < count:
        point = rng.uniform(low, high)
        crowded = np.linalg.norm((points - point) * (1.0, 1.0, 0.5), axis=1) < apart
        blocked = taken is not None and np.hypot(*(taken - point)[:, :2].T).min() < clear
        if not (crowded.any() or blocked):
            points = np.vstack([points, point])
    return points


def transition(seed: int, count: int, side: float = 4.0) -> Part:
    """From random places on the floor to random goals, in a room 2 m high."""
    rng, edge = np.random.default_rng(seed), 0.5 * side - 0.26
    line = np.linspace(-edge, edge, int(2 * edge / 0.34) + 1)  # random discs would jam before 60
    floor = rng.permutation(np.array([(x, y, 0.0) for x in line for y in line]))[:count]
    goals = scatter(rng, count, (-edge, -edge, 0.3), (edge, edge, 1.8), 0.33)
    arena = ((-0.5 * side, -0.5 * side, 0), (0.5 * side, 0.5 * side, 2))
    return scene(arena, floor, goals) | {"safety": {"margin": LSC_MARGIN}}


def cylinders(seed: int, count: int) -> Part:
    """AMSwarm's: 16 of radius 0.13 m, at 1.5 m/s. Each goal is 0.5 m above another's start."""
    rng = np.random.default_rng(seed)
    trunks = scatter(rng, 16, (-1.65, -1.65, 0), (1.65, 1.65, 0), 0.55)
    starts = scatter(rng, count, (-1.85, -1.85, 0.5), (1.85, 1.85, 0.5), 0.3, trunks, 0.29)
    shapes = [
        {"cylinder": {"base": each, "radius": 0.13, "height": 3}}
        for each in trunks.round(3).tolist()
    ]
    parts = scene(((-2, -2, 0), (2, 2, 2.2)), starts, rng.permutation(starts), shapes)
    parts["task"]["speed"] = 1.5
    return parts | {"safety": {"margin": 0.05}}


def forest(seed: int) -> Part:
    """LSC's: ten swap across a ring of radius 4 m, among 40 trees 0.5 m square."""
    rng, angles = np.random.default_rng(seed), np.arange(10) * math.tau / 10
    ring = np.column_stack([4 * np.cos(angles), 4 * np.sin(angles), np.ones(10)])
    trunks = scatter(rng, 40, (-4.75, -4.75, 0), (4.75, 4.75, 0), 0.0, ring, 0.7).round(3)
    trees = [box((x - 0.25, y - 0.25, 0), (x + 0.25, y + 0.25, 2.5)) for x, y, _ in trunks.tolist()]
    return scene(((-5, -5, 0), (5, 5, 2.5)), ring, ring * (-1, -1, 1), trees)


def maze(seed: int, dense: bool = True) -> Part:
    """LSC's: five from each side, through a perfect maze with cells of 0.5 m, or of 1 m."""
    rng, (cells, size) = np.random.default_rng(seed), (9, 0.5) if dense else (7, 1.0)
    solid, trail = np.ones((cells, cells), bool), [(1, 1)]
    solid[1, 1] = solid[0, 1] = solid[-1, -2] = False
    while trail:
        x, y = trail[-1]
        steps = [(x + a, y + b) for a, b in ((2, 0), (-2, 0), (0, 2), (0, -2))]
        if new := [each for each in steps if min(each) > 0 and max(each) < cells and solid[each]]:
            trail.append(to := new[rng.integers(len(new))])
            solid[to] = solid[(x + to[0]) // 2, (y + to[1]) // 2] = False
        else:
            trail.pop()
    walls = [
        box((x, y, 0), (x + size, y + size, 2.5)) for x, y in (size * np.argwhere(solid)).tolist()
    ]
    side = cells * size
    left = np.array([(-0.75, 0.5 * side + 0.5 * row, 1.0) for row in range(-2, 3)])
    starts = np.vstack([left, left + np.array([side + 1.5, 0, 0])])
    goals = (side, side, 2.0) - starts
    return scene(((-1.75, 0, 0), (side + 1.75, side, 2.5)), starts, goals, walls)


def meeting(seed: int, count: int = 8, at: float = 14.0) -> Part:
    """From all over a room of 6 by 6 m with 14 obstacles, to a free place near its middle."""
    parts, rng = dense_scene(seed, count), np.random.default_rng(seed)
    shapes = shapes_of([Obstacle(**each) for each in parts["obstacles"]])
    places = rng.uniform((-1.5, -1.5, 0.8), (1.5, 1.5, 1.6), (1000, 3)).round(2).tolist()
    place = next(each for each in places if nearest_obstacle(shapes, tuple(each), 0.0)[0] > 0.4)
    for vehicle in parts["vehicles"]:
        del vehicle["goal"]
    parts["sim"]["imperfections"] = "typical"
    return parts | {"task": {"kind": "rendezvous", "place": place, "at": at, "settle": 0}}
