"""Hard layouts for the `navigate` task, as parts of a mission file."""

import math

from missions.studies.crowd_scenes import box
from missions.studies.dense_scenes import Part

HEIGHT = 2.0  # m
ARENA = {"min": [-3.5, -3.5, 0], "max": [3.5, 3.5, HEIGHT]}


def wall_with_window(size: float, depth: float = 0.2, middle: float = 1.0) -> list[Part]:
    """A wall across x = 0, with a square hole."""
    x, half = 0.5 * depth, 0.5 * size
    return [
        box((-x, -9, -1), (x, -half, 9)),
        box((-x, half, -1), (x, 9, 9)),
        box((-x, -1, -1), (x, 1, middle - half)),
        box((-x, -1, middle + half), (x, 1, 9)),
    ]


def scene(journeys: list[tuple[float, ...]], obstacles: list[Part]) -> Part:
    """Each journey is x and y of the start, then of the goal."""
    vehicles = [
        {"name": f"v{index}", "start": [x, y, 0], "goal": [*goal, 1]}
        for index, (x, y, *goal) in enumerate(journeys)
    ]
    return {
        "arena": ARENA,
        "vehicles": vehicles,
        "obstacles": obstacles,
        "task": {"kind": "navigate", "timeout": 90, "settle": 0.5},
        "sim": {"imperfections": "typical", "disturbance": {"std": 0.2}},
    }


def gap(each_side: int = 2, depth: float = 0.2) -> Part:
    """Two Crazyflies side by side would need 0.73 m, with their margins."""
    rows = [index - 0.5 * (each_side - 1) for index in range(each_side)]
    journeys = [(2.0 * side, y, -2.8 * side, y) for y in rows for side in (-1, 1)]
    return scene(journeys, wall_with_window(0.65, depth))


def trap() -> Part:
    """Both start inside a U whose closed end faces their goals."""
    walls = [
        box((1, -1.5, 0), (1.2, 1.5, HEIGHT)),
        box((-2, 1.3, 0), (1, 1.5, HEIGHT)),
        box((-2, -1.5, 0), (1, -1.3, HEIGHT)),
    ]
    return scene([(0.3, 0.4, 2.5, 0.4), (0.3, -0.4, 2.5, -0.4)], walls)


def antipodal(count: int = 10) -> Part:
    turns = [2 * math.pi * index / count for index in range(count)]
    starts = [(2.5 * math.cos(turn), 2.5 * math.sin(turn)) for turn in turns]
    return scene([(x, y, -x, -y) for x, y in starts], [])


def walled_off() -> Part:
    """The first vehicle's goal is behind a wall. The second's is not."""
    return scene([(-2, 0, 2, 0), (-2, 2, -2, -2)], [box((0, -9, 0), (0.2, 9, 9))])


def slalom(count: int) -> Part:
    """One vehicle, and walls 3 m apart that it must round on alternate sides."""
    ends, half = [(-9, 0.3), (-0.3, 9)], 1.5 * count
    walls = [
        box(
            (3 * index - half + 1.5, ends[index % 2][0], 0),
            (3 * index - half + 1.7, ends[index % 2][1], 9),
        )
        for index in range(count)
    ]
    parts = scene([(-half - 0.5, 0, half + 0.5, 0)], walls)
    return parts | {"arena": {"min": [-half - 1.5, -2.5, 0], "max": [half + 1.5, 2.5, HEIGHT]}}


def slot(width: float, depth: float = 0.1) -> Part:
    """Two meet in an upright slot, and there is no room to pass above each other."""
    walls = [
        box((-depth / 2, -9, 0), (depth / 2, 0.7 - width / 2, 9)),
        box((-depth / 2, 0.7 + width / 2, 0), (depth / 2, 9, 9)),
    ]
    parts = scene([(-2.5, 0, 2.5, -0.5), (2.5, 0.5, -2.5, -1)], walls)
    for vehicle in parts["vehicles"]:
        vehicle["goal"][2] = 0.5
    return parts | {"arena": ARENA | {"max": [3.5, 3.5, 0.85]}}


def alcove(lead: float = 1.0) -> Part:
    """In a corridor for one, the second's goal is short of the first's. One must use the alcove."""
    walls = [
        box((-9, 0.3, 0), (9, 9, 9)),
        box((-9, -9, 0), (-0.3, -0.3, 9)),
        box((0.3, -9, 0), (9, -0.3, 9)),
    ]
    parts = scene([(-2.5, 0, 3.1, 0), (lead - 2.5, 0, 2.0, 0)], walls)
    for vehicle in parts["vehicles"]:
        vehicle["goal"][2] = 0.5
    return parts | {"arena": {"min": [-3.5, -0.9, 0], "max": [3.5, 0.9, 0.85]}}
