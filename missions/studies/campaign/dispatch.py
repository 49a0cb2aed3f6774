"""Flies a campaign's cases: one in whichever process is asked, or all on a set of workers."""

import json
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Protocol

import scipy.linalg  # noqa: F401  (its BLAS must be loaded for a limit to reach it)
from threadpoolctl import threadpool_limits

from flight.errors import Refusal
from missions.common.console import progress, say
from missions.common.documents import Document
from missions.files.loading import checked_mission
from missions.flying.runner import Flight
from missions.studies.campaign.plan import CampaignPlan, Case, Cell
from missions.studies.campaign.store import FIGURES, Result, Store

POLL_EVERY = 1.0  # s

# Threads would only share one core, the limit on BLAS, and any state of a user's controller.
_ONE_AT_A_TIME = threading.Lock()


class Halted(Exception):
    """The workers cannot go on. What has been flown stands."""


class FlightWorkers(Protocol):
    """Each method may raise Halted."""

    def capacity(self) -> int:
        """How many cases to have under way. It is asked often, and is at least 1."""

    def submit(self, mission: str, case: Case) -> Future[Result]: ...

    def collect(self, ended: Future[Result]) -> Result: ...


def fly_case(mission: str, case: Case) -> Result:
    """`mission` is JSON with every included file filled in, so no file is read."""
    with _ONE_AT_A_TIME, threadpool_limits(1):  # one thread sums in one order
        try:
            document = Document("the mission", json.loads(mission))
            flight = Flight(checked_mission(document, case.changes), case.seed)
            flight.rehearse()  # as `volary fly` does, for it draws on the behaviour's randomness
            summary = flight.run()
        except Refusal as refusal:
            raise Refusal(f"{case}: {refusal}") from None
    identity = {"case": case.number, "seed": case.seed, "cell": case.cell, "fault": case.fault}
    figures = {key: summary[key] for key in FIGURES}
    return identity | {"changes": case.changes} | figures


def fly_cases(
    cases: Iterable[Case], missions: Mapping[Cell, str], workers: FlightWorkers
) -> Iterator[Result]:
    """`missions` are JSON. Results come as they end."""
    waiting = iter(cases)
    running: set[Future[Result]] = set()
    while True:
        for case in islice(waiting, max(workers.capacity() - len(running), 0)):
            running.add(workers.submit(missions[case.cell], case))
        if not running:
            return
        ended, running = wait(running, POLL_EVERY, FIRST_COMPLETED)
        # A failure comes last, so that it costs no result that ended with it.
        for future in sorted(ended, key=lambda each: each.cancelled() or bool(each.exception())):
            yield workers.collect(future)


def _durations(
    missions: Mapping[Cell, str], seed: int, workers: FlightWorkers
) -> dict[Cell, float]:
    cases = (Case(number, seed, cell, None, ()) for number, cell in enumerate(missions))
    with progress("Flying with no random fault"):
        return {tuple(r["cell"]): r["duration"] for r in fly_cases(cases, missions, workers)}


def fly_the_rest(plan: CampaignPlan, store: Store, workers: FlightWorkers) -> None:
    if store.results:
        say(f"Resuming: {len(store.results)} of {plan.size} are flown.")
    if len(store.results) == plan.size:
        return
    missions = {cell: mission.model_dump_json() for cell, mission in plan.missions.items()}
    durations = _durations(missions, plan.seeds.start, workers) if plan.most_faults else None
    remaining = (case for case in plan.cases(durations) if case.number not in store.results)
    with progress(f"Flying {plan.size} flights") as advance:
        for result in fly_cases(remaining, missions, workers):
            store.add(result)
            advance(len(store.results) / plan.size)
