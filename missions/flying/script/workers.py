"""On the wall clock, each task is built and flown in a process of its own.

Training and compiling hold Python's lock for long stretches, so they cannot share the tick's.
"""

import subprocess
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection

import numpy as np

from flight.errors import Refusal
from flight.priority import real_time_priority
from flight.safety.guard import describe_error
from missions.files.mission import Mission, Sensing
from missions.flying.script.children import inherited, spawn
from missions.flying.script.director import Leg
from missions.flying.script.orders import Perform
from missions.flying.script.performers import Line, build_task

LOOK_UP_EVERY = 0.05  # s


class Workers:
    """A worker whose task has ended takes the next."""

    def __init__(self, abandoned: Callable[[], bool]) -> None:
        self._abandoned = abandoned
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: deque[Connection] = deque()

    def start_one(self) -> None:
        """Ahead of need, so that the first task does not wait for imports."""
        self._idle.append(self._hire())

    def stage(self, order: Perform, sensing: Sensing, seed: np.random.SeedSequence) -> Leg:
        worker = self._idle.popleft() if self._idle else self._hire()
        release = partial(self._idle.append, worker)
        try:
            worker.send((order.mission, sensing, seed))
            reply = None
            while not isinstance(reply, str):  # what comes before answers its last task
                if self._abandoned():
                    raise Refusal("the flight ended before the task was ready")
                reply = worker.recv() if worker.poll(LOOK_UP_EVERY) else None
        except (EOFError, OSError):
            raise Refusal("the process that prepares the task has ended") from None
        if reply:
            release()
            raise Refusal(reply)
        return Leg(order, partial(Line(worker).ask, 0), release)

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def _hire(self) -> Connection:
        process, connection = spawn(__name__, hears_terminal=False)
        self._processes.append(process)
        return connection


def _work(connection: Connection) -> None:
    """A request to build a task is answered by why that failed, or by an empty text."""
    with ExitStack() as flying:
        while True:
            request = connection.recv()
            if isinstance(request[0], Mission):
                flying.close()
                try:
                    performer = build_task(*request)
                except Exception as error:
                    known = isinstance(error, Refusal)
                    connection.send(str(error) if known else describe_error(error))
                    continue
                flying.enter_context(real_time_priority())
                connection.send("")
            else:
                connection.send(performer.reply(request[1]))


if __name__ == "__main__":
    with suppress(EOFError, OSError):
        _work(*inherited())
