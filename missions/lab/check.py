"""The preflight check. It reads and sets up, and never arms."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.crazyflie.budget import check_budgets
from drivers.findings import Finding, judge
from drivers.onboard import OnboardTracker
from drivers.trackers.tracker import MocapTracker
from flight.priority import real_time_priority
from flight.records import GRAVITY, Array, Mask, Row
from flight.safety.settings import SafetySettings
from flight.starts import NEAR_START, is_at, why_misplaced
from flight.vehicles import ON_FLOOR
from missions.files.checks import first_problem
from missions.files.mission import Mission
from missions.lab.pace_check import check_pace
from missions.lab.session import LabSession
from missions.lab.settings import LabFile
from missions.lab.tracker_check import LOWEST_TRACKER_RATE, check_tracker

STUCK = 120.0  # s; each reader and driver gives up far sooner on a device that is silent
SAMPLING = 0.5  # s
SAMPLINGS = 6  # at most, while a rate is low, since this computer may have been busy
LOWEST_TELEMETRY_RATE = 15.0  # Hz
LEVEL = math.radians(10)
UPRIGHT = math.radians(15)
FLAT_CELL, TIRED_CELL, FULL_CELL = 3.6, 3.8, 4.4  # V at rest


def check_on_paper(
    lab: LabFile, mission: Mission | None, flown: Mask | None = None
) -> list[Finding]:
    """What can be known before anything is contacted."""
    rate = mission.rate if mission else Mission.model_fields["rate"].default
    findings = check_budgets(lab.radios(flown), rate, lab.tracked)
    detail = "the lab file gives the room's size" if lab.arena else "the room's size is not given"
    advice = "add `arena` to the lab file, so that no mission can ask for more"
    findings.append(judge("lab", "arena", lab.arena is not None, detail, advice, "warn"))
    with real_time_priority() as granted:
        detail = "real-time scheduling is " + ("allowed" if granted else "not allowed")
    advice = "on Linux, give your user an rtprio limit of 10; otherwise keep the machine idle"
    return [*findings, judge("lab", "priority", granted, detail, advice, "warn")]


class _Sampling(NamedTuple):
    rates: Array  # Hz of each vehicle's telemetry
    felt: Array  # the mean of each vehicle's accelerometer
    frame_rate: float  # Hz
    shares: Array  # of the frames, in which each body was seen
    pace: list[Finding]


def check_devices(session: LabSession, mission: Mission | None) -> list[Finding]:
    lab, link, tracker = session.lab, session.link, session.tracker
    findings = _await_devices(session)
    if isinstance(tracker, OnboardTracker):
        starts = np.array([vehicle.start or (0, 0, 0) for vehicle in lab.vehicles], float)
        if mission:
            starts[:, 2] = [mission.room().surface_under(start) for start in starts]
            starts[:, 2] += mission.fleet()["standing_height"]
        tracker.place_at(starts)
    safety = mission.safety if mission else SafetySettings()
    sampling = _sample(session, safety)
    names = {vehicle.name for vehicle in lab.vehicles}
    findings += [finding for finding in link.findings if finding.subject not in names]
    if isinstance(tracker, MocapTracker):
        findings[:0] = check_tracker(tracker, sampling.frame_rate, sampling.shares, lab, safety)
    rates, felt = sampling.rates, sampling.felt
    believed = session.poses["seen"] & ~session.implausible
    for index, vehicle in enumerate(lab.vehicles):
        findings += (own := [each for each in link.findings if each.subject == vehicle.name])
        gave_up = not rates[index] and any(each.status == "fail" for each in own)
        if session.telemetry["received"][index] and not gave_up:
            detail, advice = f"{rates[index]:.0f} Hz", "use a faster link, or fewer vehicles on it"
            good = rates[index] >= LOWEST_TELEMETRY_RATE
            findings.append(judge(vehicle.name, "telemetry", good, detail, advice))
            cells = mission.vehicles[index].model.battery_cells if mission else None
            findings.append(
                _check_battery(vehicle.name, session.telemetry[index]["voltage"], cells)
            )
            findings.append(_check_upright(vehicle.name, felt[index]))
        if believed[index]:
            findings += _check_placement(session, index, felt[index])
    findings += sampling.pace
    findings += session.rovers.findings if session.rovers else []
    if mission and believed.all():
        findings += _check_starts(session, mission)
    return findings


def _await_devices(session: LabSession) -> list[Finding]:
    """Until the tracker's reader and every driver have either connected or given up."""
    tracker, deadline = session.tracker, time.perf_counter() + STUCK
    while time.perf_counter() < deadline:
        busy = any(
            link.unready() and not all(child.ended for child in link.children.values())
            for link in session.links
        )
        if isinstance(tracker, MocapTracker):
            session.expect_no_pose(tracker.missing() | session.implausible)
            busy |= not (tracker.frames or tracker.silent)
        if not busy:
            break
        time.sleep(0.02)
    stuck = [name for link in session.links for name in link.unready()]
    advice = "restart the vehicle and its radio"
    return [Finding(name, "link", "fail", "the driver is stuck", advice) for name in stuck]


