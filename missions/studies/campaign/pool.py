"""Workers that are processes of this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from flight.priority import core_count
from missions.studies.campaign.dispatch import Halted, fly_case
from missions.studies.campaign.plan import Case
from missions.studies.campaign.store import Result


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


class Pool:
    def __init__(self, executor: ProcessPoolExecutor, jobs: int) -> None:
        self._executor, self._jobs = executor, jobs

    def capacity(self) -> int:
        return 2 * self._jobs

    def submit(self, mission: str, case: Case) -> Future[Result]:
        return self._executor.submit(fly_case, mission, case)

    def collect(self, ended: Future[Result]) -> Result:
        return ended.result()


@contextmanager
def local_pool(jobs: int | None) -> Iterator[Pool]:
    jobs = jobs or core_count()
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_parent) as executor:
        try:
            yield Pool(executor, jobs)
        except BrokenProcessPool as error:
            raise Halted("a worker died") from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
