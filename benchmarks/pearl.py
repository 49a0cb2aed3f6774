"""PEARL's missions in the full simulator: python -m benchmarks.pearl [PART] [FIRST_SEED]"""

import cmath
import math
import sys
import time
from typing import Any

import numpy as np

from benchmarks.common import TYPICAL, mission_with, on_all_cores, print_machine, print_table
from flight.records import Array, Phase, Tick
from missions.files.loading import load_mission
from missions.files.mission import Mission
from missions.flying.runner import Flight
from missions.flying.scoring import Summary
from missions.studies.reproduce.pearl import dodge as ideal_dodge
from missions.studies.reproduce.pearl import pursuit as ideal_pursuit
from missions.studies.training.pearl import learn_all

LOAD = {"mass": 0.045, "cable": 0.62}
SMALL_LOAD = {"mass": 0.005, "cable": 0.5}
GUSTS = {"disturbance": {"mean": 1, "std": 1}}
ARRIVED = 0.1  # m from where a vehicle ends up


class Recording:
    """The true state during the task, indexed [tick, vehicle]."""

    def __init__(self, mission: Mission, seed: int) -> None:
        self._flight, self._rows = Flight(mission, seed), []
        self.summary: Summary = self._flight.run(None, [self])
        self.truth, self.movers = (np.array(column) for column in zip(*self._rows, strict=True))
        self.safe = not (self.summary["collisions"] or self.summary["arena_exits"])

    def observe(self, tick: Tick) -> None:
        if (tick.decisions["phase"] == Phase.TASK).any():
            simulator = self._flight.simulator
            self._rows.append((simulator.truth().copy(), simulator.movers.rows.copy()))


def arena(half: float) -> dict[str, Any]:
    return {"min": [-half, -half, 0], "max": [half, half, 3]}


def scattered(count: int, half: float, apart: float, rng: np.random.Generator) -> Array:
    points = np.zeros((0, 3))
    while len(points) < count:
        point = np.append(rng.uniform(-half, half, 2), 0)
        if np.linalg.norm(points - point, axis=1).min(initial=np.inf) > apart:
            points = np.vstack([points, point])
    return points


def meet_rover(
    seed: int, apart: float, driven: bool = True, on_load: float | None = None
) -> tuple[float, float, float, bool]:
    """The load's level distance from the rover over the last second, its height, and the time."""
    way = cmath.rect(apart / 2, np.random.default_rng(seed).uniform(0, 2 * math.pi))
    team = [{"name": "a", "model": "hummingbird", "start": [way.real, way.imag, 0], "load": LOAD}]
    rover, task = {"name": "r", "start": [-way.real, -way.imag, 0]}, {"kind": "rendezvous"}
    others: dict[str, Any] = {"vehicles": [*team, rover | {"model": "rover"}]}
    if not driven:  # something else drives it across, at 0.3 m/s
        heading = 0.3 * way / abs(way) * cmath.rect(1, 0.3)
        body = rover | {"radius": 0.2, "velocity": [heading.real, heading.imag, 0]}
        others, task = {"vehicles": team, "obstacles": [{"tracked": body}]}, task | {"rover": "r"}
    others["sim.disturbance.on_load"] = on_load
    flown = Recording(mission_with("rendezvous", arena=arena(6), task=task, **others), seed)
    gaps = flown.truth["load_position"][-50:, 0] - flown.movers["position"][-50:, 0]
    level = np.linalg.norm(gaps[:, :2], axis=1).mean()
    return (
        level,
        gaps[:, 2].mean(),
        flown.summary["task_time"] or math.nan,
        flown.summary["success"],
    )


def _meet_rover(case: tuple[int, float, bool]) -> tuple[float, float, float, bool]:
    return meet_rover(*case)


def rendezvous(first: int) -> None:
    rows = []
    for name, driven, nearest in (("commanded", True, 1), ("tracked, at 0.3 m/s", False, 4)):
        cases = [(first + n, apart, driven) for n, apart in enumerate(np.linspace(nearest, 10, 25))]
        level, height, took, success = np.array(on_all_cores(_meet_rover, cases)).T
        figures = [f"{100 * level.mean():.1f}", f"{100 * level.max():.1f}", f"{height.mean():.2f}"]
        rows.append([name, *figures, f"{took.max():.1f}", f"{success.sum():.0f} of 25"])
    print_table(
        ["Rover", "Mean (cm)", "Worst (cm)", "Load's height (m)", "Slowest (s)", "Succeeded"], rows
    )


def gather(seed: int) -> tuple[float, bool, bool, float]:
    """The spread of the true times at which each comes to stay within 10 cm of its place."""
    rng, team = np.random.default_rng(seed), []
    for index, start in enumerate(scattered(8, 4.5, 0.9, rng).tolist()):
        model = rng.choice(["crazyflie", "crazyflie-brushless", "hummingbird"], p=(0.4, 0.4, 0.2))
        load = {"crazyflie-brushless": SMALL_LOAD, "hummingbird": LOAD}.get(model)
        team.append({"name": f"v{index}", "model": model, "start": start})
        team[-1]["load"] = load if rng.random() < 0.5 else None
    wind = TYPICAL | {"disturbance": {"mean": [0.5, 0.5, 0], "std": 0.5}}
    flown = Recording(
        mission_with("rendezvous-swarm", arena=arena(5), vehicles=team, sim=wind), seed
    )
    path = flown.truth["position"]
    away = np.linalg.norm(path - path[-50:].mean(axis=0), axis=2) > ARRIVED
    spread = np.ptp(away[::-1].argmax(axis=0)) / 50
    return spread, flown.summary["success"], flown.safe, flown.summary["min_separation"]


