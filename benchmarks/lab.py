"""Real time through the drivers, against the emulator: python -m benchmarks.lab"""

import io
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import VOLARY, mission_with, print_machine, print_table
from benchmarks.emulated import emulated
from flight.clock import WallClock
from flight.log.reader import LogReader
from flight.priority import real_time_priority
from flight.protocols import Link
from flight.records import Phase, Rows, Tick
from missions.files.loading import load_mission
from missions.files.mission import Mission
from missions.flying import backends
from missions.flying.runner import Flight
from missions.lab.preflight import checked_lab

RATE = 100  # Hz
SECONDS = 20
MODELS = ("crazyflie", "crazyflie-brushless", "hummingbird", "x500")
CORNERS = np.array([(-1.5, -1.5), (1.5, -1.5), (1.5, 1.5), (-1.5, 1.5)])


def figures(seconds: list[float]) -> list[str]:
    return [f"{1e3 * figure:.2f}" for figure in np.percentile(seconds, [50, 99, 100])]


class TimedLink:
    """A tick begins by reading the link, and its setpoints are handed over by `send`."""

    def __init__(self, link: Link) -> None:
        self._link, self._began, self._took = link, 0.0, 0.0
        self.arm = link.arm
        self.latency: list[float] = []
        self.lateness: list[float] = []

    def telemetry(self, now: float) -> Rows:
        self._began = time.perf_counter()
        return self._link.telemetry(now)

    def send(self, now: float, setpoints: Rows, poses: Rows) -> None:
        self._link.send(now, setpoints, poses)
        self._took = time.perf_counter() - self._began

    def observe(self, tick: Tick) -> None:
        if (tick.decisions["phase"] == Phase.TASK).all():
            self.latency.append(self._took)
            self.lateness.append(float(tick.timing["late_seconds"][0]))


def empty_loop() -> list[float]:
    clock = WallClock()
    with real_time_priority():
        return [clock.wait_until(step / RATE) - step / RATE for step in range(RATE * SECONDS)]


def latency(folder: Path) -> Iterator[list[str]]:
    team = [
        {"name": f"v{index}", "model": model, "start": [*at, 0], "goal": [-at[1], at[0], 1]}
        for index, (model, at) in enumerate(zip(MODELS, CORNERS, strict=True))
    ]
    mission = mission_with(
        "goto", rate=RATE, vehicles=team, task={"kind": "goto", "settle": SECONDS}
    )
    with emulated(mission, folder), checked_lab(folder / "lab.yaml", mission, io.StringIO()) as lab:
        beside = empty_loop()
        link = TimedLink(lab.link)
        backend = backends.real(mission, lab)
        backend = replace(backend, lab=replace(backend.lab, link=link))
        flight = Flight(mission, backend=backend)
        flight.rehearse()
        summary = flight.run(folder / "flight.mcap", [link])
    yield ["Pose read to setpoints handed over", *figures(link.latency)]
    yield ["Wake-up lateness", *figures(link.lateness)]
    yield ["Wake-up lateness of an empty loop, with the lab running", *figures(beside)]
    print({key: summary[key] for key in ("success", "missed_deadlines", "real_time_priority")})


def cargo(mission: Mission, seed: int, folder: Path) -> str:
    with (
        emulated(mission, folder, "--seed", str(seed)),
        checked_lab(folder / "lab.yaml", mission, io.StringIO()) as lab,
    ):
        flight = Flight(mission, backend=backends.real(mission, lab))
        flight.rehearse()
        summary = flight.run()
    return f"{100 * summary['vehicles']['a']['goal_error']:.1f}" + "!" * (not summary["success"])


def lost_to_a_kill(folder: Path, after: float) -> float:
    """Seconds of flight that a log lacks after kill -9."""
    command = [VOLARY, "fly", "cargo", "--realtime", "--out", str(folder)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not (folder / "flight.mcap").exists():  # it is created just before time 0
            time.sleep(0.001)
        time.sleep(after)
        process.kill()
    return after - max(tick.t for tick in LogReader(folder / "flight.mcap").ticks())


def main() -> None:
    print_machine()
    with tempfile.TemporaryDirectory() as root:

        def folder() -> Path:
            return Path(tempfile.mkdtemp(dir=root))

        print_table(["At 100 Hz (ms)", "Median", "99th", "Worst"], list(latency(folder())))
        small = [
            "vehicles.a.model=crazyflie-brushless",
            "vehicles.a.load={mass: 0.005, cable: 0.5}",
        ]
        rows = []
        for name, changes in (("MAVLink", []), ("CRTP", small)):
            mission = load_mission("cargo", ["sim.disturbance.mean=1", *changes])
            rows.append([name, ", ".join(cargo(mission, seed, folder()) for seed in (1, 2, 3))])
        print_table(["Cargo at N(1, 0.5) through", "Error in three flights (cm)"], rows)
        lost = max(lost_to_a_kill(folder(), 3 + 0.37 * trial) for trial in range(5))
        print(f"Most of a log lost to kill -9, in five: {lost:.2f} s")


if __name__ == "__main__":
    main()
