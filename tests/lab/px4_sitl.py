"""Runs the user's build of PX4 SITL on the emulator's physics, afresh for each flight."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.common import VOLARY
from missions.lab.autopilots import SCRIPT, SITL_AIRFRAME
from tests.lab.harness import wait_for


@contextmanager
def _running(command, log, **options):
    with log.open("w") as out:
        process = subprocess.Popen(command, stdout=out, stderr=out, cwd=log.parent, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(3)
        except subprocess.TimeoutExpired:  # with no samples, SITL's clock stands still
            process.kill()
            process.wait()


@contextmanager
def px4_on_our_physics(build: Path, mission, folder: Path, *flags):
    """Yields the lab file. The emulator must have seen no incident by the end."""
    (folder / "mission.yaml").write_text(mission.model_dump_json())
    lab, log = folder / "lab.yaml", folder / "emulator.log"
    emulate = [VOLARY, "emulate", "mission.yaml", "--autopilot", "px4", "--write-lab", lab, *flags]
    with ExitStack() as stack:
        emulator = stack.enter_context(_running([*emulate, "--write-truth", "truth.csv"], log))
        wait_for(lambda: emulator.poll() is not None or "Waiting" in log.read_text())
        autopilots = []
        for index, name in enumerate(mission.names):
            own = folder / "lab.yaml.px4" / name
            assert (own / SCRIPT).exists(), log.read_text()
            path = f"{own}{os.pathsep}{os.environ['PATH']}"
            env = os.environ | {"PATH": path, "PX4_SYS_AUTOSTART": str(SITL_AIRFRAME)}
            command = [build / "bin/px4", "-d", "-i", str(index), "-w", own, build / "etc"]
            autopilots.append(stack.enter_context(_running(command, own / "px4.log", env=env)))
        wait_for(lambda: emulator.poll() is not None or lab.exists())
        assert lab.exists(), log.read_text()
        yield lab
        for process in (emulator, *autopilots):  # together, since SITL spins once it is alone
            process.terminate()
        assert emulator.wait(60) == 0, log.read_text()
    print(*log.read_text().partition("Fly it with")[2].splitlines()[1:], sep="\n")


def true_positions(folder: Path, since: float, until: float):
    """Of the only vehicle, between two Unix times."""
    lines = (folder / "truth.csv").read_text().splitlines()[1:-1]
    rows = np.loadtxt(lines, delimiter=",", usecols=(0, 2, 3, 4))
    return rows[(since <= rows[:, 0]) & (rows[:, 0] <= until), 1:]
