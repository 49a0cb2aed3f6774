"""Keeps an agent in touch with the others while no loop runs: before the flight, and after it."""

import threading
import time
from collections.abc import Callable
from types import TracebackType
from typing import Self

from flight.errors import Refusal
from flight.records import Fault
from missions.common.console import warn
from missions.flying.agent.coordinator import Coordinator
from missions.lab.session import LabSession

STEP = 0.01  # s
HAND_OVER = 0.05  # s before the start
LAST_WORDS = 0.3  # s for which an agent that leaves repeats itself, at least
PARTING = 3.0  # s, at most
INTERRUPTED = "interrupted before the start"


class KeepAlive:
    """A thread steps the coordinator unless paused. Whatever ends it, the other agents hear."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator, self._paused = coordinator, threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.resume()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        coordinator = self._coordinator
        if isinstance(error, KeyboardInterrupt):
            coordinator.refuse(INTERRUPTED)
        elif error:
            coordinator.refuse(str(error) if isinstance(error, Refusal) else f"{error!r}")
        self.resume()
        began = time.monotonic()
        time.sleep(LAST_WORDS)
        while coordinator.unaware() and time.monotonic() - began < PARTING:
            time.sleep(STEP)
        self.pause()
        order = "Stop" if coordinator.operator.ordered(Fault.OPERATOR_STOP) else "Land"
        for peer in (
            coordinator.unaware()
            if coordinator.operator.faults and coordinator.start is not None
            else ()
        ):
            warn(f"{peer.name} has not confirmed {order}, and its vehicles may be flying")

    def resume(self) -> None:
        if self._thread is None:
            self._paused.clear()
            self._thread = threading.Thread(target=self._attend, name="coordinator", daemon=True)
            self._thread.start()

    def pause(self) -> None:
        self._paused.set()
        if self._thread:
            self._thread.join()
        self._thread = None

    def wait_for(self, condition: Callable[[], object], seconds: float) -> None:
        """Raises Refusal if any agent refuses, or at the time-out."""
        coordinator, deadline = self._coordinator, time.monotonic() + seconds
        while not (condition() or coordinator.refusal):
            if coordinator.operator.faults:
                coordinator.refuse(INTERRUPTED)
            elif time.monotonic() > deadline:
                coordinator.refuse(f"after {seconds:g} s, {coordinator.awaited()}")
            time.sleep(STEP)
        self.heed_refusal()

    def heed_refusal(self) -> None:
        if self._coordinator.refusal:
            raise Refusal(self._coordinator.refusal)

    def _attend(self) -> None:
        while not self._paused.wait(STEP):
            self._coordinator.step()


class AgreedClock:
    """The lab's clock, with its zero at the agreed start. From then on the tick speaks."""

    real_time = True

    def __init__(
        self, session: LabSession, coordinator: Coordinator, keep_alive: KeepAlive
    ) -> None:
        self._session, self._coordinator, self._keep_alive = session, coordinator, keep_alive
        self._started = False

    def wait_until(self, t: float) -> float:
        if not self._started:
            assert self._coordinator.start is not None
            self._started, left = True, self._coordinator.start - self._coordinator.time()
            origin = time.perf_counter() + left
            time.sleep(max(left - HAND_OVER, 0.0))
            self._keep_alive.pause()
            self._session.start_at(origin)
        return self._session.wait_until(t)
