"""The `cooperative` task through the whole loop, and `volary reproduce cooperative`."""

import json
import sys

import numpy as np
import pytest

from benchmarks.common import mission_with
from benchmarks.cooperative import crossing
from flight.errors import Refusal
from missions.flying.runner import Flight
from missions.studies.reproduce import Reproduction
from missions.studies.reproduce.cooperative import comparison, orca
from missions.studies.reproduce.cooperative.conflicts import judge
from planning.cooperative import dispatch, simple
from tests.helpers import Trace, vehicle
from tests.planning.test_cooperative import HEAD_ON

A = vehicle("a", "crazyflie", (-3, 0), (3, 0, 1.2))
B = vehicle("b", "crazyflie", (3, 0), (-3, 0, 1.2))


def mission(vehicles=(A, B), obstacles=(), sim=None, **task):
    task = {"kind": "cooperative", "settle": 0} | task
    return mission_with(
        "cooperative", vehicles=vehicles, obstacles=obstacles, task=task, sim=sim or {}
    )


def helmet(start, velocity=(0, 0, 0)):
    return {"tracked": {"name": "helmet", "radius": 0.3, "start": start, "velocity": velocity}}


def wall(low=-4, high=4, top=3):
    return {"box": {"min": [-0.2, low, 0], "max": [0.2, high, top]}}


def succeeds(trace):
    return trace.summary["success"] and trace.safe


def speeds_mid_way(trace):
    """True speeds while a vehicle is over a metre from both ends of its way."""
    places = trace.truth["position"][trace.in_task][..., :2]
    far = np.minimum(*(np.linalg.norm(places - places[end], axis=2) for end in (0, -1))) > 1.0
    return np.linalg.norm(trace.truth["velocity"][trace.in_task], axis=2)[far]


def test_four_cross_at_one_speed_and_height_with_no_safety_filter():
    trace = Trace(crossing(np.random.default_rng(3), 4))
    assert succeeds(trace)
    assert trace.summary["task"]["scheme"] == "learned"
    assert trace.summary["min_separation"] > 0.8
    assert speeds_mid_way(trace) == pytest.approx(1.0, abs=0.15)
    assert trace.truth["position"][trace.in_task][150:, :, 2] == pytest.approx(1.2, abs=0.1)


def test_eight_that_all_meet_in_the_middle_get_a_learned_plan():
    flight = Flight(crossing(np.random.default_rng(3), 8))
    assert flight.run(until=0.1)["task"]["scheme"] == "learned"


def test_a_goto_mission_with_a_load_and_obstacles_flies_by_changing_its_kind():
    assert succeeds(Trace(mission_with("crossing", **{"task.kind": "cooperative"})))


def test_a_newcomer_is_avoided_without_stopping_and_a_seed_repeats():
    walker = helmet([1.5, -8.9, 1.3], [0, 0.8, 0])
    slow = mission([A], [walker], {"safety_filter": False}, speed=0.6)
    trace = Trace(slow)
    assert succeeds(trace)
    assert trace.details("replan", None)[0] == "helmet is in the way; scheme learned"
    assert speeds_mid_way(trace) == pytest.approx(0.6, abs=0.1)
    again = Flight(slow).run(until=trace.events("replan", None)[0]["t"] + 0.1)
    assert again["task"] == trace.summary["task"]


def test_no_vehicle_passes_under_a_helmet():
    trace = Trace(mission([A], [helmet([0, 0, 2.2])]))
    assert succeeds(trace)
    assert np.linalg.norm(trace.truth["position"][..., :2], axis=2).min() > 0.8


def test_a_vehicle_waits_while_a_person_stands_at_its_goal():
    trace = Trace(mission([A], [helmet([3, 0, 1.7])], timeout=6.5))
    assert trace.details("waiting") == ["helmet blocks the goal"]
    assert trace.safe
    assert trace.truth["position"][..., 0].max() < -2.5


