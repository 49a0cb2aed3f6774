"""Random rooms full of obstacles and agents, as parts of a mission file."""

from typing import Any

import numpy as np

from flight.geometry import Obstacle, nearest_obstacle, shapes_of
from flight.records import Array, Rows

Part = dict[str, Any]

HALF_WIDTH, HEIGHT = 3.0, 2.5  # m
OBSTACLES = 14
CLEAR = 0.4  # m from a start or a goal to any obstacle
APART = 0.7  # m between starts, and between goals
JOURNEY = 3.5  # m at least
STRANGER_RADIUS = 0.1  # m
STRANGER_GOALS = 8


def random_obstacle(rng: np.random.Generator, half_width: float, height: float) -> Part:
    """A tower, a pillar, a ball or a beam."""
    (x, y), z = rng.uniform(-half_width, half_width, 2), rng.uniform(0.3, 0.9) * height
    (a, b), top, kind = rng.uniform(0.15, 0.45, 2), rng.uniform(0.6, 1.2) * height, rng.integers(4)
    if kind == 0:
        return {"box": {"min": [x - a, y - b, 0], "max": [x + a, y + b, top]}}
    if kind == 1:
        return {"cylinder": {"base": [x, y, 0], "radius": a, "height": top}}
    if kind == 2:
        return {"sphere": {"center": [x, y, z], "radius": a + 0.1}}
    end = np.array([x, y, z]) + rng.uniform(-1, 1, 3) * (1.5, 1.5, 0.5)
    return {"capsule": {"start": [x, y, z], "end": end.tolist(), "radius": 0.5 * a}}


def _place(
    rng: np.random.Generator, shapes: Rows, taken: list[Array], start: Array | None
) -> Array:
    """A free point with a clear way down: a start, or a goal far from `start`."""
    edge, journey = HALF_WIDTH - CLEAR, JOURNEY
    while True:
        point = rng.uniform((-edge, -edge, 0.6), (edge, edge, HEIGHT - 0.6))
        journey -= 0.001  # a start in the middle has no goal so far away
        clear = nearest_obstacle(shapes, tuple(point.tolist()), point[2])[0] > CLEAR
        far = start is None or np.hypot(*(point - start)[:2]) > journey
        if clear and far and all(np.hypot(*(point - other)[:2]) > APART for other in taken):
            return point.round(2)


def dense_scene(seed: int, players: int = 10, strangers: int = 0) -> Part:
    """Crazyflies that cross a room of 6 by 6 by 2.5 m. Every other stranger is level 1."""
    rng = np.random.default_rng(seed)
    obstacles = [random_obstacle(rng, HALF_WIDTH - 0.3, HEIGHT) for _ in range(OBSTACLES)]
    shapes = shapes_of([Obstacle(**each) for each in obstacles])
    starts: list[Array] = []
    goals: list[Array] = []
    for _ in range(players + strangers):
        starts.append(_place(rng, shapes, starts, None))
    for start in starts[:players]:
        goals.append(_place(rng, shapes, goals, start))
    vehicles = [
        {"name": f"v{index}", "start": [*start[:2].tolist(), 0], "goal": goal.tolist()}
        for index, (start, goal) in enumerate(zip(starts, goals, strict=False))
    ]
    motions = []
    for index, start in enumerate(starts[players:]):
        name, stops = f"s{index}", [start]
        for _ in range(STRANGER_GOALS):
            stops.append(_place(rng, shapes, goals, stops[-1]))
        body = {"name": name, "radius": STRANGER_RADIUS, "start": start.tolist()}
        obstacles.append({"tracked": body})
        route = {"goals": np.array(stops[1:]).tolist(), "speed": rng.uniform(0.5, 0.9), "at": 2}
        motions.append({"kind": "stranger", "body": name, "level": index % 2, **route})
    return {
        "arena": {"min": [-HALF_WIDTH, -HALF_WIDTH, 0], "max": [HALF_WIDTH, HALF_WIDTH, HEIGHT]},
        "vehicles": vehicles,
        "obstacles": obstacles,
        "task": {"kind": "navigate", "timeout": 60, "settle": 0.5},
        "sim": {"disturbance": {"std": 0.2}, "motions": motions},
    }
