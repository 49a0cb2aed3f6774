import json

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.identify import LOAD, PAIRS, cargo_error, fit_laden, fly_hidden, hidden_airframe
from flight.airframes import AIRFRAMES
from flight.errors import Refusal
from missions.cli import app
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.results.identify.airframe import identify, load_airframe
from missions.results.identify.sources import read_source
from planning.probe import REACH
from tests.helpers import Trace, goto, shared_data, vehicle

IDEAL = "sim.imperfections=none"  # so that the test's own flaws are the only ones
LADEN = ["vehicles.a.model=hummingbird", f"vehicles.a.load={LOAD}", "vehicles.a.goal=[0, 0, 1.3]"]
PAIR = [vehicle(name, "crazyflie", (x, 0), (x, 0, 1)) for name, x in (("a", -0.4), ("b", 0.4))]


def run(*arguments):
    return CliRunner().invoke(app, ["identify", *map(str, arguments)], catch_exceptions=False)


def test_a_hidden_airframe_is_recovered_and_carries_cargo(tmp_path):
    hidden, log, out = (
        hidden_airframe(np.random.default_rng(7)),
        tmp_path / "a.mcap",
        tmp_path / "a.yaml",
    )
    assert fly_hidden(load_mission("identify", [*LADEN, IDEAL]), hidden, 7, log)["success"]
    result = json.loads(run(log, "--out", out, "--json").stdout)
    fitted = load_airframe(str(out), "test")
    for lag in ("horizontal_lag", "vertical_lag"):
        expected = pytest.approx(dict(getattr(hidden, lag)), rel=0.15, abs=0.005)
        assert dict(getattr(fitted, lag)) == expected
    assert fitted.thrust_gain == pytest.approx(hidden.thrust_gain, abs=0.01)
    assert fitted.drag == pytest.approx(hidden.drag, abs=0.03)
    assert result["load"]["cable"] == pytest.approx(0.62, abs=0.002)
    assert result["load"]["mass_ratio"] == pytest.approx(0.045 / 0.5, abs=0.01)
    assert cargo_error(fitted, hidden, 7) < 0.05
    written = out.read_bytes()
    with pytest.raises(Refusal, match="never overwritten"):
        run(log, "--out", out)
    assert out.read_bytes() == written


@pytest.mark.parametrize(
    ("model", "physics", "stated", "hidden"),
    [("x500", "native", 0.08, 0.0), ("hummingbird", "mujoco", 0.0, 0.08)],
)
def test_a_load_tied_low_keeps_its_mass(model, physics, stated, hidden):
    if physics == "mujoco":
        pytest.importorskip("mujoco")
    facts, true = fit_laden(model, {"physics": physics, "mismatch": {"hook": hidden}}, 0, stated)
    assert facts["load"]["mass_ratio"] == pytest.approx(true["load_mass"] / true["mass"], rel=0.06)
    assert facts["values"]["thrust_gain"]["written"] == pytest.approx(1, abs=0.015)
    assert facts["marker_height"] is None


def test_raised_markers_and_a_learnt_hover_thrust_stay_out_of_the_airframe():
    flaws = {"hook": 0.08, "marker_height": 0.07, "body_tilt": 0.05, "hover_estimator": True}
    (facts, _), frame = fit_laden("x500", {"mismatch": flaws}, 1), AIRFRAMES["x500"]
    assert facts["load"]["mass_ratio"] == pytest.approx(0.15, rel=0.06)
    assert facts["marker_height"]["value"] == pytest.approx(0.07, abs=0.005)
    values = facts["values"]
    assert values["horizontal_lag"]["written"] == pytest.approx(
        dict(frame.horizontal_lag), rel=0.15
    )
    assert values["drag"]["written"] == pytest.approx(frame.drag, abs=0.03)
    assert "learns its hover thrust" in values["thrust_gain"]["note"]
    assert not values["thrust_gain"]["taken"]


def test_it_flies_first_and_takes_no_updraught_for_thrust(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changes = (IDEAL, "sim.mismatch.lag=1.5", "sim.disturbance.mean=1", "task.duration=8")
    result = run(*(word for change in changes for word in ("--set", change)))
    assert result.exit_code == 0
    assert "the hover shows 1.11" in result.stdout
    fitted = load_mission("goto", ["vehicles.a.model=airframe.yaml"]).vehicles[0].model
    assert dict(fitted.horizontal_lag) == pytest.approx(
        {"delay": 0.075, "time_constant": 0.15}, rel=0.15
    )
    assert fitted.thrust_gain == pytest.approx(1.0, abs=0.02)


def test_the_weave_is_small_and_slow():
    trace = Trace(load_mission("identify", ["task.duration=10"]))
    truth = trace.truth[trace.in_task & (trace.t > 4.5), 0]
    assert trace.summary["success"]
    assert 0.2 < np.abs(truth["position"] - (0, 0, 1.2)).max() < REACH + 0.05
    assert np.linalg.norm(truth["velocity"], axis=1).max() < 1.0


def test_a_vehicle_whose_load_swings_too_far_lands():
    kick = "sim.faults=[{kind: dangerous_swing, at: 7, size: 0.6}]"
    summary = Flight(load_mission("identify", [*LADEN, kick])).run()
    assert "its load swung too far" in summary["reason"]
    assert summary["hard_landings"] == summary["arena_exits"] == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("vehicles.a.goal=[0.9, 0, 1]", "too near the arena's edge"),
        ("obstacles=[{sphere: {center: [0.7, 0, 1.2], radius: 0.2}}]", "too near an obstacle"),
        (f"vehicles={json.dumps(PAIR)}", "another vehicle"),
        ("task.timeout=21", "more than task.duration"),
    ],
)
def test_a_weave_without_room_is_refused(change, cause):
    with pytest.raises(Refusal, match=cause):
        load_mission("identify", [change])


def test_a_hover_in_gusts_writes_nothing(tmp_path):
    mission = goto(vehicle(goal=(0, 0, 0.6)), settle=8, sim={"disturbance": {"std": 1}})
    Flight(mission).run(tmp_path / "hover.mcap")
    result = run(tmp_path / "hover.mcap", "--out", tmp_path / "a.yaml")
    assert (result.exit_code, (tmp_path / "a.yaml").exists()) == (1, False)
    assert "none written" in result.stdout


@pytest.mark.parametrize("pair", PAIRS)
def test_a_fit_to_one_real_flight_predicts_the_other(pair):
    first, second = (read_source(shared_data(name)) for name in pair)
    facts = identify(first, AIRFRAMES["crazyflie"], second).facts
    assert facts["check"]["quality"]["horizontal"]["explained"] > 0.9
    assert not facts["values"]["thrust_gain"]["taken"]
    if "payload" in pair[0]:
        assert facts["load"]["cable"] == pytest.approx(0.510, abs=0.003)
        assert facts["load"]["mass_ratio"] == pytest.approx(5 / 36.9, abs=0.04)
