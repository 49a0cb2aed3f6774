"""The missions of benchmarks.loads. Each is drawn from a generator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.common import TYPICAL, mission_with
from benchmarks.imperfect import LOADS, _eased
from flight.airframes import AIRFRAMES
from missions.files.mission import Mission

MODELS = tuple(AIRFRAMES)
EIGHTS = ((2.5, 2.0, 0.5), (1.0, 1.0, 1.0), (2.5, 2.0, 1.0))
GUSTS = {"std": 0.3, "correlation": 1.0}
ARENA = {"min": [-4, -3, 0], "max": [4, 3, 3]}

Rng = np.random.Generator


def wall(y: float, width: float, sill: float, lintel: float, half: float = 3.0) -> list[Any]:
    """Across the arena at x = 0, with one opening."""
    left, right = y - width / 2, y + width / 2
    spans = [
        (-half, left, 0, 3),
        (right, half, 0, 3),
        (left, right, lintel, 3),
        (left, right, 0, sill),
    ]
    return [
        {"box": {"min": [-0.05, y0, z0], "max": [0.05, y1, z1]}}
        for y0, y1, z0, z1 in spans
        if z1 > z0
    ]


def carrier(model: str, start: Any, name: str = "a", **load: Any) -> dict[str, Any]:
    load = {"mass": LOADS[model], "cable": 0.62} | load
    return {"name": name, "model": model, "start": [*start, 0], "load": load}


def mission(
    vehicles: list[Any], physics: str, task: Any = None, sim: Any = None, **more: Any
) -> Mission:
    sim = TYPICAL | {"physics": physics, "disturbance": GUSTS} | (sim or {})
    sections = {"arena": ARENA, "obstacles": [], "task": {"kind": "deliver"} | (task or {})}
    return mission_with("deliver", vehicles=vehicles, sim=sim, **sections | more)


def room(
    model: str, physics: str, rng: Rng, tracked: bool = True, gusts: float = 0.3, **task: Any
) -> Mission:
    """A door of 1.2 by 2 m and four pillars. Half the loads go on a box."""
    door, radius = rng.uniform(-1.8, 1.8), AIRFRAMES[model].radius
    start, goal = ((side * rng.uniform(2, 3), rng.uniform(-2, 2)) for side in (-1, 1))
    obstacles, kept = wall(door, 1.2, 0, 2), [start, goal, (0.0, door)]
    while len(obstacles) < 7:
        x, y = rng.choice((-1, 1)) * rng.uniform(0.5, 3.5), rng.uniform(-2.7, 2.7)
        if min(math.dist((x, y), each) for each in kept) > 2 * radius + 0.75:
            kept.append((x, y))
            pillar = {"base": [x, y, 0], "radius": rng.uniform(0.08, 0.2), "height": 3}
            obstacles.append({"cylinder": pillar})
    height = rng.uniform(0.2, 0.8) * (on_box := bool(rng.integers(2)))
    if on_box:
        low, high = np.add(goal, -0.25).tolist(), np.add(goal, 0.25).tolist()
        obstacles.append({"box": {"min": [*low, 0], "max": [*high, height]}})
    load = {"cable": rng.uniform(0.55, 1.0), "release": on_box or bool(rng.integers(2))}
    vehicle = carrier(model, start, goal=[*goal, height], tracked=tracked, **load)
    return mission(
        [vehicle | {"yaw": rng.uniform(-3, 3)}],
        physics,
        task,
        {"disturbance": GUSTS | {"std": gusts}},
        obstacles=obstacles,
    )


def rover(model: str, physics: str, rng: Rng) -> Mission:
    """It drives at 0.3 m/s for longer than the delivery takes."""
    y = rng.uniform(-1, 1, 2).tolist()
    driven = {"name": "r", "model": "rover", "start": [-7, y[0], 0], "goal": [7, y[1], 0]}
    vehicle = carrier(model, (rng.uniform(-7, -4), -2.2), goal="r", release=True, cable=0.8)
    arena = {"min": [-8, -3, 0], "max": [8, 3, 3]}
    return mission([vehicle, driven | {"max_speed": 0.3}], physics, arena=arena)


def door(model: str, physics: str, rng: Rng) -> Mission:
    """Two carriers on each side. Each load goes to about where one of the other side starts."""
    places = np.array([(-2.5, -1.5), (-2.5, 1.5), (2.5, 1.5), (2.5, -1.5)])
    starts, goals = (each + rng.uniform(-0.3, 0.3, (4, 2)) for each in (places, -places))
    vehicles = [
        carrier(model, start, f"v{i}", goal=[*goal, 0], release=bool(rng.integers(2)))
        for i, (start, goal) in enumerate(zip(starts.tolist(), goals.tolist(), strict=True))
    ]
    return mission(vehicles, physics, obstacles=wall(rng.uniform(-1, 1), 1.2, 0, 2))


def window(model: str, physics: str, rng: Rng, share: float = 0.8, cable: float = 1.0) -> Mission:
    """The hanging height is from the vehicle's centre to the load's lowest point."""
    height, y, middle = share * (cable + 0.03), rng.uniform(-1, 1), rng.uniform(1.4, 1.7)
    if model == "x500":  # a sphere of 0.76 m, to the referee
        height += share * AIRFRAMES[model].radius
    obstacles = wall(y, 1.3, middle - height / 2, middle + height / 2)
    start, goal = (-3, rng.uniform(-2, 2)), [3, rng.uniform(-2, 2), 0]
    vehicles, calm = [carrier(model, start, goal=goal, cable=cable)], {"disturbance": {}}
    return mission(vehicles, physics, {"swing_through": True}, calm, obstacles=obstacles)


def eight_rows(a: float, b: float, rate: float) -> list[list[float]]:
    """x = a cos(rate t), y = b sin(2 rate t), for two laps. A period at each end is slower."""
    rows, pieces, period = [], 24, math.tau / rate
    for piece in range(4 * pieces):
        own = np.linspace(0, 1 / pieces, 20)
        t = piece / pieces + own
        phase = math.tau * (_eased(t.clip(0, 1)) + (t - 1).clip(0) - _eased((t - 3).clip(0, 1)))
        axes = (a * np.cos(phase), b * np.sin(2 * phase))
        fits = [np.polynomial.polynomial.polyfit(own * period, axis, 7) for axis in axes]
        rows.append([period / pieces, *fits[0], *fits[1], *[0.0] * 16])
    return np.array(rows).tolist()


def eight(model: str, physics: str, rng: Rng, eight: Any = EIGHTS[0], of: str = "load") -> Mission:
    """On 1 m of cable, with the load 1 m up. A vehicle's own route is 1 m higher."""
    task = {"kind": "trajectory", "file": {"rows": eight_rows(*eight)}, "of": of}
    task |= {"height": 1 + (of == "vehicle"), "timeout": 120, "settle": 0}
    vehicle = carrier(model, (eight[0], 0), cable=1.0)
    more = {"arena": {"min": [-6, -6, 0], "max": [6, 6, 4]}}
    more["safety"] = {"max_speed": 6, "max_acceleration": 10}
    return mission([vehicle], physics, task, {"disturbance": {}}, **more)


def weighing(model: str, physics: str, rng: Rng, tracked: bool = True) -> Mission:
    """Mass and cable are each 30% off, either way. The load is in the air for about 8 s."""
    mismatch = {key: rng.choice((0.7, 1.3)).item() for key in ("load_mass", "cable")}
    vehicle = carrier(model, (-1, 0), cable=0.8, goal=[1.5, 1, 0], tracked=tracked)
    return mission([vehicle], physics, sim={"disturbance": {}, "mismatch": mismatch})


SCENES: dict[str, Callable[..., Mission]] = {
    each.__name__: each for each in (room, rover, door, window, eight, weighing)
}
