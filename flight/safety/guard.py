"""Runs a behaviour so that nothing it does can stop the tick or touch the loop's state.

A built-in one is made of kernels that cannot hang, and is called directly. Any other is served
from a thread or a process, and the tick waits for it only until a deadline.
"""

import threading
import time
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Protocol

import numpy as np

from flight.errors import BehaviourError, Refusal, describe_error
from flight.geometry import FAR_AWAY
from flight.kernel import kernel
from flight.notes import Notes
from flight.protocols import Behaviour
from flight.records import (
    ESTIMATE,
    MOVER,
    Array,
    Bits,
    Event,
    Fault,
    Mask,
    Note,
    Reply,
    Rows,
    Situation,
    frozen,
)
from flight.vectors import finite, put, vec

LONGEST_WAIT = 3.0  # s of wall time in a simulation; long, so that a busy machine changes no flight


class Answer(NamedTuple):
    commands: Array
    done: Mask
    events: list[Event]
    notes: list[Note]
    figures: dict[str, Any]
    given_up: dict[int, str]
    headings: dict[int, tuple[float, float]]
    carrying: Rows | None = None


class TaskRunner(Protocol):
    def ask(self, situation: Situation, deadline: float) -> Answer | Reply:
        """The answer, or why there is none by that `time.perf_counter()`. It may raise."""

    def close(self) -> None:
        """It will be asked no more."""


class LocalTask:
    def __init__(
        self, behaviour: Behaviour, notes: Notes, count: int, tracked: int, rovers: int
    ) -> None:
        self.behaviour, self.notes, self._counts = behaviour, notes, (count, tracked)
        self._shapes = ((count, 3), (count + rovers, 3))
        self.error: BaseException | None = None

    def rehearse(self) -> None:
        """Call the behaviour once with no vehicle active, so that it compiles before it flies."""
        count, tracked = self._counts
        estimates = frozen(np.zeros(count, ESTIMATE))
        movers = np.zeros(tracked, MOVER)
        movers["position"] = FAR_AWAY
        try:
            self._call(Situation(0.0, estimates, np.zeros(count, bool), frozen(movers), 0.0))
        except (Exception, SystemExit) as error:
            raise Refusal(f"the behaviour failed before arming: {describe_error(error)}") from error

    def ask(self, situation: Situation, deadline: float) -> Answer | Reply:
        found, notes = self._call(situation), self.notes
        if found is None or time.perf_counter() > deadline:
            return Reply.LATE
        told = notes.take(situation.now)
        return Answer(*found, *told, notes.figures, notes.given_up, notes.headings, notes.carrying)

    def close(self) -> None:
        pass

    def serve(self, connection: Connection) -> None:
        """Answer a RemoteTask until it closes."""
        with connection, suppress(EOFError, OSError):
            while True:
                t, estimates, active, movers, *rest = connection.recv()
                records = np.frombuffer(estimates, ESTIMATE), np.frombuffer(movers, MOVER)
                try:
                    reply: object = self.ask(
                        Situation(t, records[0], active, records[1], *rest), np.inf
                    )
                except BaseException as error:  # even sys.exit() must end in a landing
                    self.error, reply = error, describe_error(error)
                connection.send(reply)

    def in_thread(self) -> Connection:
        """For a RemoteTask."""
        ours, theirs = Pipe()
        threading.Thread(target=self.serve, args=(ours,), name="behaviour", daemon=True).start()
        return theirs

    def _call(self, situation: Situation) -> tuple[Array, Mask] | None:
        commands = self.behaviour.command(situation)
        if commands is None:
            return None
        commands, done = np.array(commands, float), np.array(self.behaviour.done(), bool)
        count = self._counts[0]
        if commands.shape not in self._shapes or done.shape != (count,):
            raise ValueError(
                f"command() and done() must have shapes ({count}, 3) and ({count},), "
                f"not {commands.shape} and {done.shape}"
            )
        return commands, done


class RemoteTask:
    """One question is open at a time, so sending never blocks."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._open = connection, False

    def ask(self, situation: Situation, deadline: float) -> Answer | Reply:
        if self._open:  # out of date, so of use only if it is an error
            self._receive(0.0)
        if self._open:
            return Reply.NOT_ASKED
        t, estimates, active, movers, *rest = situation
        self._connection.send((t, estimates.tobytes(), active, movers.tobytes(), *rest))
        self._open = True
        return self._receive(min(max(deadline - time.perf_counter(), 0.0), LONGEST_WAIT))

    def close(self) -> None:
        self._connection.close()

    def _receive(self, patience: float) -> Answer | Reply:
        if not self._connection.poll(patience):
            return Reply.LATE
        reply: Answer | Reply | str = self._connection.recv()
        self._open = False
        if isinstance(reply, str):
            raise BehaviourError(reply)
        return reply


@kernel
def accept(
    commands: Array, answered: bool, status: Rows, last: Array, faults: Bits, decisions: Rows
) -> None:
    """Each active vehicle requests its command, or its `last` good one if that is no use."""
    for index in range(len(last)):
        if status[index]["active"]:
            if answered and finite(vec(commands[index])):
                put(last[index], vec(commands[index]))
            elif answered:
                faults[index] |= 1 << Fault.BEHAVIOUR_NAN.value
            put(decisions[index]["requested"], vec(last[index]))
