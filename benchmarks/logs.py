"""Memory and time of exporting, reporting and viewing long logs, and what the view costs a tick.

The long logs repeat the ticks of one short flight of ten vehicles, with time running on.
"""

import copy
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.common import VOLARY, mission_with, print_machine, print_table
from flight.log.writer import LogWriter
from flight.records import Note, Tick
from flight.safety.operator import Operator
from missions.files.mission import Mission
from missions.flying.runner import Flight
from missions.results.view import live_view

MINUTES = (6, 60)


class Ticks(list):
    """An observer that keeps every tick, with the true state."""

    def __init__(self, mission: Mission) -> None:
        self._flight = Flight(mission)
        self.summary = self._flight.run(None, [self])

    def observe(self, tick: Tick) -> None:
        self.append((copy.deepcopy(tick), self._flight.simulator.truth().copy()))


def ten_vehicles() -> Mission:
    vehicles = [
        {"name": f"v{n}", "start": [0.7 * n - 3, -2, 0], "goal": [3 - 0.7 * n, 2, 0.8 + 0.15 * n]}
        for n in range(10)
    ]
    return mission_with("goto", vehicles=vehicles, sim={"disturbance": {"std": 0.3}})


def write_long_log(path: Path, mission: Mission, ticks: Ticks, minutes: float) -> None:
    """Each vehicle notes a figure at 10 Hz and a path every second, as a planner would."""
    header = {"mission": mission.model_dump_json(), "sensing": mission.sensing().model_dump_json()}
    truth = ticks[0][1].copy()
    writer = LogWriter(path.open("xb"), header | {"seed": "0"}, False, lambda: truth)
    route = tuple(np.linspace((0, 0, 1), (2, 2, 1), 20).round(3).ravel().tolist())
    for number, (tick, true_state) in zip(range(round(60 * minutes * mission.rate)), cycle(ticks)):
        tick.t, truth[:] = number / mission.rate, true_state
        tick.events = [replace(event, t=tick.t) for event in tick.events]
        tick.notes = [Note(tick.t, "Figure", name, (1.0,)) for name in mission.names]
        tick.notes *= number % 5 == 0
        tick.notes += [
            Note(tick.t, "path", name, route) for name in mission.names if number % 50 == 0
        ]
        writer.observe(tick)
    writer.close(ticks.summary)


def cost(*arguments: object) -> str:
    """A command's peak memory and CPU time. `volary view` is ended once it plays."""
    # Started by a small process, since a child's peak begins at its parent's size.
    report = subprocess.run(
        [sys.executable, "-c", MEASURE, VOLARY, *map(str, arguments)],
        stdout=subprocess.PIPE,
        check=True,
    )
    kibibytes, seconds = json.loads(report.stdout)
    return f"{kibibytes / 1024:.0f} MiB, {seconds:.0f} s"


MEASURE = """
import os, signal, subprocess, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
command = subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
for line in command.stdout:
    if line.startswith(b"Playing"):
        command.send_signal(signal.SIGINT)
_, status, usage = os.wait4(command.pid, 0)
print([usage.ru_maxrss, usage.ru_utime + usage.ru_stime])
sys.exit(bool(status))
"""


def long_logs(mission: Mission, ticks: Ticks) -> None:
    rows = []
    for minutes in MINUTES:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder) / "flight.mcap"
            write_long_log(log, mission, ticks, minutes)
            costs = [cost(command, log) for command in ("export", "report", "view")]
            page = log.with_name("report.html").stat().st_size
            sizes = (f"{log.stat().st_size / 2**20:.0f} MiB", f"{page / 2**20:.1f} MiB")
            rows.append([f"{minutes} min", sizes[0], *costs, sizes[1]])
    print_table(["Flight", "Log", "export", "report", "view", "Report's size"], rows)


def view_in_the_tick(mission: Mission, ticks: Ticks) -> None:
    rows = []
    with live_view(mission, Operator()) as view:
        for state, order in (("running", signal.SIGCONT), ("frozen", signal.SIGSTOP)):
            os.kill(view.child.process.pid, order)
            spent = []
            for tick, _ in ticks[:500]:
                time.sleep(1 / mission.rate)
                began = time.thread_time()
                view.observe(tick)
                spent.append(1e6 * (time.thread_time() - began))
            rows.append([state, f"{np.mean(spent):.0f}", f"{np.percentile(spent, 99):.0f}"])
        os.kill(view.child.process.pid, signal.SIGCONT)
    print_table(["The view's server", "Mean (µs of CPU a tick)", "99th percentile"], rows)


if __name__ == "__main__":
    print_machine()
    flown = ten_vehicles()
    kept = Ticks(flown)
    view_in_the_tick(flown, kept)
    long_logs(flown, kept)
