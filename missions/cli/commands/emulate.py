"""volary emulate"""

import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from flight.errors import Refusal
from flight.records import Event
from missions.common.console import progress
from missions.flying.script.files import mission_of
from missions.lab.emulated import emulated_lab
from missions.lab.settings import NO_POLES
from missions.results.outputs import replace_text
from sim.emulator import Emulator

EMULATED = "# Written by `volary emulate`, and valid while it runs.\n"


def emulate(name: str, changes: Sequence[str], seed: int, path: Path, tracker: bool) -> int:
    mission = mission_of(name, changes)
    if len(mission.vehicles) > 250:
        raise Refusal(f"{name}: a lab holds at most 250 vehicles")
    if any(vehicle.pole for vehicle in mission.vehicles):
        raise Refusal(f"{name}: {NO_POLES}")
    _remove_old_lab(path)
    with progress("Preparing (the first run compiles for about ten seconds)"):
        emulator = Emulator(
            mission.vehicles, mission.room(), mission.sim, seed, tracker, mission.rovers
        )
    stop, incidents = threading.Event(), []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    _write_lab(path, emulated_lab(mission, emulator, tracker))
    print(f"Serving {path} on loopback until Ctrl-C. Fly it with: volary fly {name} --lab {path}")
    if any(fault.kind.startswith("behaviour_") for fault in mission.sim.faults):
        print("Faults of the behaviour are not injected, since it does not run here.")
    sys.stdout.flush()

    def report(event: Event) -> None:
        incidents.append(event)
        with suppress(OSError):
            print(f"{event.vehicle}: {event.kind} {event.detail}", flush=True)

    emulator.serve(stop, report)
    return 1 if incidents else 0


def _remove_old_lab(path: Path) -> None:
    """Whoever waits for the file must not find the last emulator's."""
    try:
        if path.exists():
            with path.open("rb") as stream:
                if stream.readline(200) not in (EMULATED.encode(), b""):
                    raise Refusal(f"{path}: no emulator wrote this file, so it is not overwritten")
            path.unlink()
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}") from error


def _write_lab(path: Path, lab: dict[str, Any]) -> None:
    text = EMULATED + yaml.safe_dump(lab, sort_keys=False, default_flow_style=None)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_text(path, text)
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}") from error
