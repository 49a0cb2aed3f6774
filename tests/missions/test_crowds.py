"""Getting there under `goto`, being blocked, meeting on time, and the plans to fall back on."""

import re
from contextlib import contextmanager

import numpy as np
import pytest

from benchmarks import navigate_scenes as layouts
from benchmarks.crowds import meeting_errors
from flight.compiler import on_first_call
from flight.errors import Refusal
from missions import FlightError, fly
from missions.files.checks import warnings_of
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.studies import crowd_scenes
from missions.studies.crowd_scenes import box
from missions.studies.reproduce.rrtqx import fly_scene, scene_mission
from tests.helpers import Trace

TWO = [{"name": "a", "start": [-2, -1, 0]}, {"name": "b", "start": [2, -1, 0]}]
DOOR = [box((-0.05, -4, 0), (0.05, -0.3, 3)), box((-0.05, 0.3, 0), (0.05, 4, 3))]
LOW = {"min": [-4, -4, 0], "max": [4, 4, 0.85]}  # nobody passes above another


@contextmanager
def nothing_compiles():
    met = []
    token = on_first_call.set(lambda kernel, signature: met.append(kernel.__name__))
    try:
        yield
    finally:
        on_first_call.reset(token)
    assert not met


def test_twenty_swap_under_goto_and_none_is_pressed_down():
    trace = Trace(scene_mission(layouts.antipodal(20), ["task.kind=goto", "task.speed=2"]))
    assert trace.summary["success"], trace.summary["reason"]
    assert trace.truth["position"][trace.in_task, :, 2].min() > 0.12


def test_goto_asks_a_ring_of_vehicles_at_their_goals_for_room():
    flight = Flight(load_mission("deadlock", ["task.kind=goto"]))
    flight.rehearse()
    with nothing_compiles():
        summary = flight.run()
    assert summary["success"], summary["reason"]
    assert all(each["goal_error"] < 0.06 for each in summary["vehicles"].values())


def test_go_to_finds_the_door_and_goes_round_a_row_of_parked_vehicles():
    row = [
        {"name": f"p{i}", "model": "x500", "start": [2, y, 0]}
        for i, y in enumerate((-0.85, 0, 0.85))
    ]
    with fly(
        {"arena": LOW | {"max": [4, 4, 1.05]}, "vehicles": [TWO[0], *row], "obstacles": DOOR}
    ) as team:
        team["a"].take_off()
        team["a"].go_to([3.3, 0.4, 0.5], timeout=8)
        assert team["a"].state.position == pytest.approx((3.3, 0.4, 0.5), abs=0.06)


def test_a_go_to_that_cannot_get_there_says_what_blocks_it():
    with fly({"vehicles": TWO}) as team:
        team.take_off()
        with pytest.raises(FlightError, match="a is blocked by vehicle b"):
            team["a"].go_to(team["b"].state.position, timeout=10)


def test_a_blocked_follow_waits_says_by_what_and_goes_on_when_the_way_is_free():
    with fly({"arena": LOW, "vehicles": TWO, "obstacles": DOOR}) as team:
        a, b = team
        team.take_off()
        b.go_to([0, 0, 0.5])
        a.follow([[-2, 0, 0.5], [1.5, 0, 0.5], [1.5, 2, 0.5]], corridor=0.03, wait=False)
        team.sleep(14)
        b.go_to([1, -2, 0.5], wait=False)
        team.wait_until(lambda: a.state.position[0] > 1.2)
        assert abs(a.state.position[1]) < 0.1  # its reference has not run on round the corner
        team.wait()
    (blocked,) = [each for each in team.summary["events"] if each["kind"] == "blocked"]
    assert (blocked["vehicle"], blocked["detail"][:12]) == ("a", "by vehicle b")


def test_eight_meet_at_a_place_and_a_time_in_clutter():
    success, early, late, farthest = meeting_errors(0, 10.0)
    assert success
    assert max(early, late) < 0.3
    assert farthest < 0.05


def test_a_rendezvous_ends_at_its_goals():
    goals = [[1.5, 1, 1.5], [0.5, 1, 1.5]]
    with fly({"vehicles": TWO}) as team:
        team.take_off()
        team.run("rendezvous", goals=goals)
        assert [each.state.position for each in team] == pytest.approx(np.array(goals), abs=0.05)
        for task, settings in (("rendezvous", {"place": [0, 0, 1]}), ("pursuit", {})):
            with pytest.raises(Refusal, match="goal: would have no effect"):
                team.run(task, goals=goals, **settings)


def test_the_time_that_a_refused_meeting_names_would_do():
    with pytest.raises(Refusal, match=r"task\.at: is 2 s") as refusal:
        fly_scene(crowd_scenes.meeting(1, 4, at=2), 0)
    at = float(re.search(r"allow (\d+) s", str(refusal.value))[1])
    assert fly_scene(crowd_scenes.meeting(1, 4, at), 0)["task"]["met_at"] == pytest.approx(
        at, abs=0.3
    )


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("rendezvous", ["task.at=9"], r"task\.at: is for a swarm"),
        ("rendezvous-swarm", ["task.at=40"], r"task\.timeout: must be 41 s or more"),
        ("rendezvous-swarm", ["task.place=[9, 0, 1]"], r"task\.place: x must be from -4 to 4"),
        ("rendezvous-swarm", ["task.place=[0, 0, 0]"], r"task\.place: z must be from 0\.73"),
        ("rendezvous-swarm", ["task.place=[0, 0, 1]", "task.height=1"], "cannot stand beside"),
        ("rendezvous-swarm", ["vehicles.c.goal=[0, 0, 1]"], "needs a goal for every vehicle"),
    ],
)
def test_a_meeting_that_cannot_be_is_refused(name, changes, cause):
    with pytest.raises(Refusal, match=cause):
        load_mission(name, changes)


@pytest.mark.parametrize(
    ("name", "changes", "key"),
    [
        ("crossing", ["task.kind=pursuit"], "goal"),
        ("rendezvous", ["vehicles.a.goal=[0, 0, 2]"], "goal"),
        ("rendezvous", ["task.spacing=2"], "spacing"),
        ("rendezvous-swarm", ["task.at=20", "task.policy=das"], "policy"),
    ],
)
def test_a_file_is_warned_of_a_setting_that_has_no_effect(name, changes, key):
    assert warnings_of(load_mission(name)) == []
    (warning,) = warnings_of(load_mission(name, changes))
    assert warning.startswith(f"`{key}` has no effect")


def test_the_margin_that_a_goal_near_a_wall_is_told_would_do():
    changes = ["vehicles.e.goal=[-3.8, 0, 1]", "vehicles.w.goal=[3.836, 0, 1]"]
    with pytest.raises(Refusal, match=r"a safety\.margin of 0\.07 would do"):
        load_mission("swap", changes)
    load_mission("swap", [*changes, "safety.margin=0.07"])


@pytest.mark.parametrize("kind", ["hybrid", "cooperative"])
def test_a_level_planner_falls_back_in_a_window_and_its_advice_holds(kind):
    scene = layouts.scene([(-1.5, 1, 1.5, 1)], layouts.wall_with_window(0.52, middle=1.5))
    with pytest.raises(Refusal, match=r"there is one with task\.height unset"):
        fly_scene(scene, 0, [f"task.kind={kind}", "task.height=1"])
    summary = fly_scene(scene, 0, [f"task.kind={kind}"])
    assert summary["success"], summary["reason"]
    assert "fallback" in [each["kind"] for each in summary["events"]]
