"""Makes a behaviour go wrong in the ways that `sim.faults` asks for."""

import threading
from collections.abc import Callable, Sequence

import numpy as np

from flight.protocols import Behaviour
from flight.records import Array, Mask, Situation
from sim.settings import InjectedFault

OVERRUN = 0.1  # s that an overrunning call takes, unless the fault's size says otherwise


class FaultyBehaviour:
    def __init__(
        self,
        inner: Behaviour,
        faults: Sequence[InjectedFault],
        names: Sequence[str],
        mission_time: Callable[[], float],
        real_time: bool,
    ) -> None:
        self._inner, self._names = inner, names
        self._faults = [fault for fault in faults if fault.kind.startswith("behaviour_")]
        self._mission_time, self._real_time = mission_time, real_time
        self._released = threading.Event()

    def command(self, situation: Situation) -> Array | None:
        now = self._mission_time()
        commands = self._inner.command(situation)
        for fault in self._faults:
            if now == 0.0 or not fault.active(now) or commands is None:
                continue
            if fault.kind == "behaviour_raises":
                raise RuntimeError("injected by sim.faults")
            if fault.kind == "behaviour_nan":
                hit = [fault.vehicle in (None, name) for name in self._names]
                commands = np.where(np.array(hit)[:, None], np.nan, commands)
            elif not self._real_time:
                return None  # simulated time stands still during a call, so lateness is silence
            elif fault.kind == "behaviour_hangs":
                self._released.wait(fault.duration)
            else:
                self._released.wait(fault.size or OVERRUN)
        return commands

    def done(self) -> Mask:
        return self._inner.done()

    def release(self) -> None:
        """End a hang, so that its thread can finish."""
        self._released.set()
