"""A lab file: what is in the room."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain, compress
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Literal

from pydantic import Field

from drivers.links import radio_target
from drivers.settings import LabVehicle
from drivers.trackers.settings import Body, TrackerSettings
from flight.errors import Refusal
from flight.geometry import Box
from flight.records import Mask
from flight.settings import Name, Settings
from missions.common.documents import load_document
from missions.files.mission import Mission, Sensing
from missions.files.schema import Schema, generated_schema
from missions.tasks.base import Problem

# m by which a vehicle may mistake its own height: on a barometer, and by each deck. Guesses.
HEIGHT_DOUBTS = MappingProxyType({"onboard": 1.0, "lighthouse": 0.05, "loco": 0.3, "flow": 0.1})
ONBOARD_NOISE = 0.005  # m; an onboard estimate moves in small corrections
NO_POLES = "a pole flies only in the simulator, since no driver works the brake that holds it"


class LabObstacle(Settings):
    name: Name
    body: Body


class LabFile(Settings):
    version: Literal[1] = 1
    arena: Box | None = None  # the space that is safe to fly in
    tracker: TrackerSettings
    vehicles: Annotated[tuple[LabVehicle, ...], Field(min_length=1, max_length=250)]
    rovers: Annotated[tuple[LabVehicle, ...], Field(max_length=50)] = ()
    obstacles: Annotated[tuple[LabObstacle, ...], Field(max_length=100)] = ()
    inline_radio: bool = True  # whether a Crazyradio that has inline mode uses it

    @property
    def tracked(self) -> bool:
        return not self.tracker.onboard

    @property
    def deck(self) -> str | None:
        """The kind of positioning deck that the vehicles locate themselves by."""
        return None if self.tracked or self.tracker.kind == "onboard" else self.tracker.kind

    def contacted(self, flown: Mask | None) -> list[LabVehicle]:
        return list(self.vehicles if flown is None else compress(self.vehicles, flown))

    def radios(self, flown: Mask | None) -> dict[str, list[str]]:
        """The links on each Crazyradio."""
        links = defaultdict(list)
        for vehicle in self.contacted(flown):
            if vehicle.address.scheme == "radio":
                links[vehicle.address.place].append(vehicle.link)
        return links

    def bodies(self) -> list[Body]:
        """In the order of the loop's poses."""
        bodies = [vehicle.tracked_body for vehicle in self.vehicles]
        bodies += [vehicle.load for vehicle in self.vehicles if vehicle.load]
        bodies += [obstacle.body for obstacle in self.obstacles]
        return bodies + [rover.tracked_body for rover in self.rovers]

    def sensing(self) -> Sensing:
        return Sensing(
            link_delays=tuple(vehicle.link_delay for vehicle in self.vehicles),
            position_noise=max(self.tracker.position_noise, 0 if self.tracked else ONBOARD_NOISE),
            accelerometer_noise=max(vehicle.accelerometer_noise for vehicle in self.vehicles),
            no_release=tuple(vehicle.name for vehicle in self.vehicles if not vehicle.release),
            timing_jitter=0.002,
            resolution=0.0 if self.tracked else 0.005,
            height_doubt=HEIGHT_DOUBTS.get(self.tracker.kind, 0.0),
        )


def load_lab(path: Path, mission: Mission | None = None, flown: Mask | None = None) -> LabFile:
    """With a mission, only what it uses, in its order. Nothing is contacted.

    `flown` has an agent's share of the mission's vehicles.
    """
    document = load_document(path)
    document.take_version()
    lab = document.validate(LabFile)
    here = {vehicle.name.lower() for vehicle in (*lab.vehicles, *lab.rovers)}
    if mission and flown is not None:
        here = {name.lower() for name in compress(mission.names, flown)}
        if not lab.tracked:
            cause = "an agent needs motion capture, to see the other agents' vehicles"
            raise document.refuse(("tracker", "kind"), cause)
    if problem := next(chain(clashes(lab, here), _misfits(lab, mission) if mission else ()), None):
        raise document.refuse(*problem)
    if mission is None:
        return lab
    listed = {vehicle.name.lower(): vehicle for vehicle in lab.vehicles}
    vehicles = []
    for each in mission.vehicles:
        own = listed[each.name.lower()]
        changes = {"name": each.name, "body": own.tracked_body, "start": each.start}
        vehicles.append(
            own.model_copy(update=changes | {"load": own.load if each.has_second_body else None})
        )
    bodies = {obstacle.name.lower(): obstacle.body for obstacle in lab.obstacles}
    obstacles = tuple(
        LabObstacle(name=each.name, body=bodies.get(each.name.lower(), Body(name=each.name)))
        for each in mission.tracked_obstacles()
    )
    wheeled = {rover.name.lower(): rover for rover in lab.rovers}
    rovers = tuple(wheeled[rover.name.lower()] for rover in mission.rovers)
    used = lab.model_copy(
        update={"vehicles": tuple(vehicles), "rovers": rovers, "obstacles": obstacles}
    )
    if len({body.name for body in used.bodies()}) < len(used.bodies()):
        raise Refusal(
            f"{path}: a tracked obstacle of the mission has the body of a vehicle or load"
        )
    return used


