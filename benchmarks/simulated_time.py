"""An emulated lab in simulated time: cflib's threads, the drivers, the check and the loop.

Threads run one at a time, and time passes only when all of them wait. So this computer is
infinitely fast, and a seed repeats. It changes `time` and `threading` for the whole process.
"""

import _thread
import heapq
import itertools
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import numpy as np

from drivers import fleet
from drivers.links import DRIVERS
from drivers.process import Message
from drivers.settings import LabVehicle
from drivers.vehicle import COMMAND, Assignment
from flight.clock import WallClock
from flight.records import POSE, Rows
from missions.lab import session
from sim.emulator import Emulator

LATE = 1e-6  # s by which every wait overruns, so that none ends at the time it began


class Scheduler:
    def __init__(self) -> None:
        self.now, self._starting = 1000.0, False
        self._due: list[tuple[float, int, list[Any]]] = []  # each with a gate, until it is opened
        self._order = itertools.count()
        self._real_start = threading.Thread.start

    def read(self) -> float:
        self.now += 1e-9  # lest a loop that never waits see the same time for ever
        return self.now

    def wake(self, waiter: list[Any], after: float = 0.0) -> None:
        heapq.heappush(self._due, (self.now + after, next(self._order), waiter))

    def wait(self, seconds: float, line: deque[list[Any]] | None = None) -> None:
        """For ever if `seconds` is negative, unless it is woken from the line."""
        gate = _thread.allocate_lock()
        gate.acquire()
        waiter = [gate]
        if line is not None:
            line.append(waiter)
        if seconds >= 0:
            self.wake(waiter, seconds + LATE)
        self._pass_on()
        gate.acquire()

    def _pass_on(self) -> None:
        while not (entry := heapq.heappop(self._due))[2]:
            pass
        self.now = max(self.now, entry[0])
        entry[2].pop().release()

    def lock(self) -> Any:
        return _thread.allocate_lock() if self._starting else Lock(self)

    def start(self, thread: Any) -> None:
        run, done, gate = thread.run, threading.Event(), _thread.allocate_lock()

        def gated() -> None:
            gate.acquire()
            try:
                run()
            except Exception:
                sys.excepthook(*sys.exc_info())
            done.set()
            self._pass_on()

        gate.acquire()
        self._starting = True  # a thread reports its start in real time
        thread._started, thread.run, thread.daemon = threading.Event(), gated, True
        thread.join = lambda timeout=None: done.wait(timeout)
        self._real_start(thread)
        self._starting = False
        self.wake([gate])


class Lock:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._held = scheduler, False
        self._line: deque[list[Any]] = deque()

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        deadline = self._scheduler.now + timeout + LATE
        while self._held:
            if not blocking or (timeout >= 0 and self._scheduler.now >= deadline):
                return False
            self._scheduler.wait(-1 if timeout < 0 else deadline - self._scheduler.now, self._line)
        self._held = True
        return True

    def release(self, *_: object) -> None:
        self._held = False
        while self._line:
            self._scheduler.wake(self._line.popleft())

    def locked(self) -> bool:
        return self._held

    __enter__, __exit__ = acquire, release


class Drivers:
    """What `drivers.worker` is as a child process, with both ends of its pipes."""

    ended = False

    def __init__(self, module: str, config: Message, on_message: Callable[[Message], None]) -> None:
        self.gone, self._reports, kind = threading.Event(), [], DRIVERS[config["firmware"]]
        upstream = type("Upstream", (), {"gone": self.gone, "send": self._reports.append})()
        upstream.tell = lambda **message: on_message(message)
        self.drivers = [
            resolve_name(kind)(LabVehicle(**v["vehicle"]), Assignment(**v["assignment"]), upstream)
            for v in config["vehicles"]
        ]
        self._threads = [threading.Thread(target=driver.run) for driver in self.drivers]
        for thread in self._threads:
            thread.start()

    def send(self, data: bytes) -> None:
        for driver in self.drivers:
            driver.post(np.frombuffer(data, COMMAND)[driver.assignment.index])

    def drain(self) -> list[bytes]:
        reports, self._reports[:] = list(self._reports), []
        return reports

    def dismiss(self) -> None:
        self.gone.set()

    def wait(self, seconds: float) -> None:
        for thread in self._threads:
            thread.join(seconds)


class Tracker:
    """The emulator's frames, with no client library between."""

    def __init__(self, emulator: Emulator, bodies: int, clock: WallClock) -> None:
        self._clock, self._poses = clock, np.zeros(bodies, POSE)
        emulator.tracker.publish = self._take

    def _take(self, frame: Rows, t: float) -> None:
        frame = frame.copy()
        frame["stamp"] += time.perf_counter() - t
        np.copyto(self._poses, frame, where=frame["seen"])

    def poses(self, now: float) -> Rows:
        poses = self._poses.copy()
        poses["stamp"] -= self._clock.origin
        return poses

    def close(self) -> None:
        pass


def simulate_time(emulator: Emulator) -> None:
    """From now on a LabSession reaches this emulator, once it is served by a thread."""
    assert "cflib" not in sys.modules, "cflib would keep the real locks"
    scheduler = Scheduler()
    time.perf_counter = time.monotonic = time.time = scheduler.read
    threading._time = queue.time = time.monotonic
    time.sleep = scheduler.wait
    threading.Lock = threading._allocate_lock = scheduler.lock
    threading.Thread.start = lambda thread: scheduler.start(thread)
    queue.SimpleQueue = queue._PySimpleQueue
    fleet.Child, session.LabSession.real_time = Drivers, False
    session.MocapTracker = lambda _, bodies, clock: Tracker(emulator, len(bodies), clock)
