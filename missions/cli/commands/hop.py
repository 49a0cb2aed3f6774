"""volary check --hop"""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drivers.findings import Finding
from drivers.settings import LabVehicle
from drivers.trackers.tracker import MocapTracker
from flight.airframes import AIRFRAMES
from flight.errors import Refusal
from flight.protocols import Observer
from missions.cli.commands.fly import fly_and_save
from missions.common.console import say
from missions.files.loading import load_given
from missions.files.mission import Mission
from missions.flying.backends import real
from missions.flying.launch import Options, prepared
from missions.flying.orders import Order
from missions.flying.runner import Flight
from missions.flying.scoring import Summary
from missions.flying.script.requests import as_flown
from missions.lab.check import cells_at
from missions.lab.preflight import checked_lab
from missions.lab.px4_files import Px4Changes
from missions.lab.session import LabSession

NAME = "hop"
HOVER = 2.0  # s after the test
ROOM = (1.0, 1.0, 1.5)  # m around the vehicles, if the lab file has no arena


def likeliest_model(own: LabVehicle, volts: float, findings: Sequence[Finding]) -> dict[str, Any]:
    """The built-in airframe that it is most like, with the lab file's mass."""
    cells = cells_at(volts)
    if own.address.firmware == "crazyflie":
        told = [
            each.detail for each in findings if (each.subject, each.item) == (own.name, "model")
        ]
        base = "crazyflie-brushless" if "Brushless" in "".join(told) else "crazyflie"
    else:
        base = "hummingbird" if cells < 4 else "x500"
    model: dict[str, Any] = {"base": base, "battery_cells": cells}
    if own.mass:
        model["mass"], frame = own.mass, AIRFRAMES[base]
        if own.address.firmware == "px4":  # it is asked for accelerations, whatever it weighs
            model["motor_thrust"] = frame.motor_thrust * own.mass / frame.mass
    return model


def mission_seen(session: LabSession) -> Mission:
    lab, vehicles = session.lab, list[dict[str, Any]]()
    places = session.poses["position"][: len(lab.vehicles)]
    floor = lab.arena.min[2] if lab.arena else 0.0
    for own, (x, y, z), volts in zip(
        lab.vehicles, places.tolist(), session.telemetry["voltage"], strict=True
    ):
        model = likeliest_model(own, volts, session.link.findings)
        model["standing_height"] = max(z - floor, 0.0)
        vehicles.append({"name": own.name, "model": model, "start": [x, y, floor]})
        say(f"No mission names the airframe of {own.name}, so it is taken for a {model['base']}.")
    low, high = places.min(axis=0) - ROOM, places.max(axis=0) + ROOM
    around: dict[str, Any] = {"min": [*low[:2].tolist(), floor], "max": high.tolist()}
    arena = lab.arena.model_dump(mode="json") if lab.arena else around
    return load_given({"vehicles": vehicles, "arena": arena, "task": {"kind": "script"}})


def _survey(lab: Path, px4_changes: Px4Changes) -> Mission:
    """Its table is shown only if it fails, since the check for the hop itself follows."""
    table = io.StringIO()
    try:
        with checked_lab(lab, None, table, px4_changes=px4_changes) as session:
            return mission_seen(session)
    except Refusal:
        sys.stderr.write(table.getvalue())
        raise


def fly_hop(
    lab: Path, given: Mission | None, px4_changes: Px4Changes, confirmed: bool, as_json: bool
) -> int:
    mission = as_flown(given or _survey(lab, px4_changes)).model_copy(update={"rovers": ()})
    options, latency = Options(lab=lab, confirmed=confirmed), None

    @contextmanager
    def preparing() -> Iterator[tuple[Flight, list[Observer]]]:
        nonlocal latency
        with (
            checked_lab(lab, mission, sys.stderr, px4_changes=px4_changes) as session,
            prepared(NAME, mission, options, True, real(mission, session)) as (flight, observers),
        ):
            if not flight.plan.tests_launch:
                raise Refusal(f"{lab}: a hop needs a tracker that is good to 4 mm, to compare with")
            everyone = list(range(len(mission.vehicles)))
            flight.executor.give(Order("take_off", everyone, queued=True, hops=True, settle=HOVER))
            latency = session.tracker.latency if isinstance(session.tracker, MocapTracker) else None
            yield flight, observers

    def advise(summary: Summary) -> None:
        for name, score in summary["vehicles"].items():
            if "learned" in score:
                values = px4_changes.after_hop(name, score["learned"]["thrust"], latency)
                score["advice"] += [f"set PX4's {key} to {to:g}" for key, to in values.items()]

    return fly_and_save(NAME, mission, options, preparing(), as_json, advise)
