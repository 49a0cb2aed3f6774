"""volary check --hop"""

import math
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from drivers.trackers.tracker import MocapTracker
from flight.errors import Refusal
from missions.cli.commands.fly import conclude
from missions.common.console import say
from missions.files.loading import load_given
from missions.files.mission import Mission
from missions.flying.backends import real
from missions.flying.launch import Options, ask_to_arm, prepared, run_folder, save_results
from missions.flying.orders import Order
from missions.flying.script.requests import as_flown
from missions.lab.preflight import checked_lab
from missions.lab.px4_files import Px4Changes
from missions.lab.session import LabSession
from missions.results import outputs

NAME = "hop"
HOVER = 2.0  # s after the test
ROOM = (1.0, 1.0, 1.5)  # m around the vehicles, if the lab file has no arena


def mission_seen(session: LabSession) -> Mission:
    """With no mission to name the airframes, the built-in one that each is most like stands in."""
    lab, vehicles = session.lab, list[dict[str, Any]]()
    places = session.poses["position"][: len(lab.vehicles)]
    floor = lab.arena.min[2] if lab.arena else 0.0
    for own, (x, y, z), volts in zip(
        lab.vehicles, places.tolist(), session.telemetry["voltage"], strict=True
    ):
        cells = max(math.ceil(volts / 4.3), 1)
        base = (
            "crazyflie"
            if own.address.firmware == "crazyflie"
            else "hummingbird"
            if cells < 4
            else "x500"
        )
        model: dict[str, Any] = {
            "base": base,
            "battery_cells": cells,
            "standing_height": max(z - floor, 0.0),
        }
        vehicles.append({"name": own.name, "model": model, "start": [x, y, floor]})
        say(f"No mission names the airframe of {own.name}, so it is taken for a {base}.")
    low, high = places.min(axis=0) - ROOM, places.max(axis=0) + ROOM
    around: dict[str, Any] = {"min": [*low[:2].tolist(), floor], "max": high.tolist()}
    arena = lab.arena.model_dump(mode="json") if lab.arena else around
    return load_given({"vehicles": vehicles, "arena": arena, "task": {"kind": "script"}})


def fly_hop(
    lab: Path, given: Mission | None, px4_changes: Px4Changes, confirmed: bool, as_json: bool
) -> int:
    if given is None:
        with checked_lab(lab, None, sys.stderr) as session:
            given = mission_seen(session)
    mission = as_flown(given).model_copy(update={"rovers": ()})
    options = Options(lab=lab, confirmed=confirmed)
    with ExitStack() as listening:
        with (
            checked_lab(lab, mission, sys.stderr, px4_changes=px4_changes) as session,
            prepared(NAME, mission, options, True, real(mission, session)) as (flight, _),
        ):
            if not flight.plan.tests_launch:
                raise Refusal(f"{lab}: a hop needs a tracker that is good to 4 mm, to compare with")
            ask_to_arm(mission, options)
            folder, everyone = run_folder(NAME, None), list(range(len(mission.vehicles)))
            flight.executor.give(Order("take_off", everyone, queued=True, hops=True, settle=HOVER))
            listening.enter_context(flight.operator.listening())
            summary = flight.run(folder / outputs.LOG)
            latency = session.tracker.latency if isinstance(session.tracker, MocapTracker) else None
        for name, score in summary["vehicles"].items():
            if "learned" in score:
                values = px4_changes.after_hop(name, score["learned"]["thrust"], latency)
                score["advice"] += [
                    f"set PX4's {key} to {value:g}" for key, value in values.items()
                ]
        save_results(folder, summary)
    return conclude(NAME, summary, folder, bool(flight.operator.faults), as_json)
