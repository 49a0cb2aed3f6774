"""On the wall clock, each task is built and flown in a process of its own.

Importing, loading kernels and training take seconds, for which the vehicles would hover. So a
server does them before the flight, for the tasks that the script's text names, and forks for each.
"""

import ast
import gc
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any

import numpy as np

from drivers.process import Child, Parent
from flight.errors import Refusal, describe_error
from flight.priority import real_time_priority
from missions.files.catalogue import built_in_missions
from missions.files.loading import load_mission
from missions.files.mission import Mission
from missions.flying.orders import build_task
from missions.flying.script.requests import task_order
from missions.tasks import KINDS
from missions.tasks.pearl import PearlTask

LOOK_UP_EVERY = 0.05  # s
SAMPLES = {"navigate": "swap", "preferences": "rendezvous"}  # else the built-in of the kind's name


def _tasks_named(source: str) -> Iterator[dict[str, Any]]:
    """The settings of each `run` and `follow`, as far as they are written out."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Attribute) and node.attr == "follow":
                yield {"kind": "trajectory"}
            if isinstance(node, ast.Constant) and node.value in KINDS:
                yield {"kind": node.value}
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "run":
                given = {each.arg: each.value for each in node.keywords if each.arg}
                found = {}
                for key, value in (given | dict(zip(["kind"], node.args, strict=False))).items():
                    with suppress(ValueError):
                        found[key] = ast.literal_eval(value)
                if str(found.get("kind")) in KINDS:
                    yield {key: found[key] for key in found.keys() - {"goals", "yaw", "wait"}}


def likely_tasks(mission: Mission, source: str) -> list[Mission]:
    """A learned task for these very vehicles if it can be, and else a sample with its kernels."""
    rows, found = list(range(len(mission.vehicles))), {}
    starts = [vehicle.start for vehicle in mission.vehicles]
    above = np.add(starts, np.outer(mission.fleet()["cable"] + 1.0, (0, 0, 1))).tolist()
    own = mission.task.model_dump(exclude_unset=True)
    for task in [{"kind": "goto"}, own, *_tasks_named(source)]:
        if (name := SAMPLES.get(task["kind"], task["kind"])) in built_in_missions():
            likely = None
            for goals in (None, above) if issubclass(KINDS[task["kind"]], PearlTask) else ():
                with suppress(Refusal):
                    likely = likely or task_order(mission, "", rows, starts, goals, None, task)[1]
            likely = likely or load_mission(name)
            found[likely.model_dump_json()] = likely
    return list(found.values())


class TaskServer:
    def __init__(self, likely: list[Mission]) -> None:
        """It returns once the server is ready."""
        self._connection, theirs = Pipe()
        self._child = Child(__name__, {}, print, theirs)
        try:
            self._connection.send(likely)
            self._connection.recv()
        except BaseException:
            self.close()
            raise

    def build(self, meanwhile: Callable[[], object], *arguments: Any) -> Connection:
        """The arguments are `build_task`'s. Returns the connection for a RemoteTask."""
        ours, theirs = Pipe()
        try:
            with theirs:
                send_handle(self._connection, theirs.fileno(), self._child.process.pid)
            ours.send(arguments)
            while not ours.poll(LOOK_UP_EVERY):
                meanwhile()
            refusal = ours.recv()
        except (EOFError, OSError):
            refusal = "the process that prepares the task has ended"
        if refusal:
            raise Refusal(refusal)
        return ours

    def close(self) -> None:
        with suppress(OSError):
            os.killpg(self._child.process.pid, signal.SIGKILL)
        self._child.kill()


def _fly_task(connection: Connection) -> None:
    try:
        task = build_task(*connection.recv())
    except Exception as error:
        connection.send(str(error) if isinstance(error, Refusal) else describe_error(error))
        return
    with real_time_priority():
        connection.send("")
        task.serve(connection)


def main() -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # nobody waits for a task's process
    with suppress(EOFError, OSError), Parent().connection() as script:
        for mission in script.recv():
            with suppress(Refusal):
                build_task(mission, mission.sensing(), 0)
        gc.freeze()  # or the collector would copy every page into each fork
        script.send(None)
        while True:
            with Connection(recv_handle(script)) as connection:
                if os.fork() == 0:
                    try:
                        script.close()
                        _fly_task(connection)
                    finally:
                        os._exit(0)


if __name__ == "__main__":
    main()