def swarm(first: int) -> None:
    spread, success, safe, closest = np.array(on_all_cores(gather, range(first, first + 100))).T
    row = [f"{success.sum():.0f} of 100", f"{spread.mean():.2f}", f"{spread.max():.2f}"]
    print_table(
        ["Met", "Mean spread (s)", "Worst (s)", "Unsafe", "Closest (m)"],
        [[*row, int((safe == 0).sum()), f"{closest.min():.2f}"]],
    )


def pursuers(count: int, half: float, seed: int, **task: Any) -> Mission:
    starts = scattered(count, 0.7 * half, 0.5, np.random.default_rng(seed)).tolist()
    team = [{"name": f"v{index}", "start": start} for index, start in enumerate(starts)]
    return mission_with(
        "pursuit", arena=arena(half), vehicles=team, task={"kind": "pursuit"} | task
    )


def chase(case: tuple[int, str]) -> tuple[bool, bool, float, float]:
    flown = Recording(pursuers(25, 6, case[0], prey=case[1], settle=15), case[0])
    last = flown.truth["position"][-1]
    radius = np.linalg.norm(last - last.mean(axis=0), axis=1).mean()
    return flown.summary["success"], flown.safe, flown.summary["min_separation"], radius


def pursuit(first: int) -> None:
    rows = []
    for prey in ("line", "spiral", "lemniscate", "random"):
        cases = [(seed, prey) for seed in range(first, first + 5)]
        success, safe, closest, radius = np.array(on_all_cores(chase, cases)).T
        figures = [int((safe == 0).sum()), f"{closest.min():.2f}", f"{radius.mean():.2f}"]
        rows.append([prey, f"{success.sum():.0f} of 5", *figures])
    print_table(["Prey", "Succeeded", "Unsafe", "Closest (m)", "From the pack's middle (m)"], rows)


def cross(case: tuple[int, str]) -> tuple[bool, bool, int]:
    summary = Flight(
        load_mission("dodge", [f"task.kind={case[1]}", "task.settle=0"]), case[0]
    ).run()
    return summary["success"], bool(summary["collisions"]), summary["filtered_ticks"]


def dodge(first: int) -> None:
    rows = []
    for kind in ("dodge", "goto"):
        cases = [(seed, kind) for seed in range(first, first + 40)]
        success, collided, filtered = np.array(on_all_cores(cross, cases)).T
        rows.append([kind, f"{success.sum()} of 40", collided.sum(), f"{filtered.mean():.0f}"])
    print_table(["Task", "Succeeded", "Collided", "Ticks that the filter changed"], rows)


def raise_pole(case: tuple[int, float, float, bool]) -> bool:
    seed, degrees, towards, windy = case
    changes = [
        f"vehicles.a.pole.tilt={math.radians(degrees)}",
        f"vehicles.a.pole.towards={towards}",
    ]
    changes += [] if windy else ["sim.disturbance={}"]
    return bool(Flight(load_mission("pendulum", changes), seed).run()["success"])


def pendulum(first: int) -> None:
    rows, angles = [], (8, 10, 12, 14, 16, 18, 20, 23)
    for name, windy in (("calm", False), ("N(1, 1)", True)):
        cases = [(first + n, a, n * math.pi / 4, windy) for a in angles for n in range(8)]
        rows.append([name, *np.reshape(on_all_cores(raise_pole, cases), (-1, 8)).sum(axis=1)])
    print_table(["Of 8 directions", *(f"{angle}°" for angle in angles)], rows)


def _seconds(work: Any) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def speed(first: int) -> None:
    print_machine()
    names = ("cargo", "rendezvous", "rendezvous-swarm", "pursuit", "dodge", "pendulum")
    learn_all(load_mission("dodge", ["task.training={method: avi, repeats: 1}"]), "", 0)  # compiles
    rows = []
    for name in names:
        missions = [load_mission(name, [f"task.training.method={m}"]) for m in ("cafvi", "avi")]
        rows.append(
            [name, *(f"{_seconds(lambda m=m: learn_all(m, '', first)):.1f}" for m in missions)]
        )
    rows.append(
        ["the paper's pursuit", f"{_seconds(lambda: ideal_pursuit.trained(first)):.1f}", ""]
    )
    avi = _seconds(lambda: ideal_dodge.trained(ideal_dodge.FORESIGHT, first))
    print_table(
        ["Training (CPU s)", "CAFVI", "AVI"], [*rows, ["the paper's dodge", "", f"{avi:.1f}"]]
    )

    control = ideal_pursuit.pearl(ideal_pursuit.trained(first), 1, 1000)
    ideal = _seconds(lambda: ideal_pursuit.chase(control, "random", 1, 1000, first))
    flight = Flight(pursuers(1000, 20, first, prey="random", settle=0, timeout=20), first)
    flight.rehearse()
    summary = flight.run(until=12.0)
    ticks = summary["tick_ms"]
    print_table(
        ["1,000 pursuers", "ms of a 20 ms tick"],
        [
            ["ideal model, planning and physics, mean", f"{ideal:.1f}"],  # 1,000 steps
            ["full loop, median and 99th percentile", f"{ticks['p50']:.1f}, {ticks['p99']:.1f}"],
            ["collisions in those 12 s", summary["collisions"]],
        ],
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rendezvous, swarm, pursuit, dodge, pendulum, speed)}
    for chosen in sys.argv[1:2] or parts:
        parts[chosen](int(sys.argv[2]) if len(sys.argv) > 2 else 70_000)
