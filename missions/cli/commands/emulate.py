"""`volary emulate`."""

import math
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from flight.errors import Refusal
from flight.records import Event
from missions.common.console import progress
from missions.files.mission import Mission
from missions.flying.compilation import compile_for
from missions.flying.script.files import mission_of
from missions.lab.autopilots import Autopilots, write_parameters
from missions.lab.emulated import remove_old_lab, write_emulated_lab
from missions.lab.settings import NO_POLES
from missions.lab.truth import TruthWriter
from missions.results.outputs import create_file, refuse_existing
from sim.autopilot.bridge import AutopilotLostError
from sim.emulator import TRACKERS, Emulator, load_body
from sim.standins import crazyflie_decks, crazyradio
from sim.standins.air import DongleSettings

TOO_LATE = 0.05  # s behind the wall clock, from which a flight shows it
REPEAT_AFTER = 5.0  # s


class Devices(NamedTuple):
    tracker: bool
    radio: str | None
    usb_errors: float
    deck: str | None
    mocap: str | None = None
    single_markers: bool = False
    hand: bool = False

    @property
    def kind(self) -> str:
        """Vicon's markers need a client that is seldom installed."""
        return self.mocap or ("optitrack" if self.single_markers else "vicon")

    def single(self, mission: Mission) -> list[str]:
        """PX4 needs a heading from the tracker, so it keeps its rigid body."""
        names = [each.name for each in mission.vehicles if each.model.firmware == "crazyflie"]
        names += [load_body(each.name) for each in mission.vehicles if each.has_second_body]
        return names if self.single_markers else []

    def check(self, mission: Mission) -> None:
        crazyflies = [vehicle.model.firmware == "crazyflie" for vehicle in mission.vehicles]
        for flag, given, known in (
            ("--radio", self.radio, crazyradio.MODELS),
            ("--deck", self.deck, crazyflie_decks.PARAMETERS),
            ("--mocap", self.mocap, TRACKERS),
        ):
            if given is not None and given not in known:
                raise Refusal(f"{flag}: {given!r} is unknown; use {', '.join(known)}")
        if self.usb_errors and not self.radio:
            raise Refusal("--usb-errors is for a stand-in radio; add --radio")
        if self.radio and not any(crazyflies):
            raise Refusal("--radio is for Crazyflies, and this mission has none")
        if self.radio and not (self.tracker or self.deck):
            raise Refusal("--radio with no tracker needs a --deck, as a real Crazyflie does")
        if self.deck and not all(crazyflies):
            raise Refusal("--deck is for Crazyflies, and this mission has another airframe")
        if not self.tracker and (self.mocap or self.single_markers or self.hand):
            raise Refusal("--mocap, --single-markers and --hand need the tracker")
        if self.single_markers and self.mocap == "vrpn":
            raise Refusal("--single-markers: VRPN gives no unlabelled markers")
        if self.single_markers and not self.single(mission):
            raise Refusal("--single-markers is for Crazyflies and loads, and this mission has none")
        if self.hand and mission.sim.physics != "native":
            raise Refusal("--hand needs `sim.physics: native`")


class LagWatch:
    """Says so as it happens, since a flight would take it for a faulty tracker and link."""

    def __init__(self) -> None:
        self._worst, self._said_at = 0.0, -math.inf

    def line(self, behind: float, now: float) -> str | None:
        self._worst = max(self._worst, behind)
        if self._worst <= TOO_LATE or now < self._said_at + REPEAT_AFTER:
            return None
        worst, self._worst, self._said_at = self._worst, 0.0, now
        return (
            f"The physics fell up to {1e3 * worst:.0f} ms behind the clock, and the tracker and"
            " links with it. Free this computer of other work, or emulate fewer vehicles."
        )


def emulate(
    name: str,
    changes: Sequence[str],
    seed: int,
    devices: Devices,
    autopilots: Autopilots,
    lab: Path,
    truth: Path | None,
) -> int:
    mission = mission_of(name, list(changes))
    if len(mission.vehicles) > 250:
        raise Refusal(f"{name}: a lab holds at most 250 vehicles")
    if any(vehicle.pole for vehicle in mission.vehicles):
        raise Refusal(f"{name}: {NO_POLES}")
    devices.check(mission)
    if devices.hand and autopilots.kind:
        raise Refusal("--hand is for stand-ins, and not for a real autopilot")
    tracker = devices.tracker
    errors = (devices.usb_errors, mission.sim.link.loss)
    dongle = DongleSettings(devices.radio, *errors) if devices.radio else None
    refuse_existing(truth)
    wires = autopilots.open(mission.vehicles)
    remove_old_lab(lab)
    compile_for(mission, flown=False)
    with progress("Preparing"):
        emulator = Emulator(
            *(mission.vehicles, mission.room(), mission.sim, seed, tracker, mission.rovers),
            *(wires, dongle, devices.deck, devices.kind, devices.single(mission)),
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
        if devices.hand:
            print("When `volary setup` asks for a lift, type that vehicle's name here.")
            threading.Thread(target=_lend_a_hand, args=(emulator, names), daemon=True).start()
        sys.stdout.flush()
        return _serve(emulator, stop, writer)


def _lend_a_hand(emulator: Emulator, names: Sequence[str]) -> None:
    rows = {name.lower(): index for index, name in enumerate(names)}
    # Unbuffered, since Python cannot exit while a thread holds the lock of sys.stdin.
    with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as typed:
        for line in typed:
            if (index := rows.get(line.decode(errors="replace").strip().lower())) is None:
                print(f"The vehicles are {', '.join(names)}.", flush=True)
            elif not emulator.lift(index):
                print(f"{names[index]} is not standing still on the floor.", flush=True)


def _serve(emulator: Emulator, stop: threading.Event, truth: TruthWriter | None) -> int:
    incidents, lag = [], LagWatch()

    def say(line: str | None) -> None:
        if line:
            with suppress(OSError):
                print(line, flush=True)

    def report(line: str) -> None:
        incidents.append(line)
        say(line)

    def on_event(event: Event) -> None:
        report(f"{event.vehicle}: {event.kind} {event.detail}")

    def on_step() -> None:
        say(lag.line(emulator.behind, time.perf_counter()))
        if truth:
            truth.write()

    try:
        emulator.serve(stop, on_event, on_step)
    except AutopilotLostError as error:
        if not stop.is_set():  # one Ctrl-C may end both
            report(f"Stopped, since {error}")
    say(lag.line(0.0, math.inf))
    return 1 if incidents else 0
