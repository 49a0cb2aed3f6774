"""Flights in a typical lab, on true state: python -m benchmarks.imperfect [PART ...] [--seed N]"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import TYPICAL, mission_with, on_all_cores, print_table, run_parts
from flight.airframes import AIRFRAMES
from flight.records import Fault, Tick
from missions.files.mission import Mission
from missions.flying.runner import Flight
from missions.tasks.polynomial_csv import read_rows

PHYSICS = ("native", "mujoco")
GUSTS = {"std": 0.5, "correlation": 1.0}
FIGURE_EIGHT = Path(__file__).parents[2] / "shared/data/trajectories/figure8.csv"
LOADS = {"crazyflie": 0.005, "crazyflie-brushless": 0.01, "hummingbird": 0.1, "x500": 0.3}  # kg
ROOM = {"min": [-6, -6, 0], "max": [6, 6, 4]}
FAULTS = {fault.name.lower() for fault in Fault}


def lemniscate(period: float, laps: int = 2) -> list[list[float]]:
    """x = cos(2 pi t / T), y = sin(4 pi t / T) / 2, as the rows of a trajectory file.

    Its clock speeds up from rest for one period before the laps, and slows for one after them.
    """
    rows, pieces = [], 16
    for piece in range(pieces * (laps + 2)):
        own = np.linspace(0, 1 / pieces, 20)
        t = piece / pieces + own
        rising, falling = t.clip(0, 1), (t - laps - 1).clip(0, 1)
        phase = _eased(rising) + (t - 1).clip(0) - _eased(falling)
        axes = (np.cos(math.tau * phase), 0.5 * np.sin(2 * math.tau * phase))
        fits = [np.polynomial.polynomial.polyfit(own * period, axis, 7) for axis in axes]
        rows.append([period / pieces, *fits[0], *fits[1], *[0.0] * 16])
    return np.array(rows).tolist()


def _eased(t: Any) -> Any:
    """The integral of a smooth step from 0 to 1."""
    return t**4 * (2.5 - 3 * t + t * t)


def scene(name: str, model: str = "crazyflie", physics: str = "native", **sim: Any) -> Mission:
    vehicle: dict[str, Any] = {"name": "a", "model": model, "start": [0, 0, 0]}
    sections: dict[str, Any] = {"vehicles": [vehicle], "arena": ROOM}
    if name == "goto":
        vehicle["goal"] = [1, 1, 1.5]
    elif name == "hover":
        vehicle["goal"], sim["disturbance"] = [0, 0, 1], GUSTS
        sections["task"] = {"kind": "goto", "settle": 20}
    elif name == "cargo":
        vehicle |= {"goal": [1.5, 1.5, 1.5], "load": {"mass": LOADS[model], "cable": 0.62}}
        sections["task"] = {"kind": "cargo"}
    elif name == "swap":
        radius = 2.5 if model.startswith("crazyflie") else 4.5
        ring = radius * np.exp(1j * math.tau * np.arange(8) / 8)
        sections["vehicles"] = [
            {"name": f"v{i}", "model": model, "start": [x, y, 0], "goal": [-x, -y, 1.5]}
            for i, (x, y) in enumerate(zip(ring.real.tolist(), ring.imag.tolist(), strict=True))
        ]
        sections["task"] = {"kind": "navigate", "settle": 1, "timeout": 60}
        sim.setdefault("disturbance", {"std": 0.2})
    else:
        rows = read_rows(FIGURE_EIGHT) if name == "figure8" else lemniscate(float(name))
        sections["task"] = {
            "kind": "trajectory",
            "file": {"rows": rows},
            "settle": 0,
            "timeout": 90,
        }
        if name == "3.5":
            sections["safety"] = {"max_speed": 3.5, "max_acceleration": 10}
    return mission_with("goto", sim=TYPICAL | {"physics": physics} | sim, **sections)


class Watch:
    """The true positions of a flight, and its summary."""

    def __init__(self, mission: Mission, seed: int) -> None:
        self._flight, self._rows = Flight(mission, seed), []
        self.mission, self.summary = mission, self._flight.run(observers=[self])
        self.t, self.path = np.array(self._rows)[:, 0], np.array(self._rows)[:, 1:]
        self.times = {event["kind"]: event["t"] for event in self.summary["events"]}

    def observe(self, tick: Tick) -> None:
        self._rows.append((tick.t, *self._flight.world.bodies["position"][0]))

    def errors(self, name: str) -> Any:
        """Of a hover once it has arrived, or from a route at the plan's own times."""
        if name == "hover":
            hovering = np.abs(self.t - self.times["task_done"] - 10) < 10
            return np.linalg.norm(self.path[hovering] - self.mission.vehicles[0].goal, axis=1)
        plan, clock = (
            self.mission.task.plan(self.mission.task_context())[0],
            self.t - self.times["trajectory_began"],
        )
        skipped = 0.0 if name == "figure8" else float(name)
        scored = (clock > skipped) & (clock < plan.duration - skipped)
        return np.linalg.norm(self.path[scored] - plan(clock[scored]), axis=1)


