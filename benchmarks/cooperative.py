"""The `cooperative` task through the whole loop: python -m benchmarks.cooperative [FLIGHTS]

`volary reproduce cooperative` measures the planner alone, in the paper's settings.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import TYPICAL, mission_with, print_machine, print_table
from benchmarks.scenes import random_scene
from flight.errors import Refusal
from flight.records import Phase, Tick
from missions.files.mission import Mission
from missions.flying.runner import Flight
from missions.tasks.cooperative import CooperativeTask

FIRST_SEED = 1000  # lower seeds were used in development
RING = 3.2  # m, the radius on which crossings start
WIND = {"mean": [0.5, 0, 0], "std": 0.3}


def crossing(rng: np.random.Generator, count: int, person: bool = False) -> Mission:
    """Crazyflies swap sides of a ring. Without a person, the separation filter is off."""
    angles = 2 * np.pi * (rng.random() + (np.arange(count) + rng.uniform(-0.1, 0.1, count)) / count)
    places = RING * np.column_stack([np.cos(angles), np.sin(angles)])
    vehicles = [
        {"name": f"v{index}", "start": [x, y, 0], "goal": [-x, -y, 1.2]}
        for index, (x, y) in enumerate(places)
    ]
    obstacles = []
    if person:  # who walks between two starts, and is near the centre 3 to 7 s into the crossing
        angle, speed = angles[0] + np.pi / count, rng.uniform(0.4, 1.0)
        velocity = speed * np.array([np.cos(angle), np.sin(angle)])
        start = rng.uniform(-0.5, 0.5, 2) - rng.uniform(7.0, 11.0) * velocity
        walk = {"start": [*start, 0], "velocity": [*velocity, 0]}
        obstacles.append({"person": {"name": "visitor", "radius": 0.3} | walk})
    return mission_with(
        "cooperative",
        vehicles=vehicles,
        obstacles=obstacles,
        task={"kind": "cooperative", "settle": 0, "timeout": 40},
        sim=TYPICAL | {"disturbance": WIND, "safety_filter": person},
    )


def mixed(rng: np.random.Generator, count: int) -> Mission:
    task = CooperativeTask(settle=0, timeout=60, tolerance=0.1)
    return random_scene(rng, count).model_copy(update={"task": task})


class Watch:
    """True speeds, the filter's work and the CPU time of each tick in the task."""

    def __init__(self, flight: Flight) -> None:
        self._simulator, self._clock = flight.simulator, time.thread_time()
        self.speeds: list[Any] = []
        self.filtered: list[Any] = []
        self.seconds: list[float] = []

    def observe(self, tick: Tick) -> None:
        if (tick.decisions["phase"] == Phase.TASK).any():
            self.seconds.append(time.thread_time() - self._clock)
            self.speeds.append(np.hypot(*self._simulator.truth()["velocity"][:, :2].T))
            self.filtered.append(tick.decisions["filtered"].copy())
        self._clock = time.thread_time()

    def speed_errors(self, planned: float) -> list[float]:
        """For each vehicle, from first reaching the planned speed to last leaving it."""
        errors = []
        for speeds in np.transpose(self.speeds) / planned:
            if len(fast := np.flatnonzero(speeds > 0.95)) > 1:
                errors.append(float(np.sqrt(np.mean((speeds[fast[0] : fast[-1]] - 1.0) ** 2))))
        return errors


def fly(mission: Mission, seed: int) -> dict[str, Any] | None:
    began = time.process_time()
    try:
        flight = Flight(mission, seed)
    except Refusal:
        return None
    prepared, watch = time.process_time() - began, Watch(flight)
    summary = flight.run(observers=[watch])
    return summary | {"prepared": prepared, "watch": watch}


def row(scene: Callable[[np.random.Generator], Mission], flights: int) -> list[Any]:
    seeds = range(FIRST_SEED, FIRST_SEED + flights)
    flown = [each for seed in seeds if (each := fly(scene(np.random.default_rng(seed)), seed))]
    errors = [
        error for each in flown for error in each["watch"].speed_errors(each["task"]["speed"])
    ]
    ticks = 1e3 * np.concatenate([each["watch"].seconds for each in flown])
    return [
        flights - len(flown),
        sum(each["success"] for each in flown),
        sum(each["collisions"] for each in flown),
        f"{np.mean([each['task']['speed'] for each in flown]):.2f}",
        f"{100 * np.mean(errors):.1f}",
        f"{np.mean([each['task']['replans'] for each in flown]):.1f}",
        f"{100 * np.mean([np.mean(each['watch'].filtered) for each in flown]):.1f}",
        f"{np.median([each['prepared'] for each in flown]):.2f}",
        f"{np.percentile(ticks, 99):.1f}, {ticks.max():.1f}",
    ]


def main(flights: int) -> None:
    print_machine()
    fly(crossing(np.random.default_rng(0), 2, person=True), 0)  # compiles
    scenes: dict[str, Callable[[np.random.Generator], Mission]] = {
        f"{count} cross, no filter": partial(crossing, count=count) for count in (2, 4, 8, 16)
    }
    scenes["4 cross, a person walks in"] = partial(crossing, count=4, person=True)
    scenes["4 mixed, loads and obstacles"] = partial(mixed, count=4)
    heading = ["Scene", "Refused", "Succeeded", "Collisions", "Speed (m/s)", "Speed error (%)"]
    heading += ["Replans", "Filtered (%)", "Preparing (s)", "Tick p99, max (ms)"]
    print_table(heading, ([name, *row(scene, flights)] for name, scene in scenes.items()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 25)
