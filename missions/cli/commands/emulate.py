"""`volary emulate`."""

import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from flight.errors import Refusal
from flight.records import Event
from missions.common.console import progress
from missions.flying.compilation import compile_for
from missions.flying.script.files import mission_of
from missions.lab.autopilots import Autopilots, write_parameters
from missions.lab.emulated import remove_old_lab, write_emulated_lab
from missions.lab.settings import NO_POLES
from missions.lab.truth import TruthWriter
from missions.results.outputs import create_file, refuse_existing
from sim.autopilot.bridge import AutopilotLostError
from sim.emulator import Emulator

TOO_LATE = 0.05  # s behind the wall clock, from which a flight shows it


def emulate(
    name: str,
    changes: Sequence[str],
    seed: int,
    tracker: bool,
    autopilots: Autopilots,
    lab: Path,
    truth: Path | None,
) -> int:
    mission = mission_of(name, list(changes))
    if len(mission.vehicles) > 250:
        raise Refusal(f"{name}: a lab holds at most 250 vehicles")
    if any(vehicle.pole for vehicle in mission.vehicles):
        raise Refusal(f"{name}: {NO_POLES}")
    refuse_existing(truth)
    wires = autopilots.open(mission.vehicles)
    remove_old_lab(lab)
    compile_for(mission, flown=False)
    with progress("Preparing"):
        emulator = Emulator(
            mission.vehicles, mission.room(), mission.sim, seed, tracker, mission.rovers, wires
        )
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    names = [vehicle.name for vehicle in mission.vehicles]
    if wires:
        print(write_parameters(lab, names, emulator.bridges, tracker), flush=True)
        emulator.await_autopilots(stop, autopilots.wait)
        if stop.is_set():
            return 0
    with ExitStack() as stack:
        stream = stack.enter_context(create_file(truth)) if truth else None
        writer = TruthWriter(stream, names, emulator.simulator) if stream else None
        write_emulated_lab(lab, mission, emulator, tracker)
        print(f"Serving {lab} on loopback until Ctrl-C. Fly it with: volary fly {name} --lab {lab}")
        if any(fault.kind.startswith("behaviour_") for fault in mission.sim.faults):
            print("Faults of the behaviour are not injected, since it does not run here.")
        sys.stdout.flush()
        return _serve(emulator, stop, writer)


def _serve(emulator: Emulator, stop: threading.Event, truth: TruthWriter | None) -> int:
    incidents = []

    def report(line: str) -> None:
        incidents.append(line)
        with suppress(OSError):
            print(line, flush=True)

    def on_event(event: Event) -> None:
        report(f"{event.vehicle}: {event.kind} {event.detail}")

    try:
        emulator.serve(stop, on_event, truth.write if truth else lambda: None)
    except AutopilotLostError as error:
        if not stop.is_set():  # one Ctrl-C may end both
            report(f"Stopped, since {error}")
    if emulator.bridges and emulator.most_behind > TOO_LATE:
        late = f"{1e3 * emulator.most_behind:.0f} ms"
        with suppress(OSError):
            print(f"The physics fell up to {late} behind the clock, and the tracker with it.")
    return 1 if incidents else 0