def clashes(lab: LabFile, here: Collection[str]) -> Iterator[Problem]:
    """Devices, ports and system ids can clash only among the vehicles flown from `here`."""
    if lab.deck and lab.tracker.axes != ("x", "y", "z"):
        yield ("tracker", "axes"), "a deck's axes are the room's; set them where the deck is set up"
    owners: dict[tuple[str, object], str] = {}
    entries = [(("vehicles", index), each) for index, each in enumerate(lab.vehicles)]
    entries += [(("rovers", index), each) for index, each in enumerate(lab.rovers)]
    for place, vehicle in entries:
        address = vehicle.address
        carries = vehicle.load or vehicle.release
        if place[0] == "rovers" and (address.firmware != "px4" or carries or not lab.tracked):
            yield place, "a rover needs a MAVLink link and motion capture, and has no load"
        if lab.deck and address.firmware != "crazyflie":
            yield (*place, "link"), f"only a Crazyflie has a {lab.deck} deck"
        claims: list[tuple[str, str, object]] = [("name", "name", vehicle.name.lower())]
        # One Crazyflie answers on its channel and address, whichever radio calls.
        link = vehicle.link
        if address.scheme == "radio":
            channel, data_rate, number = radio_target(link)
            link = f"{channel}/{data_rate}/{number.hex().upper()}"
        local = vehicle.name.lower() in here
        if local or address.scheme not in ("serial", "udpin", "usb"):
            claims.append(("link", "link", link))
        claims.append(("body", "body", vehicle.tracked_body.name))
        if vehicle.load:
            claims.append(("load", "body", vehicle.load.name))
        if local and address.scheme in ("udpin", "udpout"):
            port = address.number if address.scheme == "udpin" else vehicle.own_port
            claims.append(("link", "local port", port))
        if local and address.firmware == "px4":
            claims.append(("system_id", "system id", vehicle.system_id))
        for key, what, value in claims:
            if (what, value) in owners:
                yield (*place, key), f"{owners[what, value]} has the {what} {value} too"
            owners[what, value] = vehicle.name


def _misfits(lab: LabFile, mission: Mission) -> Iterator[Problem]:
    listed = {vehicle.name.lower(): index for index, vehicle in enumerate(lab.vehicles)}
    for flown in mission.vehicles:
        if flown.pole:
            yield (), f"the mission's {flown.name} has a pole; {NO_POLES}"
        if flown.name.lower() not in listed:
            names = ", ".join(vehicle.name for vehicle in lab.vehicles)
            yield ("vehicles",), f"the mission flies {flown.name}, and this lab has only {names}"
        index = listed[flown.name.lower()]
        own = lab.vehicles[index]
        if own.address.firmware != flown.model.firmware:
            cause = f"this is a {own.address.firmware} link, and the mission's airframe for"
            yield ("vehicles", index, "link"), f"{cause} {flown.name} runs {flown.model.firmware}"
        if flown.load and not lab.tracked:
            yield ("tracker", "kind"), "a load needs motion capture"
        if flown.has_second_body and not own.load:
            cause = f"name the rigid body of {flown.name}'s load, or give it `tracked: false`"
            yield ("vehicles", index, "load"), f"{cause} in the mission"
    for rover in mission.rovers:
        if rover.name.lower() not in {each.name.lower() for each in lab.rovers}:
            yield ("rovers",), f"the mission drives {rover.name}, and this lab has no such rover"
    if mission.room().tracked and not lab.tracked:
        yield ("tracker", "kind"), "a tracked obstacle needs motion capture"
    if lab.arena:
        wanted = mission.arena
        lows = zip(lab.arena.min, wanted.min, strict=True)
        highs = zip(wanted.max, lab.arena.max, strict=True)
        if any(less > more for less, more in (*lows, *highs)):
            corners = f"{list(wanted.min)} to {list(wanted.max)}"
            yield ("arena",), f"the mission's arena, {corners}, is not within this"


def lab_schema() -> Schema:
    schema = generated_schema(LabFile, "Volary lab file")
    body = schema["$defs"]["Body"]
    schema["$defs"]["Body"] = {"anyOf": [body["properties"]["name"], body]}
    return schema
