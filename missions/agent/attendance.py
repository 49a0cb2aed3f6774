"""Keeps an agent in touch with its crew while no loop runs: before the flight, and after it."""

import threading
import time
from collections.abc import Callable
from types import TracebackType
from typing import Self

from flight.errors import Refusal
from flight.records import Fault
from missions.agent.crew import Crew
from missions.lab.session import LabSession
from missions.terminal import warn

STEP = 0.01  # s
HAND_OVER = 0.05  # s before the start
LAST_WORDS = 0.3  # s for which an agent that leaves repeats itself, at least
PARTING = 3.0  # s, at most
INTERRUPTED = "interrupted before the start"


class Attendance:
    """A thread steps the crew, but from `pause` to `resume`. Whatever ends it, the others hear."""

    def __init__(self, crew: Crew) -> None:
        self._crew, self._paused = crew, threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.resume()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        crew = self._crew
        if isinstance(error, KeyboardInterrupt):
            crew.refuse(INTERRUPTED)
        elif error:
            crew.refuse(str(error) if isinstance(error, Refusal) else f"{error!r}")
        self.resume()
        began = time.monotonic()
        time.sleep(LAST_WORDS)
        while crew.unaware() and time.monotonic() - began < PARTING:
            time.sleep(STEP)
        self.pause()
        order = "Stop" if crew.operator.ordered(Fault.OPERATOR_STOP) else "Land"
        for peer in crew.unaware() if crew.operator.faults and crew.start is not None else ():
            warn(f"{peer.name} has not confirmed {order}, and its vehicles may be flying")

    def resume(self) -> None:
        if self._thread is None:
            self._paused.clear()
            self._thread = threading.Thread(target=self._attend, name="crew", daemon=True)
            self._thread.start()

    def pause(self) -> None:
        self._paused.set()
        if self._thread:
            self._thread.join()
        self._thread = None

    def wait_for(self, condition: Callable[[], object], seconds: float) -> None:
        """Raises Refusal if any agent refuses, or at the time-out."""
        crew, deadline = self._crew, time.monotonic() + seconds
        while not (condition() or crew.refusal):
            if crew.operator.faults:
                crew.refuse(INTERRUPTED)
            elif time.monotonic() > deadline:
                crew.refuse(f"after {seconds:g} s, {crew.awaited()}")
            time.sleep(STEP)
        self.heed_refusal()

    def heed_refusal(self) -> None:
        if self._crew.refusal:
            raise Refusal(self._crew.refusal)

    def _attend(self) -> None:
        while not self._paused.wait(STEP):
            self._crew.step()


class AgreedClock:
    """The lab's clock, with its zero at the agreed start. From then on the tick steps the crew."""

    real_time = True

    def __init__(self, session: LabSession, crew: Crew, attendance: Attendance) -> None:
        self._session, self._crew, self._attendance = session, crew, attendance
        self._started = False

    def wait_until(self, t: float) -> float:
        if not self._started:
            assert self._crew.start is not None
            self._started, left = True, self._crew.start - self._crew.time()
            origin = time.perf_counter() + left
            time.sleep(max(left - HAND_OVER, 0.0))
            self._attendance.pause()
            self._session.start_at(origin)
        return self._session.wait_until(t)
