"""volary campaign"""

import json
import sys
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flight.errors import Refusal
from missions.common.console import progress
from missions.studies.campaign.cluster import connected
from missions.studies.campaign.dispatch import Halted, Workers, fly_cases
from missions.studies.campaign.plan import CampaignPlan
from missions.studies.campaign.pool import local_pool
from missions.studies.campaign.rates import MEASURES, summarise
from missions.studies.campaign.store import SUMMARY, Store, own_folder

SHOWN_FAILURES = 5


@dataclass(frozen=True)
class Machines:
    jobs: int | None = None
    scheduler: str | None = None  # this machine alone if unset
    insecure: bool = False

    def workers(self, plan: CampaignPlan) -> AbstractContextManager[Workers]:
        if self.scheduler is not None:
            return connected(self.scheduler, plan.missions.values(), self.jobs, self.insecure)
        if self.insecure:
            raise Refusal("--insecure: it is for a cluster, and there is no --scheduler")
        return local_pool(self.jobs)


def campaign(
    plan: CampaignPlan, name: str, out: Path | None, machines: Machines, as_json: bool
) -> int:
    store = Store(out or own_folder(plan, name), plan)
    store.check()
    with ExitStack() as folder:
        opened = False
        try:
            with machines.workers(plan) as workers:  # first, so that a refusal leaves no folder
                folder.enter_context(store.opened())
                opened = True
                _fly_the_rest(plan, store, workers)
        except (KeyboardInterrupt, Halted) as stop:
            cause = f"Stopped: {stop}" if isinstance(stop, Halted) else "Interrupted"
            also = ", with or without --scheduler" if machines.scheduler else ""
            print(f"{cause}. The same command resumes the campaign{also}.", file=sys.stderr)
            if not opened:
                return 1
        summary = summarise(plan, store)
        store.write_summary(summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_summary(summary, store.folder / SUMMARY)
    return 0 if summary["passed"] else 1


def _fly_the_rest(plan: CampaignPlan, store: Store, workers: Workers) -> None:
    if store.results:
        print(f"Resuming: {len(store.results)} of {plan.size} are flown.", file=sys.stderr)
    remaining = (case for case in plan.cases() if case.number not in store.results)
    with progress(f"Flying {plan.size} flights") as advance:
        for result in fly_cases(remaining, plan.missions, workers):
            store.add(result)
            advance(len(store.results) / plan.size)


def _print_summary(summary: dict[str, Any], path: Path) -> None:
    groups = {"overall": summary["overall"]} | summary["by_cell"] | summary["by_fault"]
    groups["uncontrollable, apart"] = summary["uncontrollable"]
    rows = [["", "flights", *MEASURES]]
    for label, group in groups.items():
        if group["flights"]:
            rates = (group[measure] for measure in MEASURES)
            cells = (f"{r['rate']:.1%} ({100 * r['low']:.1f}-{100 * r['high']:.1f})" for r in rates)
            rows.append([label, str(group["flights"]), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"{summary['flown']} of {summary['planned']} flights; rates with 95% intervals")
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
    for failure in summary["failures"][:SHOWN_FAILURES]:
        print(f"\n{failure['reason']}\n  {failure['command']}")
    print(f"\n{len(summary['failures'])} did not succeed. {path} has a command to repeat each.")
