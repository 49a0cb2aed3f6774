"""The `navigate` task in the full simulator. Most fly with the separation filter off."""

import json
import re

import pytest

from benchmarks import navigate_scenes as layouts
from benchmarks.navigate import LOSSY, SILENT, UNFILTERED
from benchmarks.qlearning import flown
from flight.errors import Refusal
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.results.flight_log import FlightLog
from missions.results.report.page import render_report
from missions.studies import crowd_scenes
from missions.studies.dense_scenes import dense_scene
from missions.studies.reproduce.rrtqx import fly_scene, scene_mission
from planning.rrtqx.team import LEVELS, REPLANS
from tests.helpers import LOAD, Trace
from tests.missions.test_crowds import nothing_compiles


def fly(scene, *changes):
    return fly_scene(scene, 0, [UNFILTERED, *changes])


@pytest.mark.parametrize("layout", [layouts.trap, layouts.alcove, lambda: layouts.alcove(4.5)])
def test_everyone_gets_through_a_hard_layout(layout):
    summary = fly_scene(layout(), 0)
    assert summary["success"], summary["reason"]
    assert all(each["goal_error"] < 0.08 for each in summary["vehicles"].values())


def test_a_vehicle_squeezed_in_a_tunnel_escapes_through_no_wall_or_teammate():
    summary = fly_scene(layouts.gap(3, 1.5), 2, [UNFILTERED])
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


def test_learned_gains_reach_the_controller_and_can_be_kept():
    soft = "task.learning.gains={v0: [[7, 4, 0.2], [7, 4, 0.2]]}"
    changes = (soft, "task.learning.exploration=0.6", "sim.disturbance.std=0.5")
    learned = flown(0, *changes, walls=5)
    fixed = flown(0, *changes, "task.learning.method=none", walls=5)
    assert fixed["gains"][0] == [7, 4, 0.2]
    assert learned["gains"][0][0] > 12
    assert learned["tracking_rms"] < 0.96 * fixed["tracking_rms"]
    kept = f"task.learning={json.dumps({'method': 'none', 'gains': {'v0': learned['gains']}})}"
    assert flown(0, kept, walls=1)["gains"] == learned["gains"]


def test_a_wall_that_only_a_teammate_sees_is_planned_round():
    scene = layouts.scene(
        [(-3, 0, 3, 0), (1.5, -3, 1.5, -3)], [layouts.box((0.9, -2.2, 0), (1, 1, 9))]
    )

    def aside(*changes):
        trace = Trace(scene_mission(scene, ["task.sensing.range=1.3", "task.timeout=2", *changes]))
        return abs(trace.truth["position"][trace.in_task][-1, 0, 1])

    assert aside() > 0.25 > 0.1 > aside("task.bus.range=0.1")


def test_the_margin_that_an_unreachable_goal_names_would_do():
    reason = fly_scene(layouts.slot(0.4), 0, ["task.planner.patience=2"])["reason"]
    margin = float(re.search(r"unreachable.*safety.margin of ([\d.]+)", reason)[1])
    assert 0.07 <= margin < 0.13  # half the slot, less the radius
    assert fly_scene(layouts.slot(0.4), 0, [f"safety.margin={margin}"])["success"]


def test_two_carriers_take_turns_through_a_door():
    scene = layouts.scene(
        [(-2.5, 0, 2.5, 0.8), (2.5, -0.8, -2.5, 1.5)], layouts.wall_with_window(1.2)[:2]
    )
    for each in scene["vehicles"]:
        each |= {"model": "hummingbird", "load": LOAD}
    summary = fly_scene(scene, 0, ["task.tolerance=0.1"])
    assert summary["success"], summary["reason"]


def test_thirty_change_places_in_a_small_room_and_nothing_compiles_in_the_air():
    flight = Flight(scene_mission(crowd_scenes.transition(0, 30)))
    flight.rehearse()
    with nothing_compiles():
        summary = flight.run()
    assert summary["success"], summary["reason"]
    assert summary["task_time"] < 12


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
        ("task.learning.gains={z: [[20, 9, 1], [20, 9, 1]]}", "no vehicle is named z"),
        ("task.learning.gains={a: [[90, 1, 0], [20, 9, 1]]}", "would not keep this vehicle stable"),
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
