"""Shrinks a failure to a small mission that fails in the same way."""

import json
import re
import time
from collections.abc import Callable, Collection, Iterator
from copy import deepcopy
from functools import partial
from typing import Any

from flight.airframes import AIRFRAMES
from flight.errors import Refusal
from missions.common.console import progress
from missions.common.documents import Document, Place, as_yaml
from missions.files.loading import checked_mission
from missions.files.mission import Mission
from missions.flying.scoring import INCIDENTS
from missions.results.outputs import replace_text
from missions.studies.campaign.dispatch import FlightWorkers, fly_cases
from missions.studies.campaign.plan import CampaignPlan, Case
from missions.studies.campaign.rates import broken_rules, fails_campaign
from missions.studies.campaign.store import Result, Store

Data = dict[str, Any]  # a mission, as in a file

OPTIONAL = ("load", "yaw", "goal_yaw", "duration", "size")  # of a vehicle or a fault
NAMING = ("vehicle", "other", "body")  # keys by which an entry belongs to a vehicle or a body


def kinds_of_failure(result: Result, names: Collection[str]) -> list[str]:
    """The gravest first, and with no names or numbers, which a smaller mission may change."""

    def bare(text: str) -> str:
        words = re.findall(r"[\w-]+", text)
        return " ".join(word for word in words if word.isalpha() and word not in names)

    incidents = [measure for measure in INCIDENTS.values() if result[measure]]
    reasons = [result["reason"].split(";")[0]] if result["reason"] else []
    return [*map(bare, broken_rules(result)), *incidents, *map(bare, reasons)]


def shrink_failures(
    plan: CampaignPlan, store: Store, workers: FlightWorkers, most: int, seconds: float
) -> None:
    """The first that differ in their faults or their kind. One that has its file is done."""
    chosen: dict[tuple[object, ...], Result] = {}
    for _, result in sorted(store.results.items()):
        if len(chosen) < most and fails_campaign(result, plan):
            names = plan.missions[tuple(result["cell"])].names
            chosen.setdefault((result["fault"], *kinds_of_failure(result, names)[:1]), result)
    for result in chosen.values():
        if not (path := store.shrunk_file(result)).exists():
            whole = plan.missions[tuple(result["cell"])].model_dump(mode="json")
            mission = checked_mission(Document(str(store.folder), whole), result["changes"])
            fails = partial(_fails_alike, result, mission.names, workers)
            with progress(f"Shrinking the failure of seed {result['seed']}"):
                small = shrink(mission, fails, time.monotonic() + seconds)
            replace_text(path, f"# {store.shrunk_command(result)}\n{as_yaml(small)}")


def _fails_alike(first: Result, names: list[str], workers: FlightWorkers, data: Data) -> bool:
    case = Case(first["case"], first["seed"], (), None, ())
    try:
        (result,) = fly_cases([case], {(): json.dumps(data)}, workers)
    except Refusal:
        return False
    return any(
        kind in kinds_of_failure(result, names) for kind in kinds_of_failure(first, names)[:1]
    )


def shrink(mission: Mission, fails: Callable[[Data], bool], deadline: float) -> Data:
    """Keep each change after which it still `fails`, until none is left or the time is up."""
    best = _without_defaults(mission)
    if not fails(best):  # a trajectory's limits count only if they are written
        best = mission.model_dump(mode="json", exclude_none=True)
    tried = {json.dumps(best)}
    while True:
        for smaller in _smaller(best):
            if time.monotonic() >= deadline:
                return best
            if (text := json.dumps(smaller)) not in tried:
                tried.add(text)
                if fails(smaller):
                    best = smaller
                    break
        else:
            return best


def _without_defaults(mission: Mission) -> Data:
    data = mission.model_dump(mode="json", exclude_defaults=True)
    data["task"] = {"kind": mission.task.kind} | data["task"]
    names = {frame: name for name, frame in AIRFRAMES.items()}
    for entry, vehicle in zip(data["vehicles"], mission.vehicles, strict=True):
        if "model" in entry:
            entry["model"] = names.get(vehicle.model, entry["model"])
    return data


def _smaller(data: Data) -> Iterator[Data]:
    """The changes that gain most come first."""
    lists: dict[Place, list[Any]] = {("sim", "faults"): data.get("sim", {}).get("faults", [])}
    lists |= {(key,): data.get(key, []) for key in ("vehicles", "obstacles", "rovers")}
    for place, entries in lists.items():
        size = len(entries)
        while size:
            for first in range(0, len(entries), size):
                kept = entries[:first] + entries[first + size :]
                if kept or place != ("vehicles",):
                    gone = set(_names_in(entries)) - set(_names_in(kept))
                    yield _pruned(_with(data, place, kept), gone)
            size //= 2
    for section in ("sim", "safety"):
        yield from (_with(data, (section, key), None) for key in data.get(section, ()))
    each = [((*at, n), entry) for at, entries in lists.items() for n, entry in enumerate(entries)]
    for place, entry in each:
        yield from (_with(data, (*place, key), None) for key in OPTIONAL if key in entry)
    for digits in range(3):
        for place, part in (*lists.items(), *each):
            if part:
                yield _with(data, place, _rounded(part, digits))


def _with(data: Data, place: Place, value: Any) -> Data:
    """A copy with that value there, or without the key if the value is empty."""
    data = deepcopy(data)
    holder: Any = data
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = value
    if not value:
        del holder[place[-1]]
    return {key: section for key, section in data.items() if section != {}}


def _names_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict) and "name" in value:
        yield value["name"]
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _names_in(inner)


def _pruned(value: Any, gone: set[str]) -> Any:
    """Without the faults, routes and motions of those that are gone."""
    if isinstance(value, dict):
        return {key: _pruned(inner, gone) for key, inner in value.items()}
    if isinstance(value, list):
        return [
            _pruned(entry, gone)
            for entry in value
            if not (isinstance(entry, dict) and any(str(entry.get(key)) in gone for key in NAMING))
        ]
    return value


def _rounded(value: Any, digits: int, may_be_zero: bool = False) -> Any:
    """Only a time or a coordinate becomes zero, and an airframe stays as it is."""
    if isinstance(value, dict):
        return {
            key: inner if key == "model" else _rounded(inner, digits, key == "at")
            for key, inner in value.items()
        }
    if isinstance(value, list):
        return [_rounded(inner, digits, True) for inner in value]
    if isinstance(value, float) and (round(value, digits) or may_be_zero):
        return round(value, digits) + 0.0  # and never -0.0
    return value
