"""Time and memory: python -m benchmarks.speed"""

import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import mission_with, print_machine, print_table
from flight.records import MOVER, Phase, Rows, Situation, Tick
from flight.safety.detection import Detector
from flight.safety.separation import SeparationFilter
from flight.safety.supervisor import VERDICT, escalation_table, supervise
from missions.loading import load_mission
from missions.runner import Flight

SPACING = 1.0  # m between the vehicles of a swarm


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def spread(seconds: list[float]) -> list[str]:
    return [f"{1e3 * figure:.3f}" for figure in np.percentile(seconds, [50, 99])]


class Recorder:
    def __init__(self) -> None:
        self.ticks: list[tuple[Rows, Rows, Rows]] = []
        self.seconds: list[float] = []

    def observe(self, tick: Tick) -> None:
        if (tick.decisions["phase"] == Phase.TASK).all():
            self.ticks.append((tick.estimates.copy(), tick.telemetry.copy(), tick.decisions.copy()))
            self.seconds.append(float(tick.timing["tick_seconds"][0]))


def lsapa_decision() -> list[str]:
    """The behaviour's whole call: observing, 900 samples, three fits and the choice."""
    mission, recorder = load_mission("cargo"), Recorder()
    Flight(mission).run(observers=[recorder])
    cargo = mission.task.behaviour(mission.task_context(), np.random.default_rng(0))
    active = np.ones(1, bool)
    states = [tick[0] for tick in recorder.ticks] * 10
    return spread(
        [
            timed(lambda e=each: cargo.command(Situation(0.0, e, active, np.zeros(0, MOVER), 0.0)))
            for each in states
        ][1:]
    )


def whole_mission() -> float:
    """Simulated time over wall time, with loading, training and the log."""
    speeds = []
    for seed in range(11):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            summary = Flight(load_mission("cargo"), seed).run(Path(folder) / "flight.mcap")
            speeds.append(summary["duration"] / (time.perf_counter() - began))
    return float(np.median(speeds))


def command_line(*arguments: str) -> float:
    command = [str(Path(sys.executable).with_name("volary")), *arguments]
    with tempfile.TemporaryDirectory() as folder:
        return timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))


def swarm(count: int) -> list[str]:
    """Crazyflies on a grid trade places with others nearby, so that many barriers bind."""
    side, rng = math.ceil(math.sqrt(count)), np.random.default_rng(0)
    starts = np.array([divmod(index, side) for index in range(count)]) * SPACING
    goals = starts.copy()
    for block in np.unique(starts // (3 * SPACING), axis=0):
        rows = np.flatnonzero((starts // (3 * SPACING) == block).all(axis=1))
        goals[rows] = starts[rng.permutation(rows)]
    mission = mission_with(
        "goto",
        arena={"min": [-1, -1, 0], "max": [side * SPACING, side * SPACING, 3]},
        vehicles=[
            {"name": f"v{index}", "start": [*start, 0], "goal": [*goal, 1.0]}
            for index, (start, goal) in enumerate(zip(starts, goals, strict=True))
        ],
    )
    recorder = Recorder()
    Flight(mission).run(observers=[recorder], until=6.0)
    fleet, room, safety = mission.fleet(), mission.room(), mission.safety
    detector, separation = (
        Detector(fleet, room.bounds, safety),
        SeparationFilter(fleet, room, safety),
    )
    table, verdicts = escalation_table(safety), np.zeros(count, VERDICT)

    def keep_safe(estimates: Rows, telemetry: Rows, decisions: Rows) -> None:
        faults = detector.detect(estimates, telemetry, decisions, 0.02)
        supervise(0.0, verdicts, faults, table, safety.hold_timeout)
        separation.apply(estimates, decisions)

    seconds = [timed(lambda t=tick: keep_safe(*t)) for tick in recorder.ticks * 3]
    filtered = np.mean([decisions["filtered"].mean() for *_, decisions in recorder.ticks])
    return [str(count), *spread(seconds), f"{filtered:.0%}", *spread(recorder.seconds)]


def main() -> None:
    print_machine()
    # Children first: one forked later would count this process's memory as its own.
    command_line("fly", "cargo")
    seconds = np.median([command_line("fly", "cargo") for _ in range(5)])
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    rows = [
        ["LSAPA decision, median and 99th percentile (ms)", ", ".join(lsapa_decision())],
        ["Cargo mission, times real time", f"{whole_mission():.0f}"],
        ["volary fly cargo, with its report (s)", f"{seconds:.1f}"],
        ["Its peak memory (MB)", f"{megabytes:.0f}"],
        ["volary --help (s)", f"{np.median([command_line('--help') for _ in range(5)]):.2f}"],
    ]
    print_table(["Work", "Figure"], rows)
    heading = ["Vehicles", "Filter and supervisor (ms)", "99th", "Filtered", "Tick (ms)", "99th"]
    print_table(heading, map(swarm, (10, 100, 300, 1000)))


if __name__ == "__main__":
    main()
