"""From a mission's name or file, and `--set` changes, to a checked Mission."""

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flight.errors import Refusal
from flight.text import read_text
from missions.common.documents import (
    MAX_BYTES,
    MAX_DEPTH,
    Document,
    Given,
    Model,
    Place,
    document_of,
    parse_document,
)
from missions.files.catalogue import built_in_missions, find_mission, is_script
from missions.files.checks import first_problem
from missions.files.mission import Mission
from missions.tasks import KINDS

_FILE_ENDINGS = (".yaml", ".yml", ".json")


def load_mission(name: str | Path, changes: Sequence[str] = ()) -> Mission:
    """Read a built-in mission or a file. Each change is `KEY=VALUE`. Raises Refusal."""
    if is_script(name):
        raise Refusal(f"{name}: this takes a mission file, and no script; use volary fly")
    return checked_mission(mission_document(name), changes)


def load_given(mission: Given) -> Mission:
    if not isinstance(mission, Mapping):
        return load_mission(mission)
    return checked_mission(document_of(mission, "the mission"))


def mission_document(name: str | Path) -> Document:
    path = find_mission(str(name))
    built_in = path in built_in_missions().values()
    source = f"mission {path.stem}" if built_in else str(path)
    document = parse_document(read_text(path, MAX_BYTES), source, numbered=not built_in)
    document.take_version()
    _include_files(document, path.parent)
    return document


def checked_mission(document: Document, changes: Sequence[str] = ()) -> Mission:
    changed(document, changes).take_version()
    _include_files(document, Path())  # paths from --set or Python are relative to where it runs
    _set_rovers_apart(document)
    mission = document.validate(Mission)
    if problem := first_problem(mission):
        raise document.refuse(*problem)
    return mission


def vehicle_index(mission: Mission, name: str | None, source: str) -> int:
    """The one that `--vehicle` names, in any letter case. A lone vehicle needs no name."""
    names = [each.lower() for each in mission.names]
    if name is None and len(names) == 1:
        return 0
    if name is None or name.lower() not in names:
        cause = "it has several vehicles" if name is None else f"no vehicle is named {name}"
        known = ", ".join(mission.names[:20])
        raise Refusal(f"{source}: {cause}; give --vehicle one of {known}")
    return names.index(name.lower())


def load_settings(
    model: type[Model], changes: Sequence[str], given: dict[str, Any] | None = None
) -> Model:
    """A model's defaults, or the values `given`, with `--set` changes."""
    return changed(Document("--set", given or {}), changes).validate(model)


def changed(document: Document, changes: Sequence[str]) -> Document:
    for change in changes:
        _apply(document, change)
    return document


def _include_files(document: Document, folder: Path) -> None:
    """Replace the name of an airframe's file, or of a task's, with its content."""
    vehicles, task = document.data.get("vehicles"), document.data.get("task")
    for index, vehicle in enumerate(vehicles if isinstance(vehicles, list) else []):
        model = vehicle.get("model") if isinstance(vehicle, dict) else None
        if isinstance(model, dict) or str(model).lower().endswith(_FILE_ENDINGS):
            document.include(("vehicles", index, "model"), folder)
    if isinstance(task, dict) and (kind := KINDS.get(str(task.get("kind")))):
        kind.include_files(document, folder)


def _set_rovers_apart(document: Document) -> None:
    """A file lists them among its vehicles. Errors still name each entry's place there."""
    entries = document.data.get("vehicles")
    if not isinstance(entries, list) or "rovers" in document.data:
        return
    lists: dict[str, list[object]] = {"vehicles": [], "rovers": []}
    written: dict[Place, Place] = {}
    for index, entry in enumerate(entries):
        rolls = isinstance(entry, dict) and str(entry.get("model")).lower() == "rover"
        key = "rovers" if rolls else "vehicles"
        written[key, len(lists[key])] = ("vehicles", index)
        lists[key].append(entry | {"model": "rover"} if rolls else entry)
    if lists["rovers"] and not lists["vehicles"]:
        raise document.refuse(("vehicles",), "a mission needs a vehicle that flies")
    document.data |= lists
    document.written_as = written


def _apply(document: Document, change: str) -> None:
    key, equals, text = change.partition("=")
    source = f"--set {key.strip()}"
    steps = [step for step in re.split(r"[.\[\]]", key.strip()) if step]
    if not equals or not 0 < len(steps) <= MAX_DEPTH:
        raise Refusal(f"--set {change}: write KEY=VALUE, such as task.timeout=20")
    place: Place = ()
    holder = document.data
    for depth, step in enumerate(steps):
        slot = _entry(holder, step, source) if isinstance(holder, list) else step.lower()
        place += (slot,)
        if depth == len(steps) - 1:
            break
        if isinstance(holder, dict) and slot not in holder:
            holder[slot], document.origins[place] = {}, source
        if slot == "model" and isinstance(holder[slot], str):
            holder[slot] = {"base": holder[slot]}
        elif slot == "model" and not holder[slot]:
            holder[slot]["base"] = "crazyflie"
        holder = holder[slot]
        if not isinstance(holder, dict | list):
            raise Refusal(f"{source}: {step} is a single value, with nothing inside it")
    # Parsed under its key, so that it is read exactly as it would be in a file.
    name = place[-1] if re.fullmatch(r"[a-z_]+", str(place[-1])) else "value"
    parsed = parse_document(f"{name}: {text}", source, numbered=False)
    value = Document(source, parsed.data.get(name), {(): source})
    document.graft(place, value)
    if value.data is None and isinstance(holder, dict):
        del holder[place[-1]]


def _entry(entries: list[Any], step: str, source: str) -> int:
    """A list's entry, by the name of a vehicle or by its position."""
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if step in names:
        return names.index(step)
    if step.isdecimal() and int(step) < len(entries):
        return int(step)
    close = difflib.get_close_matches(step, [name for name in names if isinstance(name, str)], 1)
    hint = f"; did you mean {close[0]}?" if close else ""
    raise Refusal(f"{source}: the list has {len(entries)} entries and none is {step}{hint}")
