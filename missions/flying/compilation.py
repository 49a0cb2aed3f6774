"""The first run: find the kernels that a mission needs, and compile them on all cores.

The loop's are found by running its first ticks as plain Python, and child processes start on them.
Training is too slow for that, so this process compiles a task's as it meets them, and then helps.
"""

import gc
import hashlib
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

from drivers.fleet import FleetLink
from drivers.process import Child
from flight.clock import WallClock
from flight.compiler import Kernel, collector_paused, on_first_call
from flight.errors import Refusal
from flight.kernel import code_size
from flight.priority import core_count
from flight.vectors import vec
from missions.common.console import progress
from missions.files.mission import Mission
from missions.flying.backends import EstimatedWorld
from missions.flying.runner import Flight
from sim.simulator import Simulator

REPEATS = 60  # calls in a row of kernels already found, a few ticks, that end the search
MOST_CORES = 4  # the estimator's kernel alone is a quarter of the work
PACKAGES = ("flight", "estimation", "planning", "drivers", "sim")

_compiled: set[str] = set()


def compile_for(*missions: Mission, lab: bool = False, flown: bool = True) -> None:
    """Compile what they need: with a `lab`'s link, or unless `flown` the simulator alone.

    It contacts nothing, refuses nothing, and returns at once the second time.
    """
    # With no device waiting, a rehearsal can compile the little that one kind's missions differ by.
    distinct = {each.model_dump_json() if lab else each.task.kind: each for each in missions}
    if numba.config.DISABLE_JIT or (key := repr((sorted(distinct), lab, flown))) in _compiled:
        return
    files = (file for name in PACKAGES for file in (Path(__file__).parents[2] / name).rglob("*.py"))
    dates = sorted(file.stat().st_mtime for file in files)
    state = repr((key, dates, sys.version, numba.__version__, platform.node()))
    cache = cast(Kernel, vec).stats.cache_path
    receipt = Path(cache or "", f"compiled-{hashlib.sha256(state.encode()).hexdigest()[:16]}")
    with suppress(Refusal, OSError):  # the flight will meet a refusal again, and report it
        if not (cache and receipt.exists()):
            cores = min(core_count(), MOST_CORES) if cache and missions else 1
            _compile(list(distinct.values()), lab, flown, cores - 1)
            if cache:
                receipt.touch()
        _compiled.add(key)


def _compile(missions: list[Mission], lab: bool, flown: bool, children: int) -> None:
    with progress("Compiling") as advance, ExitStack() as stack, collector_paused():
        jobs, pipes = _Jobs(advance), [Pipe() for _ in range(children)]
        for ours, theirs in pipes:
            stack.enter_context(ours)
            stack.callback(Child("missions.common.compile_worker", {}, lambda _: None, theirs).kill)
        for mission in missions:
            jobs.find(Flight(mission, script="any").rehearse if flown else _simulation(mission))
        threads = jobs.share([ours for ours, _ in pipes])
        stack.enter_context(_first_calls_to(jobs.meet))
        flights = [  # a user's controller is not made, since that may have effects
            Flight(each, script="any" if each.task.kind in ("script", "controller") else "")
            for each in missions
            if flown
        ]
        jobs.work()
        for thread in threads:
            thread.join()
        for flight in flights:
            flight.rehearse()  # for what the search missed, or a child left undone
        if lab:
            FleetLink((), (), WallClock()).telemetry(0.0)
            for mission in missions:
                EstimatedWorld(mission)
        if jobs.total:
            gc.freeze()  # numba keeps millions of objects, which would take seconds to pass over


def _simulation(mission: Mission) -> Callable[[], object]:
    parts = (mission.vehicles, mission.room(), mission.sim, np.random.SeedSequence(0))
    return lambda: Simulator(*parts, rovers=mission.rovers).wait_until(0.1)


@contextmanager
def _first_calls_to(handler: Callable[[Kernel, Any], Any]) -> Iterator[None]:
    before = on_first_call.set(handler)
    try:
        yield
    finally:
        on_first_call.reset(before)


class _Enough(BaseException):
    """Ends a search, past every handler of a flight's faults."""


class _Jobs:
    def __init__(self, advance: Callable[[float], None]) -> None:
        self._advance, self._repeats, self._lock = advance, 0, threading.Lock()
        self._found: dict[Kernel, set[Any]] = {}
        self._waiting: list[Kernel] = []
        self._done = self.total = 0

    def find(self, run: Callable[[], object]) -> None:
        self._repeats = 0
        # Python can raise where compiled code does not.
        with _first_calls_to(self._note), suppress(Exception, _Enough), np.errstate(all="ignore"):
            run()

    def share(self, children: list[Connection]) -> list[threading.Thread]:
        self._waiting = sorted(self._found, key=code_size)  # the largest is taken first
        self.total = sum(map(code_size, self._found))
        threads = [threading.Thread(target=self._feed, args=(c,), daemon=True) for c in children]
        for thread in threads:
            thread.start()
        return threads

    def work(self) -> None:
        for kernel in self._take():
            for signature in self._found[kernel]:
                kernel.compile(signature)

    def meet(self, kernel: Kernel, signature: Any) -> None:
        """Count a kernel that the search did not find."""
        if kernel not in self._found and not kernel.load(signature):
            self._count(0, code_size(kernel))
            kernel.compile(signature)
            self._count(code_size(kernel), 0)

    def _note(self, kernel: Kernel, signature: Any) -> Any:
        if signature in self._found.get(kernel, ()):
            self._repeats += 1
            if self._repeats > REPEATS:
                raise _Enough
        elif kernel.load(signature):
            return None
        else:
            self._found.setdefault(kernel, set()).add(signature)
            self._repeats = 0
        return _first_calls_to(lambda inner, _: inner.py_func)(kernel.py_func)

    def _feed(self, connection: Connection) -> None:
        with suppress(EOFError, OSError):
            for kernel in self._take():
                connection.send((f"{kernel.__module__}:{kernel.__name__}", self._found[kernel]))
                connection.recv()

    def _take(self) -> Iterator[Kernel]:
        with suppress(IndexError):
            while kernel := self._waiting.pop():
                yield kernel
                self._count(code_size(kernel), 0)

    def _count(self, done: int, more: int) -> None:
        with self._lock:
            self._done, self.total = self._done + done, self.total + more
            self._advance(self._done / self.total)
