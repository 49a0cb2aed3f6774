"""The loop's side of a script's flight.

On the wall clock it is a process, which shares the script's terminal and so hears Ctrl-C itself.
If the script's process dies, it lands.
"""

import signal
import threading
from contextlib import ExitStack, closing, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle
from pathlib import Path
from typing import Any, NamedTuple

from drivers.process import Child, Parent
from flight.errors import Refusal
from flight.records import Mask
from flight.safety.guard import LocalTask, RemoteTask
from missions.files.mission import Mission, Sensing
from missions.flying.launch import Options, prepared
from missions.flying.orders import Order
from missions.flying.scoring import Summary


class Snapshot(NamedTuple):
    """The flight after a tick. Records go as bytes, which are far quicker to send."""

    t: float
    estimates: bytes
    movers: bytes
    phases: bytes
    busy: Mask
    ordered_up: Mask
    downed: Mask
    orders_taken: int
    troubles: tuple[str, ...]  # all so far
    summary: Summary | None  # once it is over


class ScriptedFlight:
    """In simulated time `after` steps it, so a seed repeats however slow the script is."""

    def __init__(self, name: str, mission: Mission, options: Options) -> None:
        self._stack = ExitStack()
        ready = self._stack.enter_context(prepared(name, mission, options, scripted=True))
        self._flight, self._observers = ready
        self._ticked = threading.Event() if options.on_wall_clock else None
        self.operator, self.sensing = self._flight.operator, self._flight.sensing
        self.land, self.stop_motors = self.operator.land, self.operator.stop_motors

    def start(self, log: Path | None) -> Snapshot:
        self._ticks = self._flight.ticks(log, self._observers)
        return self.step()

    def give(self, order: Order, task: LocalTask | Connection | None = None) -> None:
        self._flight.executor.give(
            order, RemoteTask(task) if isinstance(task, Connection) else task
        )

    def after(self, t: float) -> Snapshot:
        """The newest snapshot, once there is one that is later than `t`, or the last."""
        while (snapshot := self._snapshot).t <= t and snapshot.summary is None:
            if self._ticked:
                self._ticked.wait()
                self._ticked.clear()
            else:
                self.step()
        return snapshot

    def step(self) -> Snapshot:
        executor = self._flight.executor
        try:
            tick = next(self._ticks)
            records = (tick.estimates, tick.movers, tick.decisions["phase"])
            masks = (executor.busy(tick.status), executor.ordered_up.copy(), executor.downed)
            counts = (executor.orders_taken, executor.troubles)
            first, second, third = (each.tobytes() for each in records)
            self._snapshot = Snapshot(tick.t, first, second, third, *masks, *counts, None)
        except StopIteration as end:
            self._snapshot = self._snapshot._replace(summary=end.value)
        if self._ticked:
            self._ticked.set()
        return self._snapshot

    def close(self) -> None:
        self._stack.close()


class FlightProcess:
    """A ScriptedFlight in another process. Calls raise EOFError or OSError if that has died."""

    def __init__(self, name: str, mission: Mission, options: Options) -> None:
        self._connection, theirs = Pipe()
        self._child, self._started = Child(__name__, {}, print, theirs, foreground=True), False
        try:
            self.sensing: Sensing = self._call(name, mission, options)
        except BaseException:
            self.close()
            raise

    def start(self, log: Path | None) -> Any:
        self._started = True
        return self._call(log)

    def give(self, order: Order, task: LocalTask | Connection | None = None) -> None:
        self._connection.send(order)
        if isinstance(task, Connection):
            with task:
                send_handle(self._connection, task.fileno(), self._child.process.pid)

    def after(self, t: float) -> Any:
        return self._call(t)

    # These two are for signal handlers, which may have cut into a call.
    def land(self) -> None:
        self._child.process.send_signal(signal.SIGTERM)

    def stop_motors(self) -> None:
        self._child.process.send_signal(signal.SIGUSR1)

    def close(self) -> None:
        self._connection.close()
        if not self._started:
            self._child.process.terminate()
        self._child.dismiss()
        self._child.wait(None)

    def _call(self, *request: Any) -> Any:
        self._connection.send(request)
        if isinstance(reply := self._connection.recv(), Refusal):
            raise reply
        return reply


def _serve(script: Connection, flight: ScriptedFlight) -> None:
    try:
        with suppress(EOFError, OSError):
            while True:
                if isinstance(request := script.recv(), Order):
                    runs = request.kind == "run"
                    flight.give(request, Connection(recv_handle(script)) if runs else None)
                else:
                    script.send(flight.after(*request))
    finally:
        flight.give(Order("end", failure="the script's process has ended"))


def _fly(script: Connection) -> None:
    with closing(ScriptedFlight(*script.recv())) as flight:
        signal.signal(signal.SIGUSR1, lambda *_: flight.stop_motors())
        script.send(flight.sensing)
        (log,) = script.recv()
        with flight.operator.listening():
            script.send(snapshot := flight.start(log))
            serving = threading.Thread(target=_serve, args=(script, flight), daemon=True)
            serving.start()
            while snapshot.summary is None:
                snapshot = flight.step()
            flight.close()  # the lab is not kept waiting for the script
            serving.join()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # until it flies, the script's process ends it
    with suppress(EOFError, ConnectionError), Parent().connection() as script:
        try:
            _fly(script)
        except Refusal as refused:
            script.send(Refusal(str(refused)))


if __name__ == "__main__":
    from missions.flying.script.flight import main as by_name  # so that a Snapshot unpickles

    by_name()
