"""Scripts through the emulator and the real drivers."""

import json
import math
import subprocess

import numpy as np
import pytest

from benchmarks.emulated import open_emulator
from missions import fly
from sim.standins.rotations import heading_of
from tests.helpers import ROOT, VOLARY, goto, vehicle, volary
from tests.lab.harness import needs_motioncapture, read_flight, wait_for, yaw_errors

pytestmark = pytest.mark.realtime

# Between two orders it keeps Python's lock for over a second, which no thread could tick through.
HOG = "import ctypes; ctypes.PyDLL(None).usleep(1_200_000)"
FLAGS = ("--yes", "--json", "--set", "task={kind: script, speed: 1.5, tolerance: 0.1}")  # quicker


def test_the_rendezvous_flies_in_the_emulated_lab_among_namesakes_of_our_packages(tmp_path):
    needs_motioncapture()
    script = (ROOT / "examples/rendezvous.py").read_text()
    slow = script.replace("    team.wait()", f"    {HOG}\n    team.wait()")
    assert slow != script
    (tmp_path / "meet.py").write_text(slow)
    (tmp_path / "missions").mkdir()
    for name in ("sim.py", "flight.py", "drivers.py", "yaml.py", "missions/__init__.py"):
        (tmp_path / name).write_text("raise RuntimeError('the user\\'s own file was imported')\n")
    command = [VOLARY, "emulate", "meet.py", "--write-lab", "lab.yaml"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as emulator:
        try:
            wait_for(lambda: emulator.poll() is not None or (tmp_path / "lab.yaml").exists())
            result = volary("fly", "meet.py", "--lab", "lab.yaml", *FLAGS, cwd=tmp_path)
        finally:
            emulator.terminate()
    assert (result.returncode, emulator.returncode) == (0, 0), result.stdout + result.stderr
    summary = json.loads(result.stdout)
    assert summary["judged_on"] == "estimates"
    assert 0.3 < summary["min_separation"] < 0.6


def test_each_kind_of_vehicle_takes_off_again_and_turns_while_others_are_parked(tmp_path):
    needs_motioncapture()
    fleet = [
        vehicle("a", "crazyflie", (-2, 0), (-2, 0, 1)),
        vehicle("b", "crazyflie-brushless", (0, 0), (0, 0, 1)),
        vehicle("c", "hummingbird", (2, 0), (2, 0, 1)),
    ]
    incidents, lab, out = [], tmp_path / "lab.yaml", tmp_path / "run"
    with (
        open_emulator(goto(*fleet), tmp_path, on_event=incidents.append) as emulator,
        fly({"vehicles": fleet}, lab=lab, yes=True, out=out) as team,
    ):
        _, brushless, px4 = emulator.vehicles
        for names, yaw in (("abc", 2.0), ("ab", -2.5), ("ac", None)):  # the second turn passes pi
            group = team[tuple(names)]
            group.take_off()
            assert (brushless.armed, px4.flight.armed) == ("b" in names, "c" in names)
            if yaw:
                group.turn_to(yaw)
                for attitude in emulator.simulator.bodies["attitude"][: len(names)]:
                    assert abs(math.remainder(heading_of(attitude) - yaw, math.tau)) < 0.25
            group.land()
    assert incidents == []
    assert not [event for event in team.summary["events"] if event["kind"] == "takeover"]
    flight = read_flight(out)
    for index in range(3):
        assert np.abs(yaw_errors(flight, index)).mean() < 0.35  # 0.6 with no feed-forward
