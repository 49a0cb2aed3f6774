import json
import sys
from itertools import combinations

import numpy as np
import pytest

from benchmarks.common import mission_with
from flight.errors import Refusal
from missions.files.loading import load_mission
from missions.studies.reproduce import Reproduction
from missions.studies.reproduce.masac import back_end, flown, front_end
from missions.tasks.planned import airspace_of
from planning import minimum_snap
from planning.hybrid import scenes
from planning.hybrid.airspace import Conflict
from planning.hybrid.policy import shipped_policy
from planning.hybrid.smoothing import smooth
from tests.helpers import LOAD, Trace, vehicle

WIDTH = 2 * 0.07 + 0.15  # m between two Crazyflies' centres
LIMITS = {1: 1.0, 2: 1.5}
SWAP = [
    vehicle("a", "crazyflie", (-2, 0), (2, 0, 1)),
    vehicle("b", "crazyflie", (2, 0), (-2, 0, 1)),
]


def hybrid(*vehicles, task=None, **sections):
    task = {"kind": "hybrid", "settle": 0} | (task or {})
    return mission_with("hybrid", vehicles=vehicles, task=task, **sections)


def plan(mission):
    return mission.task.plan(mission.task_context())


def sampled(team, order=0):
    times = np.linspace(0, max(each.duration for each in team), 5000)
    return np.array([each(times, order) for each in team])


def nearest(team):
    return min(np.linalg.norm(a - b, axis=1).min() for a, b in combinations(sampled(team), 2))


def test_twelve_cross_without_the_filter():
    trace = Trace(flown.crossing_mission(scenes.crossing(12), "sim.safety_filter=false"))
    assert trace.summary["success"]
    assert trace.summary["min_separation"] > WIDTH
    assert max(each["goal_error"] for each in trace.summary["vehicles"].values()) < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_plans_keep_apart_within_limits_and_end_at_the_goals(seed):
    robots = scenes.random_scenes(np.random.default_rng(seed), 1, 2 + seed)
    mission = flown.crossing_mission(robots, "task.speed=0.8", "task.acceleration=1")
    team = plan(mission)
    assert nearest(team) >= WIDTH
    assert sampled(team)[:, -1] == pytest.approx(mission.task_context().goals)
    assert np.linalg.norm(sampled(team, 1), axis=2).max() <= 0.8
    assert np.linalg.norm(sampled(team, 2), axis=2).max() <= 1.0
    assert np.array_equal(sampled(team), sampled(plan(mission)))


def test_a_goto_mission_with_mixed_airframes_a_load_and_wind_flies_as_it_is():
    assert Trace(load_mission("crossing", ["task.kind=hybrid"])).summary["success"]


def test_a_plan_goes_round_a_wall_and_over_a_low_box():
    wall = {"box": {"min": [-0.1, -2, 0], "max": [0.1, 2, 3]}}
    x, y, _ = sampled(plan(hybrid(SWAP[0], obstacles=[wall])))[0].T
    assert np.hypot((abs(x) - 0.1).clip(0), (abs(y) - 2).clip(0)).min() >= 0.07 + 0.15
    wall["box"]["max"][2] = 0.6
    assert np.abs(sampled(plan(hybrid(SWAP[0], obstacles=[wall])))[0, :, 1]).max() < 0.5


def test_a_plan_minds_a_cylinder_and_leaves_one_that_vanishes_to_the_filter():
    post = {"cylinder": {"base": [0, 0, 0], "radius": 0.8, "height": 3}}
    for obstacle, cleared in ((post, True), (post | {"vanishes": 1}, False)):
        x, y, _ = sampled(plan(hybrid(SWAP[0], obstacles=[obstacle])))[0].T
        assert (np.hypot(x, y).min() >= 0.8 + 0.07 + 0.15) == cleared


def test_close_starts_and_goals_above_each_other_are_flown():
    low = vehicle("a", "crazyflie", (0, 0), (1, 0, 0.6))
    high = vehicle("b", "crazyflie", (0, 0.2), (1, 0, 1.5))
    assert Trace(hybrid(low, high)).summary["success"]


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"obstacles": [{"box": {"min": [0, -4, 0], "max": [0.1, 4, 3]}}]}, "no plan was found"),
        ({"task": {"timeout": 4}}, "task.timeout: is 4 s, and this plan takes about"),
        ({"task": {"height": 2.95}}, "task.height: must be from 0.17 to 2.83"),
    ],
)
def test_what_cannot_be_flown_is_refused_before_arming(sections, cause):
    with pytest.raises(Refusal, match=cause):
        Trace(hybrid(*SWAP, **sections))


