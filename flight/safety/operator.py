"""The operator's two orders: land everything, and stop the motors."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from flight.records import Fault

# s. Some launchers pass a signal on although it reached us too. No hand is this quick.
ECHO = 0.03


class Operator:
    """Safe to call from any thread or signal handler. An order cannot be taken back."""

    def __init__(self) -> None:
        self._land = self._stop = False
        self._first_interrupt: float | None = None

    def land(self) -> None:
        self._land = True

    def stop_motors(self) -> None:
        self._stop = True

    @property
    def faults(self) -> int:
        return self._land << Fault.OPERATOR_LAND | self._stop << Fault.OPERATOR_STOP

    def ordered(self, order: Fault) -> bool:
        return bool(self.faults >> order & 1)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Ctrl-C, SIGTERM or a closed terminal lands; a second Ctrl-C stops the motors.

        Ctrl-Z would freeze the loop with vehicles in the air, so it lands too.
        """
        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP")
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        if threading.current_thread() is not threading.main_thread():
            numbers = []  # only the main thread may take signals
        previous = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.land()
        if number == signal.SIGINT:
            if self._first_interrupt is None:
                self._first_interrupt = time.monotonic()
            elif time.monotonic() - self._first_interrupt > ECHO:
                self.stop_motors()
