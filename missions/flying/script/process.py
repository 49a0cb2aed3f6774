"""On the wall clock a script's flight has a process of its own, so no script can stall it.

It shares the script's terminal, and so hears Ctrl-C itself. If the script's process dies, it lands.
"""

import signal
import threading
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from flight.errors import Refusal
from missions.files.mission import Mission
from missions.flying.launch import Options
from missions.flying.scoring import Summary
from missions.flying.script.children import inherited, spawn
from missions.flying.script.conductor import Conductor
from missions.flying.script.orders import Order, Snapshot
from missions.flying.script.workers import Workers


class FlightProcess:
    """The script's end. Its methods raise EOFError or OSError if the process has died."""

    def __init__(
        self, name: str, mission: Mission, options: Options, controllers: Connection
    ) -> None:
        self._process, self._connection = spawn(__name__, controllers, hears_terminal=True)
        self._started = False
        try:
            self._call(name, mission, options)
        except BaseException:
            self.close()
            raise

    def start(self, log: Path | None) -> Snapshot:
        self._started = True
        snapshot: Snapshot = self._call(log)
        return snapshot

    def give(self, order: Order) -> None:
        self._call("give", order)

    def after(self, t: float) -> Snapshot:
        """The newest snapshot, once there is one that is later than `t`."""
        snapshot: Snapshot = self._call("after", t)
        return snapshot

    def finish(self, failure: str) -> tuple[Snapshot, Summary]:
        snapshot, summary = self._call("finish", failure)
        return snapshot, summary

    # These two are for signal handlers, which may have cut into a call.
    def land(self) -> None:
        self._process.send_signal(signal.SIGTERM)

    def stop_motors(self) -> None:
        self._process.send_signal(signal.SIGUSR1)

    def close(self) -> None:
        self._connection.close()
        if not self._started:
            self._process.terminate()
        self._process.wait()

    def _call(self, *request: Any) -> Any:
        self._connection.send(request)
        reply = self._connection.recv()
        if isinstance(reply, Refusal):
            raise reply
        return reply


class _Service:
    """Answers the script from a thread, beside the tick."""

    def __init__(self, script: Connection, conductor: Conductor) -> None:
        self._script, self._conductor = script, conductor
        self.ticked = threading.Event()

    def run(self) -> None:
        try:
            name = ""
            while name != "finish":
                name, argument = self._script.recv()
                try:
                    reply = getattr(self, name)(argument)
                except Refusal as refusal:
                    reply = Refusal(str(refusal))
                self._script.send(reply)
        except (EOFError, OSError):
            pass
        finally:
            self._conductor.end("the script's process has ended")

    def give(self, order: Order) -> None:
        self._conductor.give(order)

    def after(self, t: float) -> Snapshot:
        while (snapshot := self._conductor.snapshot).t <= t and not snapshot.over:
            self.ticked.wait()
            self.ticked.clear()
        return snapshot

    def finish(self, failure: str) -> tuple[Snapshot, Summary]:
        self._conductor.end(failure)
        return self.after(float("inf")), self._conductor.summary


def _fly(script: Connection, controllers: Connection) -> None:
    name, mission, options = script.recv()
    with ExitStack() as stack:
        # While it waits for a task the script says nothing, so anything to read is its end.
        workers = Workers(lambda: conductor.snapshot.over or script.poll())
        stack.enter_context(closing(workers))
        conductor: Conductor = Conductor(name, mission, options, controllers, workers.stage)
        service = _Service(script, conductor)
        serving = threading.Thread(target=service.run, name="script", daemon=True)
        with conductor.prepared():
            signal.signal(signal.SIGUSR1, lambda *_: conductor.operator.stop_motors())
            workers.start_one()  # not before, when it would slow the lab's check
            script.send(None)
            (log,) = script.recv()
            stack.enter_context(conductor.operator.listening())
            snapshot = conductor.start(log)
            script.send(snapshot)
            serving.start()
            while not snapshot.over:
                snapshot = conductor.step()
                service.ticked.set()
        serving.join()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # until it flies, the script's process ends it
    connections = inherited()
    with suppress(EOFError, ConnectionError):
        try:
            _fly(*connections)
        except Refusal as refused:
            connections[0].send(Refusal(str(refused)))
