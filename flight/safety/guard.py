"""Runs a behaviour so that nothing it does can stop the tick or touch the loop's state."""

import threading
import time
import traceback
from queue import Empty, SimpleQueue

import numpy as np

from flight.errors import Refusal
from flight.protocols import Behaviour
from flight.records import ESTIMATE, Array, Bits, Fault, Mask, Rows, Situation, frozen

Answer = tuple[Array, Mask] | BaseException | None


def describe_error(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


class BehaviourGuard:
    """The behaviour runs in a thread, and the tick waits at most `patience` seconds for it.

    One that cannot hang is called directly, which spares the tick two thread switches. Its
    answer still counts for nothing if it took longer than that.
    """

    def __init__(
        self,
        behaviour: Behaviour,
        count: int,
        patience: float,
        timeout: float,
        may_hang: bool,
        rovers: int = 0,
    ) -> None:
        self._behaviour, self._count = behaviour, count
        self._shapes = ((count, 3), (count + rovers, 3))
        self.for_rovers: Array | None = None  # only of an answer that is new and finite
        self._patience, self._timeout = patience, timeout
        self._questions: SimpleQueue[Situation | None] = SimpleQueue()
        self._answers: SimpleQueue[Answer] = SimpleQueue()
        self._may_hang, self._busy = may_hang, False
        self._answered_at = 0.0
        self.commands: Array = np.zeros((count, 3))  # the last good ones
        self.done: Mask = np.zeros(count, bool)
        self.faults: Bits = np.zeros(count, np.uint32)
        self.error = ""

    def start(self, movers: Rows) -> None:
        """Call the behaviour once with no vehicle active, so that it compiles before arming."""
        nothing = np.zeros(self._count, ESTIMATE)
        answer = self._call(_snapshot(Situation(0.0, nothing, self.done, movers, 0.0)))
        if isinstance(answer, KeyboardInterrupt):
            raise answer
        if isinstance(answer, BaseException):
            raise Refusal(f"the behaviour failed before arming: {describe_error(answer)}")
        if self._may_hang:
            threading.Thread(target=self._serve, name="behaviour", daemon=True).start()

    def close(self) -> None:
        self._questions.put(None)

    def ask(self, situation: Situation) -> None:
        """Update `commands`, `done` and `faults`."""
        t, active = situation.t, situation.active
        answer = None if self.error else self._exchange(_snapshot(situation))
        self.for_rovers = None
        if isinstance(answer, BaseException):
            self.error = describe_error(answer)
        if self.error:
            self.faults[:] = 1 << Fault.BEHAVIOUR_RAISES
        elif isinstance(answer, tuple):
            everyone, self.done = answer
            commands, rest = everyone[: self._count], everyone[self._count :]
            self.for_rovers = rest if len(rest) and np.isfinite(rest).all() else None
            finite = np.isfinite(commands).all(axis=1)
            np.copyto(self.commands, commands, where=(finite & active)[:, None])
            self.faults[:] = (active & ~finite) << Fault.BEHAVIOUR_NAN.value
            self._answered_at = t
        else:
            hangs = t - self._answered_at > self._timeout
            self.faults[:] = 1 << (Fault.BEHAVIOUR_HANGS if hangs else Fault.BEHAVIOUR_OVERRUNS)

    def _exchange(self, situation: Situation) -> Answer:
        if not self._may_hang:
            began = time.perf_counter()
            answer = self._call(situation)
            in_time = time.perf_counter() - began <= self._patience
            return answer if in_time or isinstance(answer, BaseException) else None
        try:
            if self._busy:
                late = self._answers.get_nowait()  # out of date, so of use only if it is an error
                self._busy = False
                if isinstance(late, BaseException):
                    return late
            self._busy = True
            self._questions.put(situation)
            answer = self._answers.get(timeout=self._patience)
        except Empty:
            return None
        self._busy = False
        return answer

    def _serve(self) -> None:
        while question := self._questions.get():
            self._answers.put(self._call(question))

    def _call(self, situation: Situation) -> Answer:
        try:
            commands = self._behaviour.command(situation)
            if commands is None:
                return None
            commands, done = np.array(commands, float), np.array(self._behaviour.done(), bool)
            if commands.shape not in self._shapes or done.shape != (self._count,):
                raise ValueError(
                    f"command() and done() must have shapes ({self._count}, 3) and "
                    f"({self._count},), not {commands.shape} and {done.shape}"
                )
        except BaseException as error:  # even sys.exit() in user code must end in a landing
            return error
        return commands, done


def _snapshot(situation: Situation) -> Situation:
    """A copy whose records cannot be made writable."""
    t, estimates, active, movers, now, applied = situation
    applied = None if applied is None else applied.copy()
    return Situation(t, frozen(estimates), active.copy(), frozen(movers), now, applied)
