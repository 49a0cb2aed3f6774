"""The script's side of its flight, from opening it to its summary."""

import atexit
import itertools
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from types import FrameType

import numpy as np

from flight.errors import Refusal, describe_error
from flight.priority import SWITCH_INTERVAL
from flight.protocols import Behaviour
from flight.records import ESTIMATE
from flight.safety.guard import LocalTask
from flight.safety.operator import Operator
from missions.common.console import progress
from missions.files.mission import Mission, Sensing
from missions.flying.compilation import compile_for
from missions.flying.executor import ABORTED
from missions.flying.launch import Options, ask_to_arm, run_folder, save_results, why_unarmed
from missions.flying.orders import Order, build_task
from missions.flying.scoring import Summary
from missions.flying.script.flight import FlightProcess, ScriptedFlight, Snapshot
from missions.flying.script.requests import as_flown
from missions.flying.script.task_server import TaskServer, likely_tasks
from missions.results import outputs
from missions.tasks.controller import ControllerTask

FIRST_SIGHT = 1.0  # s for which opening waits for every vehicle's first estimate
# More calls than this within a tick wait for the next. So a script that polls moves simulated time
# on, and cannot flood a flight on the wall clock.
CALLS_A_TICK, CALLS_A_VEHICLE = 50, 10


class FlightError(Exception):
    """A vehicle was brought down, an order timed out, or the flight failed."""


class _Relay(Operator):
    """Passes on the signals that the script's process gets, and interrupts the script."""

    def __init__(self, flight: ScriptedFlight | FlightProcess) -> None:
        super().__init__()
        self._flight, self._pending = flight, False
        self.deferring = False  # while an exception would break a tick or a call in half

    def land(self) -> None:
        self._pending |= not self.faults
        super().land()
        self._flight.land()

    def stop_motors(self) -> None:
        super().stop_motors()
        self._flight.stop_motors()

    def interrupt(self) -> None:
        if self._pending and not self.deferring:
            self._pending = False
            raise KeyboardInterrupt

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        super()._on_signal(number, frame)
        if number == signal.SIGINT or number == signal.SIGTERM:
            self.interrupt()


