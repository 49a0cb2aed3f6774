"""The examples, and scripts under `volary fly`."""

import json
import runpy
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from flight.errors import Refusal
from missions.cli import app
from missions.flying.script.files import mission_of
from tests.helpers import ROOT

EXAMPLES = ROOT / "examples"
OPENING = (
    'from missions import fly\nwith fly({"vehicles": [{"name": "a", "start": [0, 0, 0]}]}) as a:\n'
)


@pytest.fixture
def volary_fly(tmp_path, monkeypatch):
    """In this process, and without the report, which takes longer than the flight."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("missions.flying.launch.write_report", lambda log, out: None)

    def run(text, *flags):
        (tmp_path / "script.py").write_text(text)
        return CliRunner().invoke(app, ["fly", "script.py", *flags], catch_exceptions=False)

    return run


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_every_example_is_run_here():
    source = (ROOT / "tests/missions/test_script_files.py").read_text()
    assert all(f'example("{path.stem}")' in source for path in EXAMPLES.glob("*.py"))


def test_first_flight():
    assert example("first_flight")["drone"].state.position == pytest.approx([1, 0, 0], abs=0.1)


def test_three_drones_meet_and_split_up_in_twenty_lines():
    assert len((EXAMPLES / "rendezvous.py").read_text().splitlines()) <= 20
    team = example("rendezvous")["team"]
    assert 0.3 < team.summary["min_separation"] < 0.6
    assert team["a"].state.position == pytest.approx([-1.5, -1, 0], abs=0.1)
    assert team["c"].state.position == pytest.approx([0, 1.5, 0], abs=0.1)


def test_a_load_is_placed_and_fetched():
    load = example("pick_and_place")["drone"].state.load_position
    assert load == pytest.approx([-1, 1, 0], abs=0.03)


def test_cargo_comes_over_the_rover():
    assert example("cargo_to_rover")["offset"][:2] == pytest.approx([0, 0], abs=0.05)


def test_the_object_passes_through_the_place_and_hits_nothing():
    drone = example("avoid_object")["drone"]
    assert drone.tracked["wand"].position[0] > 1
    assert drone.summary["collisions"] == 0


def test_the_custom_controller_closes_its_circle():
    drone = example("custom_controller")["drone"]
    assert drone.summary["task_time"] > 6.28
    assert drone.state.position[0] == pytest.approx(0.5, abs=0.1)


def test_the_tests_in_the_loop_pass():
    tests = [test for name, test in example("test_in_the_loop").items() if name.startswith("test_")]
    assert [test() for test in tests] == [None, None]


def test_the_command_line_reaches_the_script_and_its_prints_stay_out_of_the_json(
    volary_fly, tmp_path
):
    script = OPENING + "    a.take_off()\n    print('at', round(a.state.position[0]))\n"
    flags = ("--json", "--seed", "7", "--out", "run", "--set", "vehicles.a.start=[2, 0, 0]")
    result = volary_fly(script, *flags)
    assert (result.exit_code, "at 2" in result.stderr) == (0, True)
    assert json.loads(result.stdout) == json.loads((tmp_path / "run/summary.json").read_text())
    assert json.loads(result.stdout)["seed"] == 7
    assert mission_of("script.py", ["rate=100"]).rate == 100  # as `emulate` and `check` read it
    with pytest.raises(Refusal, match="from an earlier run"):
        volary_fly(script, *flags)


@pytest.mark.parametrize(
    ("ending", "status", "said"),
    [
        ("    1 / 0\n", 1, "script.py:4: ZeroDivisionError"),
        ("    a.go_to([9, 9, 9])\n", 1, "script.py:4: go_to: vehicles.a.goal: outside"),
        ("assert False\n", 1, "script.py:4: AssertionError"),
        ("fly('goto')\n", 1, "one flight"),
        ("    raise SystemExit(0)\n", 0, ""),
    ],
)
def test_the_exit_status_after_take_off(volary_fly, ending, status, said):
    result = volary_fly(OPENING + "    a.take_off()\n" + ending)
    assert (result.exit_code, said in result.stderr) == (status, True), result.stderr
    assert "touched down" in result.stdout


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("def broken(:\n", "SyntaxError"),
        ("print('hello')\n", "never calls volary.fly"),
        (OPENING.replace('"a"', '"=1+1"') + "    pass\n", r"script.py:2: .*vehicles\[0\].name"),
        (OPENING + "    a.go_to([0, 0, 1])\n", "script.py:3: go_to: vehicle a is on the floor"),
        ("import missions\nmissions.fly('goto', lab='lab.yaml', yes=True)\n", "only --lab"),
    ],
)
def test_what_goes_wrong_before_arming_is_a_refusal(volary_fly, script, cause):
    with pytest.raises(Refusal, match=cause):
        volary_fly(script)


def test_a_vehicle_that_is_unfit_to_arm_is_a_refusal(volary_fly):
    with pytest.raises(Refusal, match="not fit to arm: vehicle a: low_battery"):
        volary_fly(OPENING + "    a.take_off()\n", "--set", "sim.battery=0.01")


def test_a_script_imports_from_a_plain_folder_with_a_name_of_ours(volary_fly, tmp_path):
    (tmp_path / "sim").mkdir()
    (tmp_path / "sim" / "heights.py").write_text("HEIGHT = 0.8\n")
    assert volary_fly("from sim.heights import HEIGHT\n" + OPENING + "    pass\n").exit_code == 0


def test_plain_python_names_the_module_that_hides_ours(tmp_path):
    (tmp_path / "missions").mkdir()  # a folder of files hides nothing
    (tmp_path / "sim.py").touch()
    command = [sys.executable, "-c", "from missions import fly"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "sim.py hides Volary's package sim" in said


def test_a_script_imports_its_neighbours_even_by_names_of_ours(volary_fly, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "my_heights", raising=False)
    (tmp_path / "sim.py").write_text("HEIGHT = 0.8\n")
    (tmp_path / "my_heights.py").write_text("from sim import HEIGHT\n")
    script = "import sim, my_heights\nassert sim.HEIGHT == my_heights.HEIGHT == 0.8\n"
    assert volary_fly(script + OPENING + "    pass\n").exit_code == 0
    assert not hasattr(sys.modules["sim"], "HEIGHT")