@pytest.mark.parametrize("kind", ["hybrid", "trajectory"])
def test_a_pole_is_refused(kind):
    with pytest.raises(Refusal, match="does not balance a pole"):
        load_mission("pendulum", [f"task={{kind: {kind}}}"])


def test_the_joint_check_sees_a_brief_pass_a_downwash_and_a_load():
    def passes(aside, above, second=SWAP[1]):
        lines = [(-2, 0, 1), (2, 0, 1)], [(2, aside, 1 + above), (-2, aside, 1 + above)]
        airspace = airspace_of(hybrid(SWAP[0], second).task_context())
        return not airspace.conflict([minimum_snap(line, [0, 0.5]) for line in lines])

    assert [passes(WIDTH - 0.001, 0), passes(WIDTH + 0.02, 0)] == [False, True]
    assert [passes(0, 0.59), passes(0, 0.65)] == [False, True]
    laden = SWAP[1] | {"load": LOAD | {"mass": 0.005}}
    assert [passes(0, 1.2, laden), passes(0, 1.35, laden)] == [False, True]


def smoothed(first, second, scale):
    paths = np.insert(np.stack([first, second], axis=1), 2, 1.0, axis=2)
    return smooth(paths, paths[-1], scale, LIMITS, airspace_of(hybrid(*SWAP).task_context()))


def test_a_cut_corner_is_tightened():
    angles = np.linspace(0, np.pi, 8)
    around = 0.32 * np.column_stack([np.cos(angles), np.sin(angles)])
    result = smoothed(np.zeros((8, 2)), around, scale=1.0)
    assert result.tightenings > 0
    assert nearest(result.team) >= WIDTH


def test_waypoints_that_meet_are_retimed_and_a_head_on_pair_is_reported():
    east = np.linspace((-1, 0), (1, 0), 21)
    result = smoothed(east, east[:, ::-1], scale=1.0)
    assert result.delayed == 1
    assert nearest(result.team) >= WIDTH
    assert isinstance(smoothed(east, -east, scale=1.0), Conflict)


def test_the_team_waits_for_a_vehicle_that_holds():
    fault = {"kind": "mocap_loss", "vehicle": "a", "at": 5.5, "duration": 0.4}
    trace = Trace(hybrid(*SWAP, sim={"faults": [fault], "safety_filter": False}))
    assert "hold" in trace.details("phase")
    assert trace.summary["success"]
    assert trace.summary["task"]["time_lost"] > 0.2
    assert trace.summary["min_separation"] > WIDTH


def test_someone_standing_on_the_plan_is_passed():
    helmet = {"tracked": {"name": "helmet", "radius": 0.4, "start": [0, 0, 1]}}
    trace = Trace(hybrid(SWAP[0], obstacles=[helmet]))
    assert trace.summary["success"]
    assert np.linalg.norm(trace.truth["position"][:, 0] - (0, 0, 1), axis=1).min() > 0.55


def test_the_measures_of_table_iv_on_a_circle():
    step = 0.1  # rad
    angles = step * np.arange(50)
    chord = 2 * np.sin(step / 2)
    energy = 47 * chord**6 / back_end.INTERVAL**4
    found = back_end.measures(np.column_stack([np.cos(angles), np.sin(angles)]))
    assert found == pytest.approx((48 * chord**4, -48 * np.cos(step), energy, 49 * chord))


def test_reproduce_marks_what_is_quoted_and_safety_zones_cost_least_energy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrvo", None)
    with Reproduction("masac", quick=True, seed=0, out=tmp_path) as run:
        front_end.random_scenes(run, shipped_policy())
        back_end.table_iv(run, shipped_policy())
    second, fourth = json.loads((tmp_path / "results.json").read_text())["tables"]
    rows = {name: figures for name, *figures in second["rows"]}
    assert rows["MASAC"][0] >= 97 > 70 > rows["Straight, blind"][0]
    assert "MATD3, quoted" in rows
    assert "ORCA is left out" in second["note"]
    assert min(fourth["rows"][:4], key=lambda row: row[3])[0] == "With safety zones"
