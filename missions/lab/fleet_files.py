"""Turns the fleet files of Crazyswarm and Crazyswarm2 into a lab file. Nothing is contacted."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from drivers.crazyflie_parameters import MANAGED
from drivers.trackers.settings import ONBOARD
from flight.errors import Refusal
from flight.settings import Name
from missions.common.console import warn
from missions.common.documents import Document, Place, as_yaml, load_document
from missions.lab.settings import LabFile, clashes

Entry = dict[str, Any]

# Ours to set, from the mission's airframe and the tracker.
LEFT_OUT = ("ctrlmel.mass", "ctrlmel.massthrust", "kalman.resetestimation", "commander.enhighlevel")
HEADER = """\
# Imported from {source}. Before flying, set the tracker and add the room's `arena`.
# A vehicle with no `body` is the tracker's rigid body of its own name.
"""
HEAVIEST = 0.05  # kg, of a stock Crazyflie with its decks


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
    return found


def _is_on(document: Document, place: Place, default: str) -> bool:
    text = _get(document, place, str, default).lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise document.refuse(place, f"must be true or false, not {text!r}")
    return text in ("true", "yes", "on", "1")


@dataclass
class _Robot:
    """With no link, it is only tracked."""

    place: Place
    name: str
    start: list[Any]
    kind: str
    link: str = ""
    parameters: dict[str, str] = field(default_factory=dict)
    markers: str = "rigid"  # or single, or a pattern that Crazyswarm follows by itself, or none
    big: bool = False
    typed: bool = True  # whether its type's mass and markers could be looked up

    def entry(self, onboard: bool) -> Entry:
        single = self.markers == "single" and not onboard
        body: Entry = {"name": self.name} | ({"marker": "single"} if single else {})
        if not self.link:
            return {"name": self.name, "body": body | ({"start": self.start} if single else {})}
        skipped = {name.lower() for name in MANAGED}.union(LEFT_OUT)
        return {
            "name": self.name,
            "link": re.sub(r"//\*/", "//0/", self.link.partition("?")[0]),
            "body": body if single else None,
            "start": self.start,
            "mass": self.mass,
            "parameters": {k: v for k, v in self.parameters.items() if k.lower() not in skipped},
        }

    @property
    def mass(self) -> str | None:
        return {key.lower(): value for key, value in self.parameters.items()}.get("ctrlmel.mass")


def _crazyswarm(fleet: Document, types: Document | None) -> Iterator[_Robot]:
    """It gives each channel a radio, and each vehicle the address of its id."""
    channels = []
    for index in range(len(_get(fleet, ("crazyflies",), list))):
        place: Place = ("crazyflies", index)
        number = _whole(fleet, (*place, "id"), 255)
        channel = _whole(fleet, (*place, "channel"), 125)
        if channel not in channels:
            channels.append(channel)
        link = f"radio://{channels.index(channel)}/{channel}/2M/E7E7E7E7{number:02X}"
        start = _get(fleet, (*place, "initialPosition"), list)
        robot = _Robot(
            place, f"cf{number}", start, _get(fleet, (*place, "type"), str, "default"), link
        )
        robot.typed = types is not None
        if types:
            kind = ("crazyflieTypes", robot.kind)
            _get(types, kind, dict)
            robot.parameters = _parameters(types, (*kind, "firmwareParams"))
            robot.big = _is_on(types, (*kind, "bigQuad"), "false")
            layout = ("markerConfigurations", _get(types, (*kind, "markerConfiguration"), str, "-"))
            if points := _get(types, (*layout, "points"), dict, {}):
                robot.markers = "single" if len(points) == 1 else "pattern"
        yield robot


def _crazyswarm2(fleet: Document) -> Iterator[_Robot]:
    for name in _get(fleet, ("robots",), dict):
        place: Place = ("robots", name)
        if not _is_on(fleet, (*place, "enabled"), "true"):
            continue
        try:
            TypeAdapter(Name).validate_python(name)
        except ValidationError as error:
            raise fleet.refuse(place, str(error.errors()[0]["ctx"]["error"])) from None
        start = _get(fleet, (*place, "initial_position"), list)
        robot = _Robot(place, name, start, _get(fleet, (*place, "type"), str, "-"))
        kind = ("robot_types", robot.kind)
        robot.typed = robot.kind == "-" or bool(_get(fleet, kind, dict, {}))
        if _get(fleet, (*kind, "connection"), str, "crazyflie").lower() != "none":
            robot.link = _get(fleet, (*place, "uri"), str)
        owners = (("all",), kind, place)
        robot.parameters = _parameters(fleet, *((*owner, "firmware_params") for owner in owners))
        robot.big = _is_on(fleet, (*kind, "big_quad"), "false")
        tracking = (*kind, "motion_capture")
        layout = _get(fleet, (*tracking, "marker"), str, "").lower()
        if not _is_on(fleet, (*tracking, "enabled"), "true"):
            robot.markers = "none"
        elif layout and _get(fleet, (*tracking, "tracking"), str, "").lower() != "vendor":
            robot.markers = "single" if "single" in layout else "pattern"  # another file has them
        yield robot


def _notes(robots: Sequence[_Robot], lab: LabFile) -> Iterator[str]:
    """What the lab file cannot say by itself."""

    def names(chosen: Callable[[_Robot], object]) -> str:
        found = [robot.name for robot in robots if chosen(robot)]
        return ", ".join(found[:4]) + (f" and {len(found) - 4} more" if found[4:] else "")

    masses, flown = {each.name: each.mass for each in lab.vehicles}, [r for r in robots if r.link]
    for kind, mass, big in dict.fromkeys((r.kind, masses[r.name], r.big) for r in flown):
        if big or (mass or 0) > HEAVIEST:
            weight = f"weighs {1e3 * mass:g} g" if mass else "is a big quad"
            model = f"{{base: crazyflie, mass: {mass or '...'}, motor_thrust: ...}}"
            yield f"the type {kind} {weight}, so it needs a `model` in each mission: {model}"
    if listed := names(lambda robot: "//*/" in robot.link):
        yield f"{listed}: `*` means any radio, so it is radio 0; the check says if more are needed"
    if listed := names(lambda robot: not robot.typed):
        where = "it is not in `robot_types`" if robots[0].place[0] == "robots" else "give --types"
        yield f"{listed}: nothing is known of its type's mass and markers; {where}"
    if listed := names(lambda robot: not robot.link):
        fate = "under `obstacles`; name it as a `load` if it is one"
        fate = "left out, since a deck cannot see it" if lab.tracker.onboard else fate
        yield f"{listed}: only tracked, so {fate}"
    if lab.tracker.onboard:
        return
    if listed := names(lambda robot: robot.markers == "single"):
        needs = {"vicon": "; Vicon needs the extra `vicon`", "vrpn": "; VRPN gives none"}
        yield f"{listed}: a single marker, known by its start{needs.get(lab.tracker.kind, '')}"
    if listed := names(lambda robot: robot.markers == "pattern"):
        yield f"{listed}: create a rigid body of that name in the tracker, or use `marker: single`"
    if listed := names(lambda robot: robot.markers == "none"):
        yield f"{listed}: not under motion capture; import with --tracker lighthouse, loco or flow"


def lab_text(lab: LabFile) -> str:
    return as_yaml({"version": 1} | lab.model_dump(mode="json", exclude_defaults=True))


def import_fleet(path: Path, types: Path | None, kind: str, host: str) -> str:
    """Its notes are comments, and warnings too."""
    fleet = load_document(path, keep_case=True)
    keys = {key.lower() for key in fleet.data} if isinstance(fleet.data, dict) else set()
    if "robots" in keys:
        if types:
            raise Refusal(f"--types is for Crazyswarm; {path} is Crazyswarm2's, with its own types")
        robots = list(_crazyswarm2(fleet))
    elif "crazyflies" in keys:
        robots = list(_crazyswarm(fleet, load_document(types, keep_case=True) if types else None))
    else:
        hint = "; give it as --types beside the fleet" if "crazyflietypes" in keys else ""
        raise Refusal(f"{path}: not a fleet file, which has `robots` or `crazyflies`{hint}")
    if not any(robot.link for robot in robots):
        raise Refusal(f"{path}: no vehicle is enabled")
    onboard = kind in ONBOARD
    data: Entry = {"tracker": {"kind": kind, "host": None if onboard else host}}
    origins: dict[Place, str] = {("tracker",): "--tracker"}
    for robot in (each for each in robots if each.link or not onboard):
        key = "vehicles" if robot.link else "obstacles"
        origins[key, len(data.setdefault(key, []))] = fleet.origins.get(robot.place, fleet.source)
        data[key].append(robot.entry(onboard))
    lab = Document(fleet.source, data, origins).validate(LabFile)
    flown = [robot for robot in robots if robot.link]
    for place, cause in clashes(lab, {robot.name.lower() for robot in flown}):
        raise fleet.refuse(flown[int(place[1])].place, cause)
    source, *notes = (
        "".join(filter(str.isprintable, text)) for text in (path.name, *_notes(robots, lab))
    )
    for note in notes:
        warn(note)
    return HEADER.format(source=source) + "".join(f"# {note}\n" for note in notes) + lab_text(lab)
