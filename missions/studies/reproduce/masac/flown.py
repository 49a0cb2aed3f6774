"""The paper's crossings, flown by Crazyflies through the whole loop in the simulator."""

import json
from itertools import product

import numpy as np

from missions.files.loading import load_mission
from missions.files.mission import Mission
from missions.flying.runner import Flight
from missions.studies.reproduce import Reproduction
from missions.studies.reproduce.masac.front_end import TESTING, perturbed
from planning.hybrid.world import Robots

SCALE = 1.5  # m of the 8 m arena for each of the paper's
HEIGHT = 1.2  # m


def crossing_mission(robots: Robots, *changes: str) -> Mission:
    starts, goals = (SCALE * points[0] for points in (robots.position, robots.goal))
    vehicles = [
        {"name": f"v{index}", "start": [*start, 0.0], "goal": [*goal, HEIGHT]}
        for index, (start, goal) in enumerate(zip(starts, goals, strict=True))
    ]
    return load_mission("hybrid", [f"vehicles={json.dumps(vehicles)}", *changes])


def crossings(run: Reproduction) -> None:
    count, rows = 1 if run.quick else 10, []
    for size, filtered in product((6, 12), (True, False)):
        rng, flights = np.random.default_rng([run.seed, TESTING]), []
        for seed in range(run.seed, run.seed + count):
            mission = crossing_mission(perturbed(rng, 1, size), f"sim.safety_filter={filtered}")
            flights.append(Flight(mission, seed).run())
        times = [each["task_time"] for each in flights if each["task_time"]]
        rows.append(
            (
                size,
                "on" if filtered else "off",
                sum(each["success"] for each in flights),
                sum(each["collisions"] for each in flights),
                min(each["min_separation"] for each in flights),
                np.mean(times) if times else None,
                100 * max(each["task"]["tracking_rms"] for each in flights),
            )
        )
    run.table(
        f"The crossings in the full simulator, {SCALE:g} times as large, {count} of each",
        ("Crazyflies", "Filter", "Succeeded", "Collisions", "Nearest (m)", "Time (s)", "RMS (cm)"),
        rows,
        "Time is the task's, with the climb. RMS is the worst flight's distance from its plan.",
    )
