"""A script through `volary emulate` and `volary fly --lab`."""

import json
import subprocess
import time

import pytest

from tests.helpers import ROOT, VOLARY, volary
from tests.lab.harness import needs_motioncapture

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
            while emulator.poll() is None and not (tmp_path / "lab.yaml").exists():
                time.sleep(0.05)
            result = volary("fly", "meet.py", "--lab", "lab.yaml", *FLAGS, cwd=tmp_path)
        finally:
            emulator.terminate()
    assert (result.returncode, emulator.returncode) == (0, 0), result.stdout + result.stderr
    summary = json.loads(result.stdout)
    assert summary["judged_on"] == "estimates"
    assert 0.3 < summary["min_separation"] < 0.6
