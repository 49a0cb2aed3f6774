"""Flies cases in worker processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from itertools import islice
from pathlib import Path

from missions.campaign.plan import Case
from missions.campaign.store import Result
from missions.loading import load_mission
from missions.runner import Flight
from missions.scoring import INCIDENTS

KEPT = ("success", "reason", *INCIDENTS.values(), "min_separation", "task_time", "vehicles")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _fly(mission: Path, case: Case) -> Result:
    """From the saved file, exactly as the command that repeats it does."""
    summary = Flight(load_mission(mission, case.changes), case.seed).run()
    identity = {"case": case.number, "seed": case.seed, "cell": case.cell, "fault": case.fault}
    return identity | {"changes": case.changes} | {key: summary[key] for key in KEPT}


def fly_cases(
    cases: Iterable[Case], missions: Mapping[tuple[str, ...], Path], jobs: int
) -> Generator[Result, None, None]:
    """Results come as they end."""
    waiting = iter(cases)
    running: set[Future[Result]] = set()
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        while True:
            for case in islice(waiting, 2 * jobs - len(running)):
                running.add(pool.submit(_fly, missions[case.cell], case))
            if not running:
                return
            ended, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in ended)
    finally:
        if running:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
        pool.shutdown()
