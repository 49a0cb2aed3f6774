"""The commands. Each is run at least once in a process of its own, as a user runs it."""

import base64
import csv
import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from missions import simulate
from missions.files.catalogue import built_in_missions
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.results.flight_log import FlightLog
from missions.results.report import series
from tests.helpers import volary, volary_in_process


def exported(*arguments):
    return list(csv.DictReader(io.StringIO(volary_in_process("export", *arguments).stdout)))


def test_fly_prints_only_the_summary_and_leaves_three_files(cargo_run):
    folder, result = cargo_run
    summary = json.loads(result.stdout)
    assert result.returncode == 0
    assert {path.name for path in folder.iterdir()} == {
        "flight.mcap",
        "summary.json",
        "report.html",
    }
    assert summary == json.loads((folder / "summary.json").read_text())
    assert (summary["success"], summary["collisions"], summary["min_separation"]) == (True, 0, None)
    assert 0 < summary["tick_ms"]["p50"] <= summary["tick_ms"]["p99"] <= summary["tick_ms"]["max"]


def test_python_and_the_command_fly_a_seed_alike(cargo_run):
    assert simulate("cargo", seed=3)["vehicles"] == json.loads(cargo_run[1].stdout)["vehicles"]


def test_export_bears_out_the_summary(cargo_run):
    folder, result = cargo_run
    truth, estimate = exported(folder / "flight.mcap", "--truth"), exported(folder)
    assert ",".join(truth[0]) == "t,name,phase,x,y,z,vx,vy,vz,load_x,load_y,load_z"
    assert list(dict.fromkeys(row["phase"] for row in truth)) == [
        "ground",
        "takeoff",
        "task",
        "land",
    ]
    true, estimated = (
        np.array([[float(row[axis]) for axis in "xyz"] for row in rows if row["phase"] == "task"])
        for rows in (truth, estimate)
    )
    error = np.linalg.norm(true[-50:].mean(axis=0) - (0.5, 0.5, 1.2))
    assert error == pytest.approx(
        json.loads(result.stdout)["vehicles"]["a"]["goal_error"], abs=1e-5
    )
    assert error < 0.05
    assert 0 < np.abs(true - estimated).max() < 0.01


def test_replaying_a_log_gives_its_estimates_exactly(cargo_run):
    result = json.loads(volary("replay", cargo_run[0] / "flight.mcap", "--json").stdout)
    assert result["difference_from_log"] == 0
    cable = 0.62 * json.loads(cargo_run[1].stdout)["imperfections"]["a"]["cable"]
    assert result["vehicles"]["a"]["cable"] == pytest.approx(cable, abs=0.005)


def test_the_report_is_self_contained_and_shows_every_plot(cargo_run):
    page = (cargo_run[0] / "report.html").read_text(encoding="utf-8")
    (source,) = re.findall(r'(?:src|href)="([^"]*)"', page)
    picture = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")).decode()
    for title in ("Path from above", "Error from", "Swing", "Wind and model", "Tick time"):
        assert title in picture
    assert "task_done" in page


def test_a_long_log_is_thinned_evenly_and_keeps_its_slowest_tick(cargo_run, monkeypatch):
    monkeypatch.setattr(series, "MAX_SAMPLES", 100)
    thinned = series.read_series(FlightLog(cargo_run[0]), lambda share: None)
    assert 50 <= len(thinned.t) <= 100
    assert np.diff(thinned.t) == pytest.approx(0.16)
    slowest = json.loads(cargo_run[1].stdout)["tick_ms"]["max"]
    assert thinned.tick_ms.max() == pytest.approx(slowest, abs=1e-3)


def test_text_from_user_code_stays_text_in_the_report(tmp_path):
    class Failing:
        def command(self, situation):
            if situation.active.any():
                raise ValueError("<script>alert(1)</script>")

    Flight(load_mission("goto"), behaviour=Failing()).run(tmp_path / "flight.mcap")
    volary_in_process("report", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page


def test_nothing_is_overwritten(tmp_path):
    assert volary_in_process("fly", "goto", cwd=tmp_path).returncode == 0
    (folder,) = (tmp_path / "runs").iterdir()
    before = {path: path.read_bytes() for path in folder.iterdir()}
    again = volary_in_process("fly", "goto", "--out", folder)
    assert (again.returncode, again.stdout) == (2, "")
    assert "earlier run" in again.stderr
    assert volary_in_process("report", folder).stdout.strip() == str(folder / "report-2.html")
    assert volary_in_process("report", folder, "--out", folder / "summary.json").returncode == 2
    assert volary_in_process("train", "cargo", "--out", folder / "summary.json").returncode == 2
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize(
    "arguments",
    [
        ("fly", "nowhere"),
        ("fly", "cargo", "--set", "vehicles.a.load.mass=5"),
        ("missions", "nowhere"),
        ("export", "nowhere.mcap"),
        ("report", __file__),
        ("replay", __file__),
        ("train", "goto"),
        ("campaign", "goto", "--sweep", "rate=50,5000"),
    ],
)
def test_a_refusal_is_one_line_with_status_2_and_leaves_nothing(arguments, tmp_path):
    result = volary(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert re.fullmatch(r"error: .+\n", result.stderr)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("at", "status"), [(3, 1), (0, 2)])
def test_a_fault_gives_status_1_in_flight_and_2_before_arming(at, status, tmp_path):
    change = f"sim.faults=[{{kind: mocap_loss, at: {at}}}]"
    result = volary_in_process("fly", "goto", "--json", "--set", change, cwd=tmp_path)
    assert result.returncode == status
    assert "mocap_loss" in json.loads(result.stdout)["reason"]
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 1


@pytest.mark.parametrize("name", built_in_missions())
def test_each_built_in_mission_prints_as_the_same_mission(name, tmp_path):
    """test_wheel.py flies them."""
    assert name in volary_in_process("missions").stdout
    (tmp_path / "mine.yaml").write_text(volary_in_process("missions", name).stdout)
    assert load_mission(tmp_path / "mine.yaml") == load_mission(name)


def test_a_trained_policy_flies_its_own_load_and_is_refused_for_another(tmp_path):
    longer = "vehicles.a.load.cable=0.9"
    assert volary_in_process("train", "cargo", "--set", longer, cwd=tmp_path).returncode == 0
    weights = "task.weights=cargo-policy.json"
    assert (
        volary_in_process(
            "fly", "cargo", "--set", longer, "--set", weights, cwd=tmp_path
        ).returncode
        == 0
    )
    refused = volary_in_process("fly", "cargo", "--set", weights, cwd=tmp_path)
    assert "none fit vehicle a: trained for cable 0.9, and it has 0.62" in refused.stderr


def test_help_imports_nothing_heavy():
    code = "import sys, missions.cli; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
