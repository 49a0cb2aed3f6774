"""volary campaign"""

import hashlib
import json
import signal
import sys
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from pathlib import Path
from typing import Any

from missions.campaign.plan import Plan
from missions.campaign.pool import core_count, fly_cases
from missions.campaign.rates import MEASURES, summarise
from missions.campaign.store import SUMMARY, Store
from missions.terminal import progress

SHOWN_FAILURES = 5


def campaign(plan: Plan, name: str, out: Path | None, jobs: int | None, as_json: bool) -> int:
    store = Store(out or _own_folder(plan, name), plan)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with store.opened():
        if store.results:
            print(f"Resuming: {len(store.results)} of {plan.size} are flown.", file=sys.stderr)
        remaining = (case for case in plan.cases() if case.number not in store.results)
        results = fly_cases(remaining, store.mission_files, jobs or core_count())
        try:
            with progress(f"Flying {plan.size} flights") as advance, closing(results):
                for result in results:
                    store.add(result)
                    advance(len(store.results) / plan.size)
        except (KeyboardInterrupt, BrokenProcessPool) as stop:
            cause = "Interrupted" if isinstance(stop, KeyboardInterrupt) else "A worker died"
            print(f"{cause}. The same command resumes the campaign.", file=sys.stderr)
        summary = summarise(plan, store)
        store.write_summary(summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_summary(summary, store.folder / SUMMARY)
    return 0 if summary["passed"] else 1


def _own_folder(plan: Plan, name: str) -> Path:
    """Named after what it flies, so that the same command finds it again."""
    cells = [(cell, mission.model_dump_json()) for cell, mission in plan.missions.items()]
    digest = hashlib.sha256(repr((cells, plan.seeds.start, plan.random_faults)).encode())
    return Path("campaigns") / f"{Path(name).stem}-{digest.hexdigest()[:8]}"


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
