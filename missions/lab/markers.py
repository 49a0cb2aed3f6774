"""What single markers need beyond the tracker: where each starts, and which vehicle moves it."""

import math
from collections.abc import Iterator

from drivers.findings import Finding
from drivers.settings import LabVehicle
from drivers.trackers.tracker import MocapTracker
from flight.vehicles import Vehicle
from missions.files.mission import Mission
from missions.lab.session import LabSession
from missions.lab.settings import LabFile

LOAD_AHEAD = 0.15  # m from its vehicle, if no mission says


def _placed(own: LabVehicle, flown: Vehicle | None) -> LabVehicle:
    body, load, start = own.tracked_body, own.load, own.start or own.tracked_body.start
    yaw = flown.yaw if flown and "yaw" not in body.model_fields_set else body.yaw * body.single
    if body.single:
        body = body.model_copy(update={"start": start, "yaw": yaw})
        own = own.model_copy(update={"body": body, "pose": "position"})
    if load and load.single and start and not load.start:
        x, y = (
            start[0] + LOAD_AHEAD * math.cos(yaw),
            start[1] + LOAD_AHEAD * math.sin(yaw),
        )
        x, y = flown.load_start if flown and flown.load else (x, y)
        own = own.model_copy(update={"load": load.model_copy(update={"start": (x, y, start[2])})})
    return own


def with_marker_starts(lab: LabFile, mission: Mission | None) -> LabFile:
    """A vehicle with one marker is fed positions only, since its attitude is its own estimate."""
    flown = mission.vehicles if mission else [None] * len(lab.vehicles)
    return lab.model_copy(update={"vehicles": tuple(map(_placed, lab.vehicles, flown))})


def check_markers(lab: LabFile) -> Iterator[Finding]:
    for vehicle in (*lab.vehicles, *lab.rovers):
        body = vehicle.tracked_body
        if body.single and vehicle.address.firmware == "px4":
            detail = "PX4 needs a heading from the tracker, and a single marker has none"
            yield Finding(vehicle.name, "marker", "fail", detail, "give it a rigid body")
        elif body.single:
            detail = f"single, so it must stand facing {math.degrees(body.yaw):.0f} deg left of x"
            yield Finding(vehicle.name, "marker", "ok", detail)
    for body in lab.bodies():
        if body.single and not body.start:
            detail = "a single marker is known only by where it starts"
            yield Finding(body.name, "marker", "fail", detail, "give it a `start`")


def follow_markers(session: LabSession) -> None:
    tracker, link, vehicles = session.tracker, session.link, session.lab.vehicles
    if isinstance(tracker, MocapTracker) and tracker.markers:
        carriers = [index for index, vehicle in enumerate(vehicles) if vehicle.load]
        movers = [*range(len(vehicles)), *carriers]
        names = {
            body.name: vehicles[i].name
            for body, i in zip(session.lab.bodies(), movers, strict=False)
        }

        def note(body: str, text: str) -> None:
            link.notes.append((names.get(body, ""), f"{body}: {text}"))

        with session.reading:
            tracker.markers.listen(link.telemetry(0.0), movers, note)