def _sample(session: LabSession, safety: SafetySettings) -> _Sampling:
    """With the drivers started, this computer is as busy as it will be in flight."""
    mocap = session.tracker if isinstance(session.tracker, MocapTracker) else None

    def counts() -> tuple[Array, int, Array]:
        with session.reading:
            frames, sightings = (mocap.frames, mocap.sightings) if mocap else (0, ())
            return np.array(session.link.sample_counts), frames, np.array(sightings)

    with session.reading:
        session.wakes.clear()
    for _ in range(SAMPLINGS):
        began, before = time.perf_counter(), counts()
        forces: list[Array] = []
        while not forces or time.perf_counter() - began < SAMPLING:
            time.sleep(0.02)
            forces.append(session.telemetry["specific_force"])
        after, elapsed = counts(), time.perf_counter() - began
        rates, frames = (after[0] - before[0]) / elapsed, after[1] - before[1]
        slow = (rates < LOWEST_TELEMETRY_RATE) & session.telemetry["received"]
        lagging = mocap and not mocap.silent and frames / elapsed < LOWEST_TRACKER_RATE
        with session.reading:
            wakes = list(session.wakes)
        pace = list(check_pace(wakes, bool(mocap and frames), rates > 0, safety))
        if not (slow.any() or lagging or any(each.status == "fail" for each in pace)):
            break
    shares = (after[2] - before[2]) / max(frames, 1)
    return _Sampling(rates, np.mean(forces, axis=0), frames / elapsed, shares, pace)


def cells_at(voltage: float) -> int:
    """The fewest that a battery at rest can have."""
    return max(math.ceil(voltage / 4.3), 1)


def _check_battery(name: str, voltage: float, cells: int | None) -> Finding:
    cells = cells or cells_at(voltage)
    detail = f"{voltage:.2f} V, {voltage / cells:.2f} V a cell"
    if voltage / cells > FULL_CELL:
        return Finding(name, "battery", "fail", detail, "mend battery_cells in the airframe")
    if voltage / cells < FLAT_CELL:
        return Finding(name, "battery", "fail", detail, "charge it, or mend battery_cells")
    return judge(name, "battery", voltage / cells >= TIRED_CELL, detail, "charge it", "warn")


def _check_upright(name: str, force: Array) -> Finding:
    """By the accelerometer, which needs no tracker. One that leans would take off sideways."""
    tilt = math.atan2(math.hypot(*force[:2]), force[2])
    detail = f"it leans by {math.degrees(tilt):.1f} deg"
    return judge(name, "upright", tilt < UPRIGHT, detail, "stand it on its legs, on level floor")


def _tilt_error(pose: Row, force: Array) -> float:
    """The accelerometer is the one witness that the fed poses have not influenced."""
    felt = Rotation.from_quat(pose["attitude"]).apply(force)
    return math.acos(min(max(felt[2] / max(float(np.linalg.norm(felt)), 0.1 * GRAVITY), -1), 1))


def _check_placement(session: LabSession, index: int, force: Array) -> Iterator[Finding]:
    vehicle, pose = session.lab.vehicles[index], session.poses[index]
    if isinstance(session.tracker, OnboardTracker) and not session.tracker.in_room_frame:
        if session.lab.deck:
            advice = "the deck cannot tell, so see for yourself that it stands there"
            detail = f"taken to be {list(vehicle.start or (0, 0, 0))}"
            yield Finding(vehicle.name, "start", "warn", detail, advice)
        return
    if session.lab.tracked and session.telemetry["received"][index]:
        error = _tilt_error(pose, force)
        detail = f"tracked and felt up differ by {math.degrees(error):.1f} deg"
        advice = "check the tracker's `axes`, and create the body while the vehicle stands level"
        yield judge(vehicle.name, "attitude", error < LEVEL, detail, advice)
    detail = "at ({:.2f}, {:.2f}, {:.2f})".format(*pose["position"])
    near, advice = vehicle.start is None or bool(is_at(pose["position"], vehicle.start)), ""
    if not near:
        placed = [each for each in session.lab.vehicles if each.start]
        starts, names = np.array([each.start for each in placed]), [each.name for each in placed]
        time.sleep(0.1)  # in millimetres, a tracker's noise alone is a leap
        jumpy = math.dist(pose["position"], session.poses["position"][index]) > NEAR_START / 3
        advice = why_misplaced(names.index(vehicle.name), pose["position"], starts, names, jumpy)
        advice = advice if session.lab.tracked else advice.replace("`body`", "`link`")
    yield judge(vehicle.name, "start", near, detail, advice)


def _check_starts(session: LabSession, mission: Mission) -> Iterator[Finding]:
    """The mission's own checks again, with the vehicles where they really are."""
    positions, floor, room = session.poses["position"], mission.arena.min[2], mission.room()
    moved = []
    for index, (vehicle, row) in enumerate(zip(mission.vehicles, mission.fleet(), strict=True)):
        x, y, z = positions[index].tolist()
        surface = room.surface_under((x, y, z))
        z = max(z, surface) if z > surface - ON_FLOOR else z
        changes: dict[str, object] = {"start": (x, y, z)}
        if vehicle.load and vehicle.load.tracked:
            way = positions[row["load_body"]] - positions[index]
            changes["yaw"] = math.atan2(way[1], way[0])  # a start has its load in front
            distance, cable = math.hypot(*way), vehicle.load.cable
            advice = "lay it on the floor beside the vehicle, or check that `load` names it"
            detail = f"{distance:.2f} m away on a cable of {cable:g} m"
            yield judge(vehicle.name, "load", distance < cable, detail, advice)
        moved.append(vehicle.model_copy(update=changes))
    standing = positions[len(positions) - len(mission.rovers) :].tolist()
    rovers = [
        rover.model_copy(update={"start": (x, y, max(z, floor))})
        for rover, (x, y, z) in zip(mission.rovers, standing, strict=True)
    ]
    changes = {"vehicles": tuple(moved), "rovers": tuple(rovers)}
    if problem := first_problem(mission.model_copy(update=changes)):
        place, cause = problem
        listed = len(place) > 1 and place[0] in changes
        name = getattr(mission, str(place[0]))[place[1]].name if listed else "lab"
        yield Finding(name, "start", "fail", f"where it stands, {cause}", "move it")