def fly(case: tuple[str, str, str, int, dict[str, Any]]) -> dict[str, Any]:
    name, model, physics, seed, sim = case
    watch = Watch(scene(name, model, physics, **sim), seed)
    summary = watch.summary
    faults = sorted({event["kind"] for event in summary["events"]} & FAULTS)
    result = {"case": case, "reason": summary["reason"], "faults": faults}
    result |= next(iter(summary["vehicles"].values())) | {"time": summary["task_time"]}
    if summary["success"] and name not in ("goto", "cargo", "swap"):
        errors = watch.errors(name)
        result |= {"rms": math.sqrt(np.mean(errors**2)), "mean": errors.mean()}
    return result


def _tally(results: list[dict[str, Any]]) -> list[str]:
    troubles = [
        "{1}, {2}, seed {3}: ".format(*each["case"]) + (each["reason"] or ", ".join(each["faults"]))
        for each in results
        if each["reason"] or each["faults"]
    ]
    return [f"{len(results) - len(troubles)} of {len(results)}", "; ".join(troubles)]


def _centimetres(results: list[dict[str, Any]], key: str) -> str:
    values = [100 * each[key] for each in results if each.get(key) is not None] or [math.nan]
    return f"{np.mean(values):.1f}, {np.max(values):.1f}"


def tasks(seed: int, share: float) -> None:
    rows, models = [], list(AIRFRAMES)
    for name in ("goto", "cargo", "swap", "figure8"):
        for physics, count in zip(PHYSICS, (200, 50), strict=True):
            cases = [
                (name, models[i % 4], physics, seed + i, {}) for i in range(round(count * share))
            ]
            results = on_all_cores(fly, cases)
            rows.append([name, physics, _centimetres(results, "goal_error"), *_tally(results)])
    print_table(["Task", "Physics", "Goal error (cm): mean, worst", "Clean", "Others"], rows)


def mismatches(seed: int, share: float) -> None:
    rows = []
    for key, values in {
        "mass": (0.75, 1.25),
        "cable": (0.85, 1.15),
        "load_mass": (0.5, 2),
        "lag": (0.25, 3),
    }.items():
        for value in values:
            name, sim = "goto" if key == "mass" else "cargo", {"mismatch": {key: value}}
            cases = [
                (task, model, physics, seed + i, sim)
                for task in ({name, "goto"} if key == "lag" else {name})
                for model in AIRFRAMES
                for physics in PHYSICS
                for i in range(math.ceil(5 * share))
            ]
            results = on_all_cores(fly, cases)
            rows.append([f"{key} {value}", _centimetres(results, "goal_error"), *_tally(results)])
    print_table(["Mismatch", "Goal error (cm): mean, worst", "Clean", "Others"], rows)


def accuracy(seed: int, share: float) -> None:
    rows, seeds = [], range(seed, seed + math.ceil(25 * share))
    for name, key in (
        ("hover", "rms"),
        ("figure8", "rms"),
        ("15", "mean"),
        ("5.5", "mean"),
        ("3.5", "mean"),
    ):
        for physics in PHYSICS:
            results = on_all_cores(fly, [(name, "crazyflie", physics, each, {}) for each in seeds])
            rows.append([name, physics, key, _centimetres(results, key), *_tally(results)])
    print_table(["Crazyflie", "Physics", "Error", "cm: mean, worst", "Clean", "Others"], rows)


def cargo(seed: int, share: float) -> None:
    rows, seeds = [], range(seed, seed + math.ceil(25 * share))
    sim = {"disturbance": GUSTS | {"mean": 1, "on_load": 1}}
    for model in AIRFRAMES:
        for physics in PHYSICS:
            results = on_all_cores(fly, [("cargo", model, physics, each, sim) for each in seeds])
            near = sum(not each["reason"] and each["goal_error"] < 0.05 for each in results)
            errors = (_centimetres(results, key) for key in ("goal_error", "load_error"))
            rows.append([model, physics, near, *errors, *_tally(results)])
    print_table(
        [
            "Cargo in gusts",
            "Physics",
            "Within 5 cm",
            "Vehicle (cm): mean, worst",
            "Load",
            "Clean",
            "Others",
        ],
        rows,
    )


if __name__ == "__main__":
    run_parts((tasks, mismatches, accuracy, cargo), 160_000, __doc__)
