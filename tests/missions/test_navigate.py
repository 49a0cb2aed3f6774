"""The `navigate` task in the full simulator. Most fly with the separation filter off."""

import numpy as np
import pytest

from benchmarks import navigate_scenes as layouts
from benchmarks.navigate import LOSSY, SILENT, UNFILTERED
from benchmarks.qlearning import best_for_lag, flown_gain
from flight.errors import Refusal
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.results.flight_log import FlightLog
from missions.results.report.page import render_report
from missions.studies.dense_scenes import dense_scene
from missions.studies.reproduce.rrtqx import fly_scene
from planning.rrtqx.team import LEVELS, REPLANS
from tests.helpers import Trace


def fly(scene, *changes):
    return fly_scene(scene, 0, [UNFILTERED, *changes])


@pytest.mark.parametrize("layout", [layouts.gap, layouts.trap])
def test_everyone_gets_through_a_hard_layout(layout):
    summary = fly(layout())
    assert summary["success"], summary["reason"]
    assert all(each["goal_error"] < 0.08 for each in summary["vehicles"].values())


@pytest.mark.parametrize("seed", [2, 8])
def test_a_vehicle_squeezed_in_a_tunnel_escapes_through_no_wall_or_teammate(seed):
    summary = fly_scene(layouts.gap(3, 1.5), seed, [UNFILTERED])
    assert summary["success"], summary["reason"]


def test_a_bad_bus_and_a_silent_teammate_cause_no_collision():
    summary = fly(dense_scene(500), LOSSY, SILENT)
    assert summary["success"], summary["reason"]


def test_the_swap_needs_its_planner_and_repeats_exactly():
    first, second = (Flight(load_mission("swap", [UNFILTERED])).run() for _ in range(2))
    assert first["success"], first["reason"]
    assert (first["task"], first["vehicles"]) == (second["task"], second["vehicles"])
    assert Flight(load_mission("swap", [UNFILTERED, "task.kind=goto"])).run(until=6)["collisions"]


def test_a_frozen_agent_gets_out_only_by_asking_for_room():
    summary = Flight(load_mission("deadlock", [UNFILTERED])).run()
    assert summary["success"], summary["reason"]
    assert [each["vehicle"] for each in summary["events"] if each["kind"] == "frozen"] == ["inside"]
    stuck = load_mission("deadlock", ["task.planner.unfreeze=false", "task.timeout=10"])
    assert "not done" in Flight(stuck).run()["reason"]


def test_an_unreachable_goal_is_reported_and_its_vehicle_lands():
    summary = fly(layouts.walled_off(), "task.planner.patience=3")
    assert "v0: the goal is unreachable" in summary["reason"]
    phases = [
        e["detail"] for e in summary["events"] if (e["kind"], e["vehicle"]) == ("phase", "v0")
    ]
    assert phases[-2:] == ["land", "ground"]
    assert summary["vehicles"]["v1"]["goal_error"] < 0.05


def test_a_wall_that_appears_is_flown_round_and_one_that_vanishes_is_waited_for():
    sudden = layouts.box((-0.5, -1, 0), (-0.3, 1, 9)) | {"appears": 3.5}
    gate = layouts.box((1, -9, 0), (1.2, 9, 9)) | {"vanishes": 5}
    for obstacle, replans, least_time in ((sudden, 1, 5.5), (gate, 0, 7)):
        summary = fly(layouts.scene([(-2.5, 0, 2.5, 0)], [obstacle]))
        assert summary["success"], summary["reason"]
        assert summary["task"]["replans"] >= replans
        assert summary["task_time"] > least_time


@pytest.mark.parametrize("level", [0, 1])
def test_a_hovering_vehicle_steps_aside_only_for_a_stranger_that_will_not(level):
    body = {"tracked": {"name": "s", "radius": 0.1, "start": [-3, 0, 1]}}
    motion = f"sim.motions=[{{body: s, level: {level}, at: 3, goals: [[3, 0, 1]]}}]"
    summary = fly(layouts.scene([(0, 0, 0, 0)], [body]), motion, "task.settle=10")
    assert summary["success"], summary["reason"]
    assert (summary["task"]["path_length"] > 1.4) == (level == 0)


def test_a_vehicle_resumes_after_a_hold():
    fault = "sim.faults=[{kind: mocap_loss, vehicle: v0, at: 3, duration: 0.3}]"
    summary = fly_scene(layouts.antipodal(2), 0, [fault])
    assert summary["success"], summary["reason"]
    assert "hold" in [each["detail"] for each in summary["events"]]


def test_the_gain_adapts_to_the_vehicles_lag():
    models = (
        {"base": "crazyflie", "horizontal_lag": {"time_constant": lag}} for lag in (0.1, 0.25)
    )
    usual, sluggish = (flown_gain(model, 0, "sim.imperfections=none") for model in models)
    assert np.linalg.norm(usual - best_for_lag(0.1)) < 0.05 * np.linalg.norm(usual)
    assert np.linalg.norm(sluggish - best_for_lag(0.25)) < 0.05 * np.linalg.norm(sluggish)
    assert sluggish[2] > 1.7 * usual[2]


def test_the_town_is_crossed_and_the_report_shows_levels_and_replans(tmp_path):
    trace = Trace(load_mission("urban"), log=tmp_path / "flight.mcap")
    assert trace.summary["success"], trace.summary["reason"]
    levels = trace.summary["task"]["levels"]
    assert max(levels["blind1"], levels["blind2"]) < min(levels["wary1"], levels["wary2"])
    noted = {note.name for tick in FlightLog(tmp_path).ticks() for note in tick.notes}
    assert noted == {"path", LEVELS, REPLANS}
    assert "Replans" in render_report(FlightLog(tmp_path), lambda share: None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("vehicles.a.load={mass: 0.002, cable: 0.3}", "plans for no load"),
        ("task.bus.silences=[{vehicle: z}]", "no vehicle is named z"),
        ("task.speed=3", "above safety.max_speed"),
        ("task.sensing.range=1", "too short to stop in"),
        ("obstacles.6.appears=9", "before it vanishes"),
        ("obstacles.8.appears=1", "cannot stand beside `tracked`"),
        ("sim.motions.0.level=2", "level"),
        ("sim.motions.0.goals=[[0, 0, 1]]", "obstacles\\[4\\]"),
        ("sim.motions.0.goals=[[9, 0, 1]]", "outside the arena"),
    ],
)
def test_bad_settings_are_refused(change, cause):
    with pytest.raises(Refusal, match=cause):
        load_mission("urban", [change])
