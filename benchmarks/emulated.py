"""An emulated lab, served by the real command or by a thread of this process."""

import subprocess
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

from benchmarks.common import VOLARY
from flight.records import Event
from missions.files.mission import Mission
from missions.lab.emulated import emulated_lab
from sim.emulator import Emulator


@contextmanager
def emulated(mission: Mission, folder: Path, *flags: str) -> Iterator[subprocess.Popen[str]]:
    """Write `mission.yaml` and `lab.yaml` in the folder, and yield the emulator's process."""
    (folder / "mission.yaml").write_text(mission.model_dump_json())
    command = [VOLARY, "emulate", "mission.yaml", "--write-lab", "lab.yaml", *flags]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            while not (folder / "lab.yaml").exists():
                if process.poll() is not None:
                    raise RuntimeError("the emulator did not start")
                time.sleep(0.05)
            yield process
        finally:
            process.terminate()


@contextmanager
def open_emulator(
    mission: Mission,
    folder: Path,
    tracker: bool = True,
    on_event: Callable[[Event], None] = lambda event: None,
    mocap: str = "vicon",
    single: Collection[str] = (),
) -> Iterator[Emulator]:
    """As `emulated`, but in this process, so that its true state and stand-ins are at hand."""
    scene = (mission.vehicles, mission.room(), mission.sim)
    emulator = Emulator(*scene, 0, tracker, mission.rovers, mocap=mocap, single=single)
    (folder / "lab.yaml").write_text(yaml.safe_dump(emulated_lab(mission, emulator, tracker)))
    (folder / "mission.yaml").write_text(mission.model_dump_json())
    stop = threading.Event()
    thread = threading.Thread(target=emulator.serve, args=(stop, on_event))
    thread.start()
    try:
        yield emulator
    finally:
        stop.set()
        thread.join()
