"""Time and memory: python -m benchmarks.speed [PART]"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import endurance, ticks
from benchmarks.common import VOLARY, print_machine, print_table
from benchmarks.swarms import in_task
from flight.records import MOVER, Situation
from missions.files.loading import load_mission
from missions.flying.runner import Flight


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def lsapa_decision() -> str:
    """The behaviour's whole call: observing, 900 samples, three fits and the choice."""
    mission, active, nobody = load_mission("cargo"), np.ones(1, bool), np.zeros(0, MOVER)
    states = [tick.estimates.copy() for tick in filter(in_task, Flight(mission).ticks())]
    cargo = mission.task.behaviour(mission.task_context(), np.random.default_rng(0))
    situations = [Situation(0.0, each, active, nobody, 0.0) for each in states * 10]
    seconds = [cpu_seconds(partial(cargo.command, each)) for each in situations]
    return ticks.spread(seconds[1:])


def whole_mission() -> float:
    """Simulated time over CPU time, with loading, training and the log."""
    speeds = []
    for seed in range(11):
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            summary = Flight(load_mission("cargo"), seed).run(Path(folder) / "flight.mcap")
            speeds.append(summary["duration"] / (time.process_time() - began))
    return float(np.median(speeds))


def command_line(*arguments: str) -> list[float]:
    """Seconds on the wall clock and of CPU, and peak megabytes, as medians after a first run."""
    command, runs = [VOLARY, *arguments], []
    for _ in range(6):
        with tempfile.TemporaryDirectory() as folder:
            began, nowhere = time.perf_counter(), subprocess.DEVNULL
            child = subprocess.Popen(command, cwd=folder, stdout=nowhere, stderr=nowhere)
            _, child.returncode, usage = os.wait4(child.pid, 0)
            assert not child.returncode, f"{command} failed"
            spent = usage.ru_utime + usage.ru_stime
            runs.append((time.perf_counter() - began, spent, usage.ru_maxrss / 1024))
    return np.median(runs[1:], axis=0).tolist()


def start() -> None:
    # Children first: one forked later would count this process's memory as its own.
    flown, helped = command_line("fly", "cargo"), command_line("--help")
    rows = [
        ["`volary --help`", "{:.2f} s, {:.2f} s of CPU".format(*helped)],
        [
            "`volary fly cargo`, with its report",
            "{:.1f} s, {:.1f} s of CPU, {:.0f} MB".format(*flown),
        ],
        [
            "That mission with loading, training and its log",
            f"{whole_mission():.0f} times real time",
        ],
        ["One LSAPA decision at 300 samples an axis", f"{lsapa_decision()} ms"],
    ]
    print_table(["Work", "Figure"], rows)


def main() -> None:
    parts = {"start": start, "tick": ticks.measure, "hour": endurance.measure}
    print_machine()
    for name in sys.argv[1:2] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
