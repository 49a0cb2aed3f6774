"""Keeps workers busy with a campaign's cases."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Protocol

from missions.common.console import progress, say
from missions.files.mission import Mission
from missions.studies.campaign.plan import CampaignPlan, Case, Cell
from missions.studies.campaign.store import Result, Store

LOOK_UP_EVERY = 1.0  # s


class Halted(Exception):
    """The workers cannot go on. What has been flown stands."""


class FlightWorkers(Protocol):
    """Each method may raise Halted."""

    def capacity(self) -> int:
        """How many cases to have under way. It is asked often, and is at least 1."""

    def submit(self, mission: str, case: Case) -> Future[Result]: ...

    def collect(self, ended: Future[Result]) -> Result: ...


def fly_cases(
    cases: Iterable[Case], missions: Mapping[Cell, Mission], workers: FlightWorkers
) -> Iterator[Result]:
    """Results come as they end."""
    texts = {cell: mission.model_dump_json() for cell, mission in missions.items()}
    waiting = iter(cases)
    running: set[Future[Result]] = set()
    while True:
        for case in islice(waiting, max(workers.capacity() - len(running), 0)):
            running.add(workers.submit(texts[case.cell], case))
        if not running:
            return
        ended, running = wait(running, LOOK_UP_EVERY, FIRST_COMPLETED)
        # A failure comes last, so that it costs no result that ended with it.
        for future in sorted(ended, key=lambda each: each.cancelled() or bool(each.exception())):
            yield workers.collect(future)


def fly_the_rest(plan: CampaignPlan, store: Store, workers: FlightWorkers) -> None:
    if store.results:
        say(f"Resuming: {len(store.results)} of {plan.size} are flown.")
    remaining = (case for case in plan.cases() if case.number not in store.results)
    with progress(f"Flying {plan.size} flights") as advance:
        for result in fly_cases(remaining, plan.missions, workers):
            store.add(result)
            advance(len(store.results) / plan.size)
