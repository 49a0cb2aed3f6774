"""Cargo accuracy in the full simulator: python -m benchmarks.cargo [FIRST_SEED]"""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import TYPICAL, mission_with, on_all_cores, print_table
from missions.flying.runner import Flight

STARTS = 25
GOAL = np.array([0.0, 0.0, 1.6])
FARTHEST = 5.0  # m
HUMMINGBIRD = ("hummingbird", 0.045, 0.62)


def fly(case: tuple[int, tuple[str, float, float], dict[str, Any], dict[str, Any]]) -> list[float]:
    seed, (model, mass, cable), task, sim = case
    rng = np.random.default_rng(seed)
    heading = rng.uniform(0, 2 * math.pi)
    distance = math.sqrt(rng.uniform() * (FARTHEST**2 - GOAL[2] ** 2))  # even over the floor
    start = [distance * math.cos(heading), distance * math.sin(heading), 0]
    vehicle = {"name": "a", "model": model, "start": start, "goal": GOAL.tolist()}
    mission = mission_with(
        "cargo",
        arena={"min": [-6.5, -6.5, 0], "max": [6.5, 6.5, 4]},
        vehicles=[vehicle | {"load": {"mass": mass, "cable": cable}}],
        task={"kind": "cargo", "timeout": 15} | task,
        sim=sim,
    )
    summary = Flight(mission, seed).run()
    score = summary["vehicles"]["a"]
    return [100 * score["goal_error"], math.degrees(score["swing"] or 0), summary["success"]]


def trial(
    first: int, vehicle: tuple[str, float, float], mean: float, std: float, **options: Any
) -> list[str]:
    sim = TYPICAL | {"disturbance": {"mean": mean, "std": std}} | options.pop("sim", {})
    cases = [(first + index, vehicle, options, sim) for index in range(STARTS)]
    error, swing, success = np.array(on_all_cores(fly, cases)).T
    return [
        f"{error.mean():.1f}",
        f"{error.max():.1f}",
        f"{((error < 5) & (success > 0)).sum()} of {STARTS}",
        f"{swing.max():.1f}",
    ]


def grid(first: int) -> Iterator[list[str]]:
    for mean in (0, 1, 2):
        for std in (0, 0.5, 1):
            unaware = trial(first, HUMMINGBIRD, mean, std, policy="das")
            yield [f"N({mean}, {std})", *trial(first, HUMMINGBIRD, mean, std), unaware[0]]


def others(first: int) -> Iterator[list[str]]:
    for vehicle in (
        ("crazyflie-brushless", 0.005, 0.5),
        ("x500", 0.2, 1.0),
        ("crazyflie", 0.005, 0.3),
        ("hummingbird", 0.3, 1.2),
    ):
        label = f"{vehicle[0]}, {1000 * vehicle[1]:g} g on {vehicle[2]:g} m, N(1, 0.5)"
        yield [label, *trial(first, vehicle, 1, 0.5)]
    wrong = {"mismatch": {"lag": 1.3, "thrust": 0.9, "drag": 0.7, "load_mass": 1.3}}
    yield ["hummingbird, wrong model, N(2, 0.5)", *trial(first, HUMMINGBIRD, 2, 0.5, sim=wrong)]
    published = trial(first, HUMMINGBIRD, 2, 0.5, variant="published")
    yield ["hummingbird, published variant, N(2, 0.5)", *published]


def main() -> None:
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    columns = ["Mean error (cm)", "Worst (cm)", "Succeeded within 5 cm", "Worst swing (°)"]
    print_table(["Disturbance", *columns, "DAS mean error (cm)"], grid(first))
    print_table(["Case", *columns], others(first))


if __name__ == "__main__":
    main()
