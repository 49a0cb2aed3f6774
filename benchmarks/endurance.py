"""Memory and garbage collection in flight. A part of benchmarks.speed."""

import gc
import os
import tempfile
import time
from pathlib import Path
from typing import Self

from benchmarks.common import mission_with, print_table
from benchmarks.swarms import trading_places
from benchmarks.ticks import log_of
from flight.log.writer import FLUSH_EVERY
from flight.priority import frozen_heap
from missions.files.mission import Mission
from missions.flying.runner import Flight

MINUTES = (1, 10, 20, 30, 40, 50, 60)


class Pauses:
    """Counts the collector's runs by generation, and keeps the longest."""

    def __init__(self) -> None:
        self._runs, self._longest, self._began = [0, 0, 0], 0.0, 0.0

    def __enter__(self) -> Self:
        gc.callbacks.append(self._note)
        return self

    def __exit__(self, *_: object) -> None:
        gc.callbacks.remove(self._note)

    def _note(self, phase: str, info: dict[str, int]) -> None:
        if phase == "start":
            self._began = time.thread_time()
        else:
            self._runs[info["generation"]] += 1
            self._longest = max(self._longest, time.thread_time() - self._began)

    def cells(self) -> list[str]:
        return [", ".join(map(str, self._runs)), f"{1e3 * self._longest:.2f}"]


PAUSE_HEADING = ["Collections: young, middle, full", "Longest pause (ms)"]


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def chase(seconds: float) -> Mission:
    """Ten Crazyflies, whose batteries last, jostle after a prey."""
    model = {"base": "crazyflie", "flight_time": 4 * 3600}
    team = [
        {"name": f"v{index}", "model": model, "start": [index % 5 - 2, index // 5, 0]}
        for index in range(10)
    ]
    return mission_with("pursuit", vehicles=team, task={"kind": "pursuit", "settle": seconds})


def hour() -> None:
    """As on the wall clock, the heap is frozen and the log flushed ten times a second."""
    mission, memory, events = chase(3600), [], 0
    flight, per_minute = Flight(mission), round(60 * mission.rate)
    flight.rehearse()
    with log_of(flight) as log, frozen_heap(), Pauses() as pauses:
        for number, tick in enumerate(flight.ticks(observers=[log])):
            events += len(tick.events)
            if number % round(FLUSH_EVERY * mission.rate) == 0:
                log.drain()
            if number / per_minute in MINUTES:
                memory.append(f"{resident_megabytes():.1f}")
                if len(memory) == len(MINUTES):
                    break
    assert len(memory) == len(MINUTES), "the flight ended early"
    print_table(["Minute", *map(str, MINUTES)], [["Resident memory (MB)", *memory]])
    print_table(["Events in that hour", *PAUSE_HEADING], [[events, *pauses.cells()]])


def on_the_wall_clock(mission: Mission) -> list[object]:
    flight = Flight(mission, real_time=True)
    flight.rehearse()
    with tempfile.TemporaryDirectory() as folder:
        ticks = flight.ticks(Path(folder) / "flight.mcap")
        next(ticks)  # neither what comes before the first tick nor the summary has a deadline
        with Pauses() as pauses:
            count = missed = 0
            for tick in ticks:
                count, missed = count + 1, missed + int(tick.timing["missed_deadline"][0])
                collected = pauses.cells()
    return [count, missed, *collected]


def measure() -> None:
    hour()
    scenes = {"10 pursue": chase(20), "1,000 trade places": trading_places(1000)}
    rows = ([name, *on_the_wall_clock(mission)] for name, mission in scenes.items())
    print_table(["On the wall clock", "Ticks", "Missed deadlines", *PAUSE_HEADING], rows)
