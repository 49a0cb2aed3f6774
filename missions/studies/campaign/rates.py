"""Sums a campaign up as rates with confidence intervals."""

import shlex
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from missions.flying.scoring import INCIDENTS
from missions.studies.campaign.plan import CampaignPlan
from missions.studies.campaign.store import Result, Store
from sim.random_faults import UNCONTROLLABLE

CONFIDENCE = 0.95
MEASURES = ("success", *INCIDENTS.values())


def rate(count: int, flights: int) -> dict[str, float]:
    """With the exact (Clopper-Pearson) interval, which stays honest at a count of zero."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(count, flights - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, flights - count, 1 - tail) if count < flights else 1.0
    return {"count": count, "rate": count / flights, "low": float(low), "high": float(high)}


def _rates(results: Sequence[Result]) -> dict[str, Any]:
    counts = {measure: sum(bool(result[measure]) for result in results) for measure in MEASURES}
    flights = len(results)
    return {"flights": flights} | {key: rate(n, flights) for key, n in counts.items() if flights}


def _grouped(results: Sequence[Result], label: Callable[[Result], str | None]) -> dict[str, Any]:
    groups = defaultdict(list)
    for result in results:
        if name := label(result):
            groups[name].append(result)
    return {name: _rates(group) for name, group in groups.items()}


def is_unsafe(result: Result) -> bool:
    return any(result[measure] for measure in INCIDENTS.values())


def _failure(result: Result, store: Store) -> dict[str, Any]:
    words = ["volary", "fly", str(store.mission_files[tuple(result["cell"])])]
    words += ["--seed", str(result["seed"])]
    words += [word for change in result["changes"] for word in ("--set", change)]
    facts = {key: result[key] for key in ("seed", "cell", "fault", "reason")}
    return facts | {"unsafe": is_unsafe(result), "command": shlex.join(words)}


def summarise(plan: CampaignPlan, store: Store) -> dict[str, Any]:
    """Flights with a fault that no software can answer are counted apart."""
    results = [store.results[case] for case in sorted(store.results)]
    counted = [result for result in results if result["fault"] not in UNCONTROLLABLE]
    # After an injected fault, landing early is the right outcome.
    passed = [not is_unsafe(r) if plan.random_faults else r["success"] for r in counted]
    failures = [_failure(result, store) for result in results if not result["success"]]
    failures.sort(key=lambda failure: (failure["fault"] in UNCONTROLLABLE, not failure["unsafe"]))
    return {
        "passed": all(passed) and len(results) == plan.size,
        "planned": plan.size,
        "flown": len(results),
        "confidence": CONFIDENCE,
        "overall": _rates(counted),
        "uncontrollable": _rates([r for r in results if r["fault"] in UNCONTROLLABLE]),
        "by_cell": _grouped(counted, lambda result: " ".join(result["cell"])),
        "by_fault": dict(sorted(_grouped(results, lambda result: result["fault"]).items())),
        "failures": failures,
    }
