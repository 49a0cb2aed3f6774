"""The hybrid task on random missions, and how long it takes to plan."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.common import TYPICAL, mission_with, print_machine, print_table
from flight.errors import Refusal
from missions.files.mission import Mission
from missions.flying.runner import Flight
from planning.hybrid.scenes import random_scenes

SEEDS = range(1000, 1100)
MODELS = ("crazyflie", "crazyflie-brushless", "hummingbird")
TASK = {"kind": "hybrid", "settle": 0, "timeout": 90}


def _vehicle(rng: np.random.Generator, name: str, mixed: bool) -> dict[str, Any]:
    start, goal = rng.uniform(-3.5, 3.5, (2, 2))
    model = str(rng.choice(MODELS)) if mixed else MODELS[0]
    laden = model == "hummingbird" and rng.random() < 0.4
    places = {"start": [*start, 0], "goal": [*goal, rng.uniform(0.9, 2)]}
    load = {"mass": 0.045, "cable": 0.62} if laden else None
    return {"name": name, "model": model, "load": load, **places}


def _obstacle(rng: np.random.Generator) -> dict[str, Any]:
    centre, half = rng.uniform(-3, 3, 2), rng.uniform(0.1, 1, 2)
    if rng.random() < 0.5:
        return {"sphere": {"center": [*centre, rng.uniform(0.5, 2)], "radius": 0.2 + half[0] / 2}}
    return {"box": {"min": [*centre - half, 0], "max": [*centre + half, rng.uniform(0.5, 3)]}}


def random_mission(seed: int) -> Mission:
    """Drawn again until it passes the checks that every task shares."""
    rng = np.random.default_rng(seed)
    count, obstacles, mixed = rng.integers(2, 9), rng.integers(5), rng.random() < 0.4
    while True:
        with suppress(Refusal):
            return mission_with(
                "hybrid",
                vehicles=[_vehicle(rng, f"v{index}", mixed) for index in range(count)],
                obstacles=[_obstacle(rng) for _ in range(obstacles)],
                task=TASK,
                sim=TYPICAL | {"disturbance": {"mean": 0.5, "std": 0.3}},
            )


def random_missions() -> None:
    flights = []
    for seed in SEEDS:
        try:
            flights.append(Flight(random_mission(seed), seed).run())
        except Refusal as refusal:
            print(f"Seed {seed}: {refusal}")
    totals = [sum(each[key] for each in flights) for key in ("success", "collisions")]
    fixes = [
        sum(each["task"][key] > 0 for each in flights)
        for key in ("tightenings", "delayed_vehicles")
    ]
    heading = ["Missions", "Planned", "Succeeded", "Collisions", "Tightened", "Retimed"]
    print_table(heading, [[len(SEEDS), len(flights), *totals, *fixes]])


def planning_time() -> None:
    rows = []
    for count in (3, 12, 50, 100):
        robots = random_scenes(np.random.default_rng(count), 1, count)
        starts, goals = 2.5 * robots.position[0], 2.5 * robots.goal[0]
        half = np.abs([starts, goals]).max() + 1.0
        vehicles = [
            {"name": f"v{index}", "start": [*starts[index], 0], "goal": [*goals[index], 1.2]}
            for index in range(count)
        ]
        arena = {"min": [-half, -half, 0], "max": [half, half, 3]}
        mission = mission_with("hybrid", vehicles=vehicles, arena=arena, task=TASK)
        context, began = mission.task_context(), time.process_time()
        team = mission.task.plan(context)
        spent, flight = time.process_time() - began, max(each.duration for each in team)
        rows.append([count, f"{2 * half:.0f}", f"{spent:.2g}", f"{flight:.0f}"])
    print_table(["Crazyflies", "Arena's side (m)", "Planning (s)", "Planned flight (s)"], rows)


if __name__ == "__main__":
    print_machine()
    random_missions()
    planning_time()
