"""The whole tick of a swarm, with its log. A part of benchmarks.speed."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.common import print_table
from benchmarks.swarms import in_task, swarms
from flight.log.writer import LogWriter
from flight.priority import frozen_heap
from missions.files.mission import Mission
from missions.flying.runner import Flight

TICKS = 800  # in the task, at least


def spread(seconds: ArrayLike) -> str:
    """The median and the 99th percentile, in ms."""
    return ", ".join(f"{1e3 * figure:.2f}" for figure in np.percentile(seconds, [50, 99]))


@contextmanager
def log_of(flight: Flight) -> Iterator[LogWriter]:
    """On the disk, with the truth too."""
    with tempfile.TemporaryFile() as file:
        writer = LogWriter(file, {}, real_time=False, truth=flight.simulator.truth)
        try:
            yield writer
        finally:
            writer.close()
        assert not writer.error, writer.error


def _costs(mission: Mission, seed: int) -> list[tuple[bool, float, float]]:
    """For each tick: whether it flew the task, the loop's CPU time, and that with the log's thread.

    Only the simulator's physics and sensors are left out. Every tick goes to the disk by itself.
    """
    flight, costs, period = Flight(mission, seed), [], 1 / mission.rate
    flight.rehearse()
    with log_of(flight) as log, frozen_heap():
        loop_began = others_before = None
        for tick in flight.ticks(observers=[log]):
            log.drain()
            loop_ended = time.thread_time()
            others = time.process_time() - loop_ended
            if loop_began is not None:
                loop = loop_ended - loop_began
                costs.append((in_task(tick), loop, loop + others - others_before))
            flight.simulator.wait_until(tick.t + period)  # so the next tick finds that done
            loop_began, others_before = time.thread_time(), others
    return costs


def _megabytes(mission: Mission) -> float:
    """The most that a flight allocates up to its first moments in the task."""
    tracemalloc.start()
    flight = Flight(mission)
    with log_of(flight) as log:
        for _ in flight.ticks(observers=[log], until=2.5):
            log.drain()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _row(mission: Mission) -> list[str]:
    costs, seed = [], 0
    while sum(cost[0] for cost in costs) < TICKS:
        costs += _costs(mission, seed)
        seed += 1
    task, loop, whole = np.array(costs).T
    figures = [spread(each[task > 0]) for each in (loop, whole)]
    return [*figures, f"{1e3 * whole.max():.1f}", f"{_megabytes(mission):.1f}"]


def measure() -> None:
    heading = ["The loop (ms)", "With the log's thread", "Longest of the flight", "Memory (MB)"]
    print_table(["Scene", *heading], ([name, *_row(mission)] for name, mission in swarms()))
