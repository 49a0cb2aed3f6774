"""Time and memory: python -m benchmarks.speed [PART]"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import endurance, ticks
from benchmarks.common import print_machine, print_table
from benchmarks.swarms import in_task
from flight.records import MOVER, Situation
from missions.loading import load_mission
from missions.runner import Flight


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def lsapa_decision() -> str:
    """The behaviour's whole call: observing, 900 samples, three fits and the choice."""
    mission, active, nobody = load_mission("cargo"), np.ones(1, bool), np.zeros(0, MOVER)
    states = [tick.estimates.copy() for tick in filter(in_task, Flight(mission).ticks())]
    cargo = mission.task.behaviour(mission.task_context(), np.random.default_rng(0))
    situations = [Situation(0.0, each, active, nobody, 0.0) for each in states * 10]
    seconds = [timed(partial(cargo.command, each)) for each in situations]
    return ticks.spread(seconds[1:])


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


def start() -> None:
    # Children first: one forked later would count this process's memory as its own.
    command_line("fly", "cargo")
    seconds = np.median([command_line("fly", "cargo") for _ in range(5)])
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    rows = [
        ["LSAPA decision, median and 99th percentile (ms)", lsapa_decision()],
        ["Cargo mission, times real time", f"{whole_mission():.0f}"],
        ["volary fly cargo, with its report (s)", f"{seconds:.1f}"],
        ["Its peak memory (MB)", f"{megabytes:.0f}"],
        ["volary --help (s)", f"{np.median([command_line('--help') for _ in range(5)]):.2f}"],
    ]
    print_table(["Work", "Figure"], rows)


def main() -> None:
    parts = {"start": start, "tick": ticks.measure, "hour": endurance.measure}
    print_machine()
    for name in sys.argv[1:2] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
