"""Writes a lab file by asking and looking. It contacts only what it is told, and never arms."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drivers.fleet import FleetLink
from drivers.settings import LabVehicle
from drivers.trackers.settings import CLIENTS, Body, TrackerSettings
from drivers.trackers.tracker import MocapTracker
from drivers.vehicle import Assignment
from flight.clock import WallClock
from flight.errors import Refusal
from flight.geometry import Box
from flight.records import Array
from flight.starts import TALLEST
from missions.common.console import say
from missions.common.documents import Document, Model
from missions.lab.check import STUCK
from missions.lab.fleet_files import lab_text
from missions.lab.pairing import AT_REST, STEP, Pairing, PairingError, is_complete, pair
from missions.lab.session import STAND_IN_RADIO
from missions.lab.settings import LabFile
from missions.results.outputs import refuse_existing, write_text

Answer = TypeVar("Answer")

PATIENCE = 60.0  # s for the lift and the tilts
SURVEY = 0.6  # s in which every body shows itself
HEADER = "# Written by `volary setup`. Each vehicle's `start` is where it stood.\n"
MOVES = """\
Lift {name} straight up by half a metre. Tip its nose down by 30 degrees for a second, then tip it
to one side for a second, and put it back. Keep your hands off its markers."""


def ask(question: str, read: Callable[[str], Answer], default: str | None = None) -> Answer:
    """Until `read` takes the answer."""
    while True:
        print(
            question + (f" [{default}] " if default else " "), end="", file=sys.stderr, flush=True
        )
        if not (line := sys.stdin.readline() if sys.stdin else ""):
            say("")
            if default is None:
                raise Refusal(f"no answer to: {question}")
            return read(default)
        try:
            return read(line.strip() or default or "")
        except Refusal as refusal:
            say(f"  {refusal}")


def _checked(model: type[Model], **data: Any) -> Model:
    return Document("your answer", data).validate(model)


def _numbers(text: str, how_many: int) -> list[float]:
    with suppress(ValueError):
        numbers = [float(word.strip(",").replace(",", ".")) for word in text.split()]
        if len(numbers) == how_many and all(abs(number) < 1000 for number in numbers):
            return numbers
    raise Refusal(f"give {how_many} number{'s' * (how_many > 1)}, in metres")


def _kind(text: str) -> str:
    if text.lower() not in CLIENTS:
        raise Refusal(f"the tracker is one of {', '.join(CLIENTS)}, and not {text!r}")
    return text.lower()


def _arena(text: str) -> Box | None:
    if not text:
        return None
    x0, x1, y0, y1, height = _numbers(text, 5)
    return _checked(Box, min=(x0, y0, 0), max=(x1, y1, height))


def _wait(condition: Callable[[], object], seconds: float) -> None:
    deadline = time.perf_counter() + seconds
    while not condition() and time.perf_counter() < deadline:
        time.sleep(STEP)


@contextmanager
def _tracking(settings: TrackerSettings, names: Sequence[str]) -> Iterator[MocapTracker]:
    with closing(MocapTracker(settings, [Body(name=name) for name in names], WallClock())) as mocap:

        def has_answered() -> bool:
            mocap.poses(0.0)
            return bool(mocap.frames or mocap.silent)

        _wait(has_answered, STUCK)
        if not mocap.frames:
            cause = mocap.error or "start its software, and put a body in view"
            raise Refusal(f"no frame from {settings.kind} at {settings.host}: {cause}")
        yield mocap


def _list_bodies(settings: TrackerSettings) -> list[str]:
    with _tracking(settings, []) as mocap:
        time.sleep(SURVEY)
        names, hidden = sorted(mocap.visible), sorted(mocap.hidden - mocap.visible)
    names = [name for name in names if name.isprintable() and 0 < len(name) <= 100]
    if not names:
        advice = "create one for each vehicle; single markers need a file by hand, or import-fleet"
        raise Refusal(f"{settings.kind} at {settings.host} sees no rigid body; {advice}")
    say(f"It sees {', '.join(names)}." + (f" Hidden are {hidden}." if hidden else ""))
    return names


@contextmanager
def _listening(vehicle: LabVehicle) -> Iterator[FleetLink]:
    """Its driver sends telemetry while it waits for a first pose, which never comes."""
    assignment = Assignment(0, True, 1 / STEP, None, None, stand_in_radio=STAND_IN_RADIO)
    with closing(FleetLink([vehicle], [assignment], WallClock())) as link:

        def is_settled() -> bool:
            heard = link.telemetry(0.0)["received"][0]
            past_its_state = heard and any(each.item == "parameters" for each in link.findings)
            return (
                past_its_state or not link.unready() or all(c.ended for c in link.children.values())
            )

        _wait(is_settled, STUCK)
        for each in link.findings:
            if each.status == "fail" and each.item != "parameters":
                raise PairingError(f"{each.item}: {each.detail}; {each.advice}")
        if not link.telemetry(0.0)["received"][0]:
            raise PairingError("it sends no telemetry")
        yield link


def _watch(vehicle: LabVehicle, settings: TrackerSettings, names: Sequence[str]) -> Pairing:
    times: list[float] = []
    forces: list[Array] = []
    poses = []
    with _listening(vehicle) as link, _tracking(settings, names) as mocap:
        deadline = time.perf_counter() + PATIENCE
        while not is_complete(np.array(forces)):
            if time.perf_counter() > deadline:
                raise PairingError("it felt no two tilts; is it the vehicle on that link?")
            time.sleep(STEP)
            sample, frame = link.telemetry(0.0)[0], mocap.poses(0.0).copy()
            if not times or sample["stamp"] > times[-1]:
                frame["seen"] &= np.abs(frame["stamp"] - sample["stamp"]) < 0.1 + vehicle.link_delay
                times.append(float(sample["stamp"]))
                forces.append(sample["specific_force"].copy())
                poses.append(frame)
                if len(times) == AT_REST:
                    say(MOVES.format(name=vehicle.name))
    return pair(np.array(times), np.array(forces), np.array(poses), names)


def _describe(link: str, known: Sequence[LabVehicle]) -> LabVehicle:
    """Asks for the rest of what reaches it."""
    entry: dict[str, Any] = {"link": link}

    def add(key: str, value: str) -> LabVehicle:
        vehicle = _checked(LabVehicle, **{"name": "a"} | entry | {key: value})
        peers = [v for v in known if key != "system_id" or v.address.firmware == "px4"]
        if any(str(getattr(v, key)).lower() == str(getattr(vehicle, key)).lower() for v in peers):
            raise Refusal(f"another vehicle has the {key} {value}")
        entry[key] = value
        return vehicle

    add("link", link)
    name = chr(ord("a") + len(known)) if len(known) < 26 else None
    vehicle = ask(f"What do missions call the vehicle on {link}?", lambda t: add("name", t), name)
    if vehicle.address.firmware == "px4":
        taken = {each.system_id for each in known if each.address.firmware == "px4"}
        free = str(next(number for number in count(1) if number not in taken))
        vehicle = ask("What is its MAV_SYS_ID?", lambda text: add("system_id", text), free)
    return vehicle


class _Survey:
    """The first vehicle shows how the tracker is set, and the others must agree."""

    def __init__(self, settings: TrackerSettings) -> None:
        self._raw = self.tracker = settings
        self.free = _list_bodies(settings)
        self.vehicles: list[LabVehicle] = []

    def add(self, vehicle: LabVehicle) -> None:
        while True:
            try:
                return self._take(vehicle, _watch(vehicle, self._raw, self.free))
            except PairingError as error:
                say(f"  {vehicle.name} is not paired: {error}")
            if not ask("Put it down. Try again? Type yes or no:", str.lower, "no").startswith("y"):
                return None

    def _take(self, vehicle: LabVehicle, found: Pairing) -> None:
        tracker = self.tracker
        if self.vehicles and (found.axes, found.scale) != (tracker.axes, tracker.scale):
            raise PairingError("it shows another up or scale than the vehicles before it")
        name, yaw = self.free.pop(found.body), round(found.yaw, 2) if abs(found.yaw) > 0.03 else 0.0
        side = "right" if yaw < 0 else "left"
        turned = f"the nose is {abs(math.degrees(yaw)):.0f} deg {side} of its x"
        say(f"The body of {vehicle.name} is {name}. It rose by {found.lift:.2f} m, and {turned}.")
        if not self.vehicles:
            say(f"Up is the tracker's {found.axes[2]}, and its unit is {found.scale:g} m.")
            origin = (0.0, 0.0, self._floor_shift(vehicle, found.rest[2]))
            changes = {"axes": found.axes, "scale": found.scale, "origin": origin}
            self.tracker = tracker.model_copy(update=changes)
        x, y, z = ((found.rest + self.tracker.origin).round(2) + 0.0).tolist()  # and no -0.0
        changes = {"body": Body(name=name, yaw=yaw), "start": (x, y, z if z > TALLEST else 0.0)}
        self.vehicles.append(vehicle.model_copy(update=changes))

    @staticmethod
    def _floor_shift(vehicle: LabVehicle, height: float) -> float:
        usual = 0.25 if vehicle.address.firmware == "px4" else 0.03
        likely = height if -0.01 < height < 2 * usual else usual
        say(f"At rest its markers were {height:.2f} m above the tracker's zero.")
        question = "How high above the floor were they, in metres?"
        shift = ask(question, lambda text: _numbers(text, 1)[0], f"{likely:.2f}") - height
        return round(float(shift), 3) if abs(shift) > 0.01 else 0.0

    def ask_for_loads(self) -> None:
        def body(text: str) -> str:
            if text and text not in self.free:
                raise Refusal(f"the bodies that are left are {', '.join(self.free)}")
            return text

        for index, vehicle in enumerate(self.vehicles):
            question = (
                f"Which body is {vehicle.name}'s load ({', '.join(self.free)})? Enter for none:"
            )
            if self.free and (name := ask(question, body, "")):
                self.free.remove(name)
                self.vehicles[index] = vehicle.model_copy(update={"load": Body(name=name)})


def set_up(out: Path, kind: str | None, host: str | None, links: Sequence[str]) -> None:
    refuse_existing(out)
    for link in links:
        Document("--link", {"name": "a", "link": link}).validate(LabVehicle)
    kind = _kind(kind) if kind else ask(f"Which tracker: {', '.join(CLIENTS)}?", _kind)

    def server(text: str) -> TrackerSettings:
        return _checked(TrackerSettings, kind=kind, host=text)

    survey = _Survey(server(host) if host else ask("Its computer, as HOST or HOST:PORT?", server))
    say("Stand each vehicle on the floor where it will start, and switch it on. Nothing is armed.")
    for link in links:
        survey.add(_describe(link, survey.vehicles))
    question = "A vehicle's link, such as radio://0/80/2M/E7E7E7E7E7? Enter for no more:"
    while survey.free and not links:
        if not (vehicle := ask(question, lambda t: t and _describe(t, survey.vehicles), "")):
            break
        survey.add(vehicle)
    if not survey.vehicles:
        raise Refusal(f"no vehicle was paired, so {out} is not written")
    survey.ask_for_loads()
    axes = ", ".join(survey.tracker.axes[:2])
    say(f"Our x and y are the tracker's {axes}. The arena is the space that is safe to fly in.")
    arena = ask("Its least and most x, least and most y, and height? Enter for none:", _arena, "")
    lab = LabFile(arena=arena, tracker=survey.tracker, vehicles=tuple(survey.vehicles))
    write_text(out, HEADER + lab_text(lab))
    say(f"Wrote {out}. Next: volary check --lab {out}")
