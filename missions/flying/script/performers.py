"""A task or controller of some of the vehicles, which may be in another thread or process."""

import time
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from flight.notes import Notes
from flight.protocols import Behaviour
from flight.records import ESTIMATE, MOVER, Array, Event, Mask, Note, Situation
from flight.safety.guard import describe_error
from missions.files.mission import Mission, Sensing


class Question(NamedTuple):
    """A Situation whose records are bytes, and so read-only as the kernels expect."""

    t: float
    estimates: bytes
    active: Mask
    movers: bytes
    now: float
    applied: Array | None

    def situation(self) -> Situation:
        estimates = np.frombuffer(self.estimates, ESTIMATE)
        movers = np.frombuffer(self.movers, MOVER)
        return Situation(self.t, estimates, self.active, movers, self.now, self.applied)


class Answer(NamedTuple):
    commands: Array | None
    done: Mask
    events: list[Event]
    notes: list[Note]
    figures: dict[str, Any]
    given_up: dict[int, str]


class Failure(NamedTuple):
    cause: str


# It takes a deadline in `time.perf_counter()`, and gives None if there is no answer by then.
Ask = Callable[[Question, float], Answer | None]


class Performer:
    def __init__(self, behaviour: Behaviour, notes: Notes) -> None:
        self._behaviour, self._notes = behaviour, notes
        self.error: BaseException | None = None

    def rehearse(self, mission: Mission) -> None:
        """With no vehicle active, so that it compiles now and not in a tick."""
        count, tracked = len(mission.vehicles), len(mission.room().tracked)
        estimates, movers = bytes(count * ESTIMATE.itemsize), bytes(tracked * MOVER.itemsize)
        nothing = Question(0.0, estimates, np.zeros(count, bool), movers, 0.0, None)
        self._behaviour.command(nothing.situation())

    def ask(self, question: Question, deadline: float = 0.0) -> Answer:
        commands, notes = self._behaviour.command(question.situation()), self._notes
        done = np.array(self._behaviour.done(), bool)
        return Answer(commands, done, *notes.take(question.now), notes.figures, notes.given_up)

    def reply(self, question: Question) -> Answer | Failure:
        try:
            return self.ask(question)
        except BaseException as error:  # even sys.exit() in user code must end in a landing
            self.error = error
            return Failure(describe_error(error))


def build_task(mission: Mission, sensing: Sensing, seed: np.random.SeedSequence) -> Performer:
    """Train, plan and compile. It may take long, and raises Refusal."""
    context = mission.task_context(sensing)
    behaviour = mission.task.behaviour(context, np.random.default_rng(seed))
    performer = Performer(behaviour, context.notes)
    performer.rehearse(mission)
    return performer


class Line:
    """The tick's end of a connection. One question is open at a time, so sending never blocks."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._open = connection, False

    def ask(self, key: int, question: Question, deadline: float) -> Answer | None:
        if self._open:  # out of date, so of use only if it is a failure
            self._receive(0.0)
        if self._open:
            return None
        self._connection.send((key, question))
        self._open = True
        return self._receive(max(deadline - time.perf_counter(), 0.0))

    def _receive(self, patience: float) -> Answer | None:
        if not self._connection.poll(patience):
            return None
        reply: Answer | Failure = self._connection.recv()
        self._open = False
        if isinstance(reply, Failure):
            raise RuntimeError(reply.cause)
        return reply


def serve(connection: Connection, performers: Mapping[int, Performer]) -> None:
    """The other end of a Line, until that closes."""
    with connection:
        try:
            while True:
                key, question = connection.recv()
                connection.send(performers[key].reply(question))
        except (EOFError, OSError):
            return
