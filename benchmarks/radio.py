"""Crazyflies on a stand-in Crazyradio.

python -m benchmarks.radio [swaps] [fades] [wall]: the first two are in simulated time.
"""

import io
import math
import multiprocessing
import os
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from benchmarks.common import TYPICAL, mission_with, print_machine, print_table
from benchmarks.emulated import emulated
from benchmarks.simulated_time import simulate_time
from flight.records import Event, Fault, Rows
from missions.files.mission import Mission
from missions.flying import backends
from missions.flying.compilation import compile_for
from missions.flying.runner import Flight
from missions.lab.emulated import emulated_lab
from missions.lab.preflight import checked_lab
from sim.emulator import Emulator
from sim.standins.air import DongleSettings

FAULTS = {str(fault.name).lower() for fault in Fault}
FALL = 1.0  # m/s on reaching the floor


class Flown(NamedTuple):
    summary: dict[str, Any]
    check: str
    incidents: list[str]  # judged on the true state
    bodies: Rows | None = None  # the true state at the end
    locked: tuple[bool, ...] = ()

    def events(self, name: str) -> list[str]:
        events = self.summary["events"]
        return [f"{e['kind']} {e['detail']}" for e in events if e["vehicle"] == name]

    @property
    def faults(self) -> dict[str, int]:
        return dict(Counter(e["kind"] for e in self.summary["events"] if e["kind"] in FAULTS))


def _fly(mission: Mission, lab: Path) -> tuple[dict[str, Any], str]:
    with checked_lab(lab, mission, check := io.StringIO()) as session:
        flight = Flight(mission, backend=backends.real(mission, session))
        flight.rehearse()
        return flight.run(), check.getvalue()


def on_the_wall_clock(mission: Mission, radio: str, seed: int) -> Flown:
    with (
        tempfile.TemporaryDirectory() as folder,
        emulated(mission, Path(folder), "--radio", radio, "--seed", str(seed)) as emulator,
    ):
        flown = _fly(mission, Path(folder, "lab.yaml"))
        emulator.terminate()
        return Flown(*flown, emulator.communicate()[0].splitlines()[1:])


def fly_in_simulated_time(
    mission: Mission,
    radio: str,
    seed: int,
    usb_errors: float = 0.0,
    deck: str | None = None,
    on_step: Callable[[Emulator], None] = lambda emulator: None,
) -> Flown:
    """It uses its process up, so call it through `in_own_process`."""
    dongle, incidents = DongleSettings(radio, usb_errors, mission.sim.link.loss), []
    emulator = Emulator(
        mission.vehicles, mission.room(), mission.sim, seed, not deck, dongle=dongle, deck=deck
    )

    def on_event(event: Event) -> None:
        incidents.append(f"{event.vehicle}: {event.kind} {event.detail}")

    simulate_time(emulator)
    served = (threading.Event(), on_event, lambda: on_step(emulator))
    threading.Thread(target=emulator.serve, args=served).start()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"], lab = folder, Path(folder, "lab.yaml")
        lab.write_text(yaml.safe_dump(emulated_lab(mission, emulator, not deck)))
        flown = _fly(mission, lab)
    locked = tuple(vehicle.locked for vehicle in emulator.vehicles)
    return Flown(*flown, incidents, emulator.simulator.bodies, locked)


def in_own_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def ring(count: int) -> Mission:
    """As the built-in `swap`, steered at 20 Hz."""
    places = [2.5 * np.exp(2j * math.pi * index / count) for index in range(count)]
    team = [
        {"name": f"v{index}", "start": [at.real, at.imag, 0], "goal": [-at.real, -at.imag, 1.2]}
        for index, at in enumerate(places)
    ]
    return mission_with("swap", rate=20, vehicles=team)


def lanes(count: int, seed: int, rate: float = 20) -> Mission:
    """Each climbs to 1.2 m and flies 3 m, and its link fades once, at any time in that."""
    rng = np.random.default_rng(seed)
    team = [
        {"name": f"v{index}", "start": [-1.5, 2.0 * index, 0], "goal": [1.5, 2.0 * index, 1.2]}
        for index in range(count)
    ]
    times, lengths = rng.uniform(0.5, 6, count), rng.uniform(0.1, 1.5, count)
    faults = [
        {"kind": "link_loss", "vehicle": each["name"], "at": at, "duration": length}
        for each, at, length in zip(team, times, lengths, strict=True)
    ]
    return mission_with(
        "goto",
        rate=rate,
        arena={"min": [-5, -3, 0], "max": [5, 2 * count + 1, 3]},
        vehicles=team,
        task={"kind": "goto", "settle": 3},
        sim=TYPICAL | {"disturbance": {"std": 0.2}, "faults": faults},
    )


def swaps(fly: Callable[[Mission, str, int], Flown], seeds: range) -> None:
    rows = []
    for radio, count in (("2.0", 6), ("inline", 15)):
        for seed in seeds:
            flown = fly(ring(count), radio, seed)
            outcome = flown.summary["reason"] or "succeeded"
            rows.append([radio, count, seed, outcome, flown.faults, flown.incidents])
    print_table(["Radio", "Vehicles", "Seed", "Outcome", "Faults", "True incidents"], rows)


def fades(seeds: range) -> None:
    rows = []
    for radio, count, rate in (("2.0", 2, 50), ("2.0", 6, 20), ("pa", 4, 50), ("inline", 15, 20)):
        speeds, named, incidents = [], 0, []
        for seed in seeds:
            mission = lanes(count, seed, rate)
            flown = in_own_process(fly_in_simulated_time, mission, radio, seed)
            speeds += flown.bodies["touchdown_speed"].tolist()
            named += sum("link" in " ".join(flown.events(name)) for name in mission.names)
            incidents += flown.incidents
        falls = sum(speed > FALL for speed in speeds)
        rows.append([radio, count, len(speeds), named, falls, f"{max(speeds):.2f}", incidents])
    heading = [
        "Radio",
        "Vehicles",
        "Fades",
        "Link named",
        "Falls",
        "Worst m/s",
        "True incidents",
    ]
    print_table(heading, rows)


def main(parts: list[str]) -> None:
    print_machine()
    compile_for(ring(6), lab=True)
    if "swaps" in parts:
        swaps(lambda *case: in_own_process(fly_in_simulated_time, *case), range(400, 405))
    if "fades" in parts:
        fades(range(400, 402))
    if "wall" in parts:
        swaps(on_the_wall_clock, range(400, 401))


if __name__ == "__main__":
    main(sys.argv[1:] or ["swaps", "fades", "wall"])
