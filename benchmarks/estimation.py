"""Estimator accuracy: python -m benchmarks.estimation [FOLDER_OF_RECORDED_FLIGHTS]"""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

from benchmarks.common import TYPICAL, mission_with, on_all_cores, print_table
from benchmarks.scenes import LOADS, Slalom
from estimation.recordings.reader import Recording, read_recording
from flight.records import Array, Fault, Phase, Tick
from missions.flying.replay import estimate_recording, replay
from missions.flying.runner import Flight

SEEDS = range(5000, 5025)
STEP_AT = 9.0  # s


class WindTrace:
    def __init__(self) -> None:
        self.rows: list[list[float]] = []

    def observe(self, tick: Tick) -> None:
        if tick.decisions["phase"][0] == Phase.TASK:
            estimate = tick.estimates[0]
            self.rows.append([tick.t, *estimate["disturbance"], *estimate["disturbance_variance"]])


def fly(model: str, seed: int, wind: dict[str, Any], slalom: bool, typical: bool) -> Array:
    goal = np.array([0.0, 0.0, 2.0])
    vehicle = {"name": "a", "model": model, "start": [0, 0, 0], "goal": goal.tolist()}
    mission = mission_with(
        "goto",
        arena={"min": [-5, -5, 0], "max": [5, 5, 4]},
        vehicles=[vehicle | {"load": LOADS[model]}],
        task={"kind": "goto", "settle": 0 if slalom else 8},
        sim={"disturbance": wind} | (TYPICAL if typical else {}),
    )
    behaviour = Slalom(np.random.default_rng(seed), goal, 15.0) if slalom else None
    trace = WindTrace()
    Flight(mission, seed, behaviour=behaviour).run(observers=[trace])
    return np.array(trace.rows)


def step_error(case: tuple[int, float, float], typical: bool = True) -> list[float]:
    """A typical vehicle's errors of mass and trim read as a disturbance, so they are taken off."""
    seed, mean, std = case
    wind = {"mean": mean, "std": std, "start": STEP_AT}
    rows = fly("hummingbird", seed, wind, False, typical)
    if typical:
        rows[:, 1:4] -= rows[np.abs(rows[:, 0] - STEP_AT + 1.0) < 1.0, 1:4].mean(axis=0)
    row = rows[np.searchsorted(rows[:, 0], STEP_AT + 2.0)]
    return [math.hypot(*(row[1:4] - mean)), math.sqrt(row[4:].mean())]


def false_wind(case: tuple[int, str], typical: bool = True) -> float:
    """From zero, or for a typical vehicle from the flight's mean."""
    winds = fly(case[1], case[0], {}, True, typical)[:, 1:4]
    return float(np.linalg.norm(winds - typical * winds.mean(axis=0), axis=1).max())


def steps() -> Iterator[list[str]]:
    for std in (0.0, 0.5):
        for mean in (0.25, 1.0, 2.0):
            error, seen = np.array(on_all_cores(step_error, [(s, mean, std) for s in SEEDS])).T
            figures = (error.mean(), error.max(), seen.mean())
            yield [f"0 to {mean:g}", f"{std:g}", *(f"{figure:.2f}" for figure in figures)]


def smoothed_velocity(recording: Recording) -> Array:
    """The derivative of tracked position from a window on both sides, which no filter can see."""
    times, positions = recording.times, recording.poses["position"][:, 0]
    grid = np.arange(0, times[-1], 0.004)
    slopes = (
        savgol_filter(np.interp(grid, times, axis), 61, 3, deriv=1, delta=0.004)
        for axis in positions.T
    )
    return np.column_stack([np.interp(times, grid, slope) for slope in slopes])


def faults_of_turning(recording: Recording) -> set[str]:
    """Those that it raises only with its rigid body turned by 3 degrees, about x, y or z."""
    found = []
    for turn in np.vstack([np.zeros(3), 3 * np.eye(3)]):
        poses = recording.poses.copy()
        attitudes, seen = poses["attitude"][:, 0], poses["seen"][:, 0]
        turned = Rotation.from_quat(attitudes[seen]) * Rotation.from_rotvec(turn, degrees=True)
        attitudes[seen] = turned.as_quat()
        faults = [row["faults"][0] for row in estimate_recording(replace(recording, poses=poses))]
        found.append(int(np.bitwise_or.reduce(faults)))
    new = np.bitwise_or.reduce(found) & ~found[0]
    return {fault.name.lower() for fault in Fault if new >> fault & 1}


def recorded(folder: Path) -> Iterator[list[str]]:
    for path in sorted([*folder.glob("flights/*.csv"), *folder.glob("payload/*.csv")]):
        found, recording = replay(path, None, lambda share: None), read_recording(path)
        ours = np.array([row["velocity"][0].copy() for row in estimate_recording(recording)])
        smooth = math.sqrt(np.square(ours - smoothed_velocity(recording)).sum(axis=1).mean())
        facts = (found["vehicles"]["vehicle"], found["events"], faults_of_turning(recording) or "")
        yield [path.stem, f"{smooth:.3f}", *map(str, facts)]


def main() -> None:
    print_table(["Step", "Gusts", "Mean error", "Worst error", "Estimated gusts"], steps())
    worst = {model: max(on_all_cores(false_wind, [(s, model) for s in SEEDS])) for model in LOADS}
    print_table(["Airframe", "Worst false wind"], [[k, f"{v:.2f}"] for k, v in worst.items()])
    if sys.argv[1:]:
        heading = ["File", "RMS from smoothed", "Replay", "Events", "New faults, turned by 3°"]
        print_table(heading, recorded(Path(sys.argv[1])))


if __name__ == "__main__":
    main()
