"""In simulated time the script steps the flight whenever it waits, so a seed repeats exactly."""

from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path

from missions.files.mission import Mission
from missions.flying.launch import Options
from missions.flying.scoring import Summary
from missions.flying.script.conductor import Conductor
from missions.flying.script.orders import Order, Snapshot


class LockStep:
    """It has the methods of FlightProcess."""

    def __init__(
        self, name: str, mission: Mission, options: Options, controllers: Connection
    ) -> None:
        with ExitStack() as stack:
            stack.enter_context(controllers)
            self._conductor = Conductor(name, mission, options, controllers)
            stack.enter_context(self._conductor.prepared())
            self._stack = stack.pop_all()

    def start(self, log: Path | None) -> Snapshot:
        return self._conductor.start(log)

    def give(self, order: Order) -> None:
        self._conductor.give(order)

    def after(self, t: float) -> Snapshot:
        snapshot = self._conductor.snapshot
        return snapshot if snapshot.t > t else self._conductor.step()

    def finish(self, failure: str) -> tuple[Snapshot, Summary]:
        self._conductor.end(failure)
        while not self._conductor.step().over:
            pass
        return self._conductor.snapshot, self._conductor.summary

    def land(self) -> None:
        self._conductor.operator.land()

    def stop_motors(self) -> None:
        self._conductor.operator.stop_motors()

    def close(self) -> None:
        self._stack.close()
