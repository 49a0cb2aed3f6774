"""Turns the fleet files of Crazyswarm and Crazyswarm2 into a lab file. Nothing is contacted."""

from pathlib import Path
from typing import Any

from drivers.crazyflie_parameters import MANAGED
from flight.errors import Refusal
from missions.common.documents import Document, Place, as_yaml, load_document
from missions.lab.settings import LabFile

Entry = dict[str, Any]

# Ours to set, from the mission's airframe and the tracker.
LEFT_OUT = ("ctrlmel.mass", "ctrlmel.massthrust", "kalman.resetestimation", "commander.enhighlevel")
HEADER = """\
# Imported from {source}. Before flying, set the tracker and add the room's `arena`.
# Each vehicle needs a rigid body of its own name in the tracker: single or identical markers,
# which Crazyswarm tells apart by itself, are not supported.
"""


def _get(document: Document, place: Place, kind: Any, default: Any = None) -> Any:
    """The value at `place`, whatever the letter case of its keys."""
    value = document.data
    for key in place:
        if isinstance(value, dict):
            value = {name.lower(): item for name, item in value.items()}.get(str(key).lower())
        else:
            value = value[key] if isinstance(value, list) and isinstance(key, int) else None
    if value is None and default is not None:
        return default
    if not isinstance(value, kind):
        shape = {dict: "`key: value` pairs", list: "a list", str: "a single value"}[kind]
        raise document.refuse(place, "is required" if value is None else f"must be {shape}")
    return value


def _whole(document: Document, place: Place, highest: int) -> int:
    text = _get(document, place, str)
    if not (text.isascii() and text.isdecimal() and len(text) < 4 and int(text) <= highest):
        raise document.refuse(place, f"must be a whole number up to {highest}, not {text!r}")
    return int(text)


def _parameters(document: Document, *places: Place) -> dict[str, str]:
    """Later places override earlier ones."""
    found = {}
    for place in places:
        for group in _get(document, place, dict, {}):
            for name in _get(document, (*place, group), dict):
                found[f"{group}.{name}"] = _get(document, (*place, group, name), str)
    skipped = {name.lower() for name in MANAGED}.union(LEFT_OUT)
    return {name: value for name, value in found.items() if name.lower() not in skipped}


def _crazyswarm(fleet: Document, types: Document | None) -> list[tuple[Place, Entry]]:
    """It gives each channel a radio, and each vehicle the address of its id."""
    entries, channels = [], []
    for index in range(len(_get(fleet, ("crazyflies",), list))):
        place: Place = ("crazyflies", index)
        number = _whole(fleet, (*place, "id"), 255)
        channel = _whole(fleet, (*place, "channel"), 125)
        if channel not in channels:
            channels.append(channel)
        entry = {
            "name": f"cf{number}",
            "link": f"radio://{channels.index(channel)}/{channel}/2M/E7E7E7E7{number:02X}",
            "start": _get(fleet, (*place, "initialPosition"), list),
        }
        if types:
            kind = ("crazyflieTypes", _get(fleet, (*place, "type"), str, "default"))
            _get(types, kind, dict)
            entry["parameters"] = _parameters(types, (*kind, "firmwareParams"))
        entries.append((place, entry))
    return entries


def _crazyswarm2(fleet: Document) -> list[tuple[Place, Entry]]:
    entries = []
    for name in _get(fleet, ("robots",), dict):
        place: Place = ("robots", name)
        enabled = _get(fleet, (*place, "enabled"), str, "true").lower()
        if enabled not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise fleet.refuse((*place, "enabled"), f"must be true or false, not {enabled!r}")
        if enabled in ("true", "yes", "on", "1"):
            owners = (("all",), ("robot_types", _get(fleet, (*place, "type"), str, "-")), place)
            entry = {
                "name": name,
                "link": _get(fleet, (*place, "uri"), str),
                "start": _get(fleet, (*place, "initial_position"), list),
                "parameters": _parameters(
                    fleet, *((*owner, "firmware_params") for owner in owners)
                ),
            }
            entries.append((place, entry))
    return entries


def import_fleet(path: Path, types: Path | None, kind: str, host: str) -> str:
    fleet = load_document(path, keep_case=True)
    keys = {key.lower() for key in fleet.data} if isinstance(fleet.data, dict) else set()
    if "robots" in keys:
        entries = _crazyswarm2(fleet)
    elif "crazyflies" in keys:
        entries = _crazyswarm(fleet, load_document(types, keep_case=True) if types else None)
    else:
        hint = "; give it as --types beside the fleet" if "crazyflietypes" in keys else ""
        raise Refusal(f"{path}: not a fleet file, which has `robots` or `crazyflies`{hint}")
    if not entries:
        raise Refusal(f"{path}: no vehicle is enabled")
    data = {"tracker": {"kind": kind, "host": host}, "vehicles": [entry for _, entry in entries]}
    origins: dict[Place, str] = {("tracker",): "--tracker"}
    for index, (place, _) in enumerate(entries):
        origins["vehicles", index] = fleet.origins.get(place, fleet.source)
    lab = Document(fleet.source, data, origins).validate(LabFile)
    content = {"version": 1} | lab.model_dump(mode="json", exclude_defaults=True)
    source = "".join(letter for letter in path.name if letter.isprintable())
    return HEADER.format(source=source) + as_yaml(content)