class Session:
    def __init__(
        self, name: str, mission: Mission, options: Options, source: str, saved: bool
    ) -> None:
        """Files are written if `saved`, with an `out`, and always in a lab."""
        self.mission = mission
        self.summary: Summary | None = None
        self.folder: Path | None = None
        self._seed, self._streams = options.seed or 0, itertools.count()
        self._server: TaskServer | None = None
        self._controllers: list[LocalTask] = []
        self.ordered_up = np.zeros(len(mission.vehicles), bool)  # with orders not yet taken
        self._lock = threading.RLock()
        self._orders = self._troubles_told = self._calls = 0
        self._most_calls = CALLS_A_TICK + CALLS_A_VEHICLE * len(mission.vehicles)
        self._closed = False
        options.check()
        with ExitStack() as stack:
            self._flight = stack.enter_context(closing(self._connect(name, options, source, stack)))
            ask_to_arm(mission, options)
            if options.lab:
                print("Ctrl-C lands; a second Ctrl-C stops the motors.", file=sys.stderr)
            if saved or options.out or options.lab:
                self.folder = run_folder(name, options.out).absolute()
            self._snapshot = self._flight.start(self.folder and self.folder / outputs.LOG)
            self._relay = _Relay(self._flight)
            stack.enter_context(self._relay.listening())
            while self._snapshot.t < FIRST_SIGHT and not (
                self._snapshot.summary or self._all_seen()
            ):
                self._tick()
            self._stack = stack.pop_all()
        atexit.register(self._close_at_exit)

    @property
    def sensing(self) -> Sensing:
        return self._flight.sensing

    @property
    def interrupted(self) -> bool:
        """Whether the operator has ended the flight, by a signal or in the view."""
        reason = self.summary["reason"] if self.summary else None
        return bool(self._relay.faults) or str(reason).startswith(ABORTED)

    def look(self) -> Snapshot:
        """The newest tick. After the flight, its last."""
        if not self._closed:
            self._count_call()
            with self._calling():
                self._snapshot = self._flight.after(-math.inf)
        return self._snapshot

    def give(self, order: Order, task: LocalTask | Connection | None = None) -> None:
        self._count_call()
        with self._calling():
            self._flight.give(order, task)
            self._orders += 1
            if order.kind in ("take_off", "land"):
                self.ordered_up[list(order.rows)] = order.kind == "take_off"

    def run(self, order: Order, part: Mission, behaviour: Behaviour | None) -> None:
        """The vehicles hover while a task is trained and planned, which may end in a Refusal."""
        sensing = self._flight.sensing
        if isinstance(part.task, ControllerTask):  # a user's code stays in the user's process
            self._controllers.append(build_task(part, sensing, 0, order, None, behaviour))
            self.give(order, self._controllers[-1].in_thread())
            return
        self.give(Order("hover", order.rows))
        order = replace(order, stream=next(self._streams))
        arguments = (part, sensing, self._seed, order)
        try:
            task = (
                self._server.build(self.check, *arguments)
                if self._server
                else build_task(*arguments)
            )
        except Refusal as refusal:
            raise Refusal(f"{order.verb}: {refusal}") from None
        self.give(order, task)

    def wait(self, finished: Callable[[Snapshot], object]) -> None:
        """Until the flight has taken every order, and a tick is `finished`."""
        self.check()
        while self._snapshot.orders_taken < self._orders or not finished(self._snapshot):
            self._tick()
            self._raise_troubles()

    def check(self) -> Snapshot:
        """As `look`, but it raises what has gone wrong since the script was last told."""
        if self._closed:
            raise FlightError("the flight is closed; call fly() for another")
        snapshot = self.look()
        if snapshot.orders_taken == self._orders:  # a launch may have been refused
            self.ordered_up = snapshot.ordered_up.copy()
        self._raise_troubles()
        return snapshot

    def close(self, error: BaseException | None = None) -> None:
        """Land, and save the results. With no `error` of the script's, raise the flight's own."""
        if self._closed:
            return
        self._closed = True
        atexit.unregister(self._close_at_exit)
        # Still listening: a late Ctrl-C, meant for the motors, must not cost the results.
        with self._calling(), self._stack:
            self._flight.give(Order("end", failure=self._failure(error)))
            self._snapshot = self._flight.after(math.inf)
            self.summary = summary = self._snapshot.summary or {}
            if self.folder:
                save_results(self.folder, summary)
        if summary["success"] or not (error is None or ended_well(error)):
            return
        if not (summary["armed"] or self.interrupted):
            raise Refusal(why_unarmed(summary))
        raise FlightError(summary["reason"]) from self._controller_error()

    def _close_at_exit(self) -> None:
        self.close(FlightError("the script ended without closing its flight"))

    def _failure(self, error: BaseException | None) -> str:
        if error is None or ended_well(error):
            return ""
        if isinstance(error, KeyboardInterrupt):
            return ABORTED
        if isinstance(error, FlightError | Refusal):
            return str(error)
        return f"the script raised {describe_error(error)}"

    def _connect(
        self, name: str, options: Options, source: str, stack: ExitStack
    ) -> ScriptedFlight | FlightProcess:
        if not options.on_wall_clock:
            return ScriptedFlight(name, as_flown(self.mission), options)
        if os.name != "posix":
            raise Refusal("a script on the wall clock needs Linux or macOS")
        likely = likely_tasks(self.mission, source)
        compile_for(as_flown(self.mission), *likely, lab=options.lab is not None)
        with progress("Preparing the script's tasks"):
            server = TaskServer(likely)
        self._server = stack.enter_context(closing(server))
        # A busy script must soon give way to its own controllers.
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL)
        return FlightProcess(name, as_flown(self.mission), options)

    def _all_seen(self) -> bool:
        estimates = np.frombuffer(self._snapshot.estimates, ESTIMATE)
        return bool((estimates["tracked"] & estimates["reporting"]).all())

    def _count_call(self) -> None:
        self._calls += 1
        if self._calls > self._most_calls:
            self._tick()
            if self._snapshot.summary:  # what it polls for can no longer happen
                self._raise_troubles()

    def _tick(self) -> None:
        with self._calling():
            self._snapshot, self._calls = self._flight.after(self._snapshot.t), 0

    @contextmanager
    def _calling(self) -> Iterator[None]:
        in_main = threading.current_thread() is threading.main_thread()
        self._relay.deferring |= in_main
        try:
            with self._lock:
                yield
        except (EOFError, ConnectionError):
            raise FlightError("the flight's process has died; each driver lands alone") from None
        finally:
            if in_main:
                self._relay.deferring = False
                self._relay.interrupt()

    def _raise_troubles(self) -> None:
        troubles, told = self._snapshot.troubles, self._troubles_told
        self._troubles_told = len(troubles)
        if troubles[told:]:
            raise FlightError("; ".join(troubles[told:])) from self._controller_error()
        if self._snapshot.summary:
            raise FlightError("the flight is over")

    def _controller_error(self) -> BaseException | None:
        return next((each.error for each in self._controllers if each.error), None)


def ended_well(error: BaseException) -> bool:
    return isinstance(error, SystemExit) and not error.code