def test_a_held_vehicle_is_avoided_and_then_joins_again():
    fault = {"kind": "mocap_loss", "vehicle": "a", "at": 5, "duration": 0.35}
    trace = Trace(mission(sim={"faults": [fault]}))
    assert succeeds(trace)
    assert "hold" in trace.details("response")
    assert any(each.startswith("a to set off") for each in trace.details("replan", None))


@pytest.mark.parametrize(("helmet_y", "goes_on"), [(3.0, True), (0.0, False)])
def test_a_stranded_vehicle_flies_straight_unless_a_person_is_there(monkeypatch, helmet_y, goes_on):
    def no_plan(*arguments, **options):
        yield 1

    monkeypatch.setattr(dispatch, "plan_or_fall_back", no_plan)
    fault = {"kind": "mocap_loss", "vehicle": "a", "at": 2.9, "duration": 0.35}
    trace = Trace(mission([A], [helmet([0, helmet_y, 2.2])], {"faults": [fault]}, timeout=14))
    assert len(trace.events("no_plan", None)) == 1
    assert bool(trace.events("unplanned")) == succeeds(trace) == goes_on


def test_two_take_turns_through_a_door():
    trace = Trace(mission(obstacles=[wall(high=1), wall(low=2.6)], sim={"safety_filter": False}))
    assert succeeds(trace)


def test_goals_above_one_another_are_reached():
    assert succeeds(Trace(mission([A | {"goal": [0, 0, 0.6]}, B | {"goal": [0, 0, 2]}])))


def test_a_low_wall_raises_the_height_and_keeps_the_speed():
    figures = Flight(mission(obstacles=[wall(top=1.5)])).run(until=0.1)["task"]
    assert figures["height"] > 1.9
    assert figures["speed"] == 1.0


def test_the_fallback_is_compiled_before_arming(monkeypatch):
    calls, decide = [], simple._decide
    monkeypatch.setattr(simple, "_decide", lambda *given: calls.append(decide(*given)))
    Flight(mission())
    assert calls


CROWD = [
    vehicle(f"v{n}", "crazyflie", (n % 5 - 2, n // 5), (n % 5 - 2, n // 5, 1)) for n in range(17)
]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"height": 2.95}, r"task\.height.*must be from 0\.2 to 2\.8"),
        ({"scheme": "best"}, r"task\.scheme"),
        ({"vehicles": CROWD}, "16 vehicles at most, not 17"),
        ({"vehicles": [A | {"goal": None}]}, "needs a goal"),
        ({"obstacles": [wall()], "height": 1}, "a has no way round the obstacles"),
        ({"speed": 0.1}, r"task\.timeout: is 30 s, but the plan takes 6\d"),
    ],
)
def test_what_cannot_be_flown_is_refused_before_arming(changes, message):
    with pytest.raises(Refusal, match=message):
        Flight(mission(**changes))


def test_reproduce_prints_every_scheme_and_says_when_orca_is_missing(tmp_path, monkeypatch, capsys):
    plots = []
    monkeypatch.setitem(sys.modules, "pyrvo", None)
    monkeypatch.setattr(comparison, "QUICK_CASES", 4)
    monkeypatch.setattr(comparison, "FEWER", 4)
    monkeypatch.setattr(Reproduction, "plot", lambda _, name, figure: plots.append(name))
    with Reproduction("cooperative", True, 0, tmp_path) as run:
        comparison.reproduce(run)
    tables = json.loads((tmp_path / "results.json").read_text())["tables"]
    success = {row[1]: row[3] for row in tables[2]["rows"]}
    assert {"learned", "published", "randomised", "simple"} < set(success)
    assert success["learned"] == 100
    assert capsys.readouterr().out.count("ORCA is left out") == 1
    assert plots == ["distributions", "examples"]


def test_orca_resolves_a_meeting():
    pytest.importorskip("pyrvo")
    paths = HEAD_ON + np.array([(0, 0), (0, 10)])[:, None]
    assert orca.fly_freely(paths).success
    assert judge(paths, orca.steer(paths)).success
