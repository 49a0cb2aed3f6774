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
UNSAFE = (*INCIDENTS.values(), "broken_rules")
MEASURES = ("success", *UNSAFE)


def rate(count: int, flights: int) -> dict[str, float]:
    """With the exact (Clopper-Pearson) interval, which stays honest at a count of zero."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(count, flights - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, flights - count, 1 - tail) if count < flights else 1.0
    return {"count": count, "rate": count / flights, "low": float(low), "high": float(high)}


def broken_rules(result: Result) -> list[str]:
    """A line that an older release wrote has none."""
    return result.get("broken_rules") or []


def is_unsafe(result: Result) -> bool:
    return any(result.get(measure) for measure in UNSAFE)


def fails_campaign(result: Result, plan: CampaignPlan) -> bool:
    """After an injected fault it is right to land early. Nothing excuses a broken rule."""
    if broken_rules(result):
        return True
    if plan.random_faults or plan.most_faults:
        return is_unsafe(result) and not _is_uncontrollable(result)
    return not result["success"]


def _faults(result: Result) -> list[str]:
    return (result["fault"] or "").split("+")


def _is_uncontrollable(result: Result) -> bool:
    return any(kind in UNCONTROLLABLE for kind in _faults(result))


def _rates(results: Sequence[Result]) -> dict[str, Any]:
    counts = {key: sum(bool(result.get(key)) for result in results) for key in MEASURES}
    flights = len(results)
    return {"flights": flights} | {key: rate(n, flights) for key, n in counts.items() if flights}


def _grouped(results: Sequence[Result], labels: Callable[[Result], list[str]]) -> dict[str, Any]:
    groups = defaultdict(list)
    for result in results:
        for name in filter(None, labels(result)):
            groups[name].append(result)
    return {name: _rates(group) for name, group in groups.items()}


def _failure(result: Result, store: Store) -> dict[str, Any]:
    words = ["volary", "fly", str(store.mission_files[tuple(result["cell"])])]
    words += ["--seed", str(result["seed"])]
    words += [word for change in result["changes"] for word in ("--set", change)]
    return {key: result[key] for key in ("seed", "cell", "fault", "reason")} | {
        "broken_rules": broken_rules(result),
        "unsafe": is_unsafe(result),
        "command": shlex.join(words),
        "shrunk": store.shrunk_command(result) if store.shrunk_file(result).exists() else None,
    }


def summarise(plan: CampaignPlan, store: Store) -> dict[str, Any]:
    """Flights with a fault that no software can answer are counted apart."""
    results = [store.results[case] for case in sorted(store.results)]
    counted = [result for result in results if not _is_uncontrollable(result)]
    failed = [result for result in results if not result["success"] or broken_rules(result)]
    failed.sort(key=lambda r: (not broken_rules(r), _is_uncontrollable(r), not is_unsafe(r)))
    return {
        "passed": len(results) == plan.size and not any(fails_campaign(r, plan) for r in results),
        "planned": plan.size,
        "flown": len(results),
        "confidence": CONFIDENCE,
        "overall": _rates(counted),
        "uncontrollable": _rates([result for result in results if _is_uncontrollable(result)]),
        "by_cell": _grouped(counted, lambda result: [" ".join(result["cell"])]),
        "by_fault": dict(sorted(_grouped(results, _faults).items())),
        "failures": [_failure(result, store) for result in failed],
    }
