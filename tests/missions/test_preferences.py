"""Tasks from preferences, as a user writes, trains and flies them."""

import json
import math
import re

import numpy as np
import pytest

from missions import Refusal, attract, repel, simulate, train
from missions.files.loading import load_mission
from tests.helpers import LOAD, ROOT, Trace, goto, vehicle, volary_in_process

TEAM = [
    vehicle("a", "crazyflie", (-1, 0), (1, 1, 1)),
    vehicle("b", "hummingbird", (1, -1), (-1, -1, 1.5), load=LOAD),
    {"name": "r", "model": "rover", "start": [2, 2, 0]},
]


def mission(*preferences, vehicles=TEAM, **task):
    return {
        "vehicles": vehicles,
        "task": {"kind": "preferences", "preferences": preferences} | task,
    }


def documented(language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs/pearl.md").read_text(), re.S)[1]


def test_the_documented_task_is_15_lines_and_trains_and_flies(tmp_path, monkeypatch):
    (tmp_path / "escort.yaml").write_text(text := documented("yaml"))
    assert len(text.splitlines()) <= 15
    trained = volary_in_process("train", "escort.yaml", cwd=tmp_path)
    assert re.search(r"Not met +it has only attractors", trained.stdout), trained.stderr
    assert json.loads((tmp_path / "escort-policy.json").read_text())["version"] == 1
    monkeypatch.chdir(tmp_path)
    trace = Trace(load_mission("escort.yaml", ["task.weights=escort-policy.json"]))
    assert trace.summary["success"], trace.summary["reason"]
    carrier, escort = trace.truth["position"][trace.in_task][-1]
    assert carrier == pytest.approx((2, 2, 1.5), abs=0.1)
    assert escort - carrier == pytest.approx((0, -1.5, 0), abs=0.15)


def test_the_documented_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(documented("python"), scope := {})
    assert scope["summary"]["success"]
    assert scope["summary"]["vehicles"]["a"]["goal_error"] < 0.3


@pytest.mark.parametrize(
    ("preferences", "cause"),
    [
        (
            [attract("position", (0, 0, 1)), attract("position", (2, 0, 1))],
            "two targets 2.00 apart",
        ),
        ([attract("position", robots=["a"]), repel("position", (1, 1, 1))], "it is repelled from"),
        ([attract("position", "b"), repel("position", "B")], "it is repelled from"),
        ([attract("position", robots=["a"]), attract("velocity", (1, 0, 0))], "stay at a target"),
        ([attract("velocity"), repel("velocity", (0, 0, 0))], "velocity that it is repelled from"),
        (
            [
                attract("position", other, robots=[own], offset=(1, 0, 0))
                for own, other in ("ab", "ba")
            ],
            "offsets between robots do not add up in x",
        ),
        ([attract("swing", (0.2, 0, 0))], "cannot be held at an angle"),
        ([attract("swing", robots=["a"])], "a has no load"),
        ([attract("position", "c")], "nothing is named c"),
        ([attract("position", robots=["c"])], "no robot is named c"),
        ([attract("position")], "r has no goal"),
        ([attract("position", (9, 0, 1))], "not inside the arena"),
        ([attract("position", "team")], "a and b are drawn to one place"),
        ([attract("position", "b", robots=["a"])], "an offset of 0.49 m or more"),
        ([attract("position", "a", robots=["a"])], "its own target"),
        ([repel("position", (n, 0, 0)) for n in range(5)], "more than 4 repellers"),
        ([{"attract": "position", "repel": "position"}], "either `attract` or `repel`"),
        ([{"attract": "position", "target": [1, 2]}], "a name, or a point"),
        ([{"attract": "position", "range": 1}], "only a repeller has `range`"),
    ],
)
def test_impossible_preferences_are_refused_with_their_place(preferences, cause, tmp_path):
    place = re.escape(f"task.preferences[{len(preferences) - 1}]")
    with pytest.raises(Refusal, match=f"{place}.*{re.escape(cause)}"):
        train(mission(*preferences), tmp_path / "policy.json")
    assert list(tmp_path.iterdir()) == []


def test_training_that_fails_leaves_no_policy(tmp_path, monkeypatch):
    slow = {"base": "x500", "horizontal_lag": {"time_constant": 0.5}}
    weak = vehicle("a", slow, pole={"mass": 0.02, "length": 0.2})
    task = {"kind": "pendulum", "max_acceleration": 0.5, "training": {"repeats": 1}}
    with pytest.raises(Refusal, match=r"no policy for vehicle a: .* reaches the goal in only"):
        train({"vehicles": [weak], "task": task}, tmp_path / "policy.json")
    monkeypatch.setattr("planning.pearl.value_iteration.MAX_ITERATIONS", 5)
    with pytest.raises(Refusal, match="did not converge in any of 6 repeats"):
        train("cargo", tmp_path / "policy.json")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("policy", ["das", "hoot"])
def test_every_policy_flies(policy):
    summary = simulate(mission(attract("position"), vehicles=TEAM[:2], policy=policy, settle=1))
    assert summary["success"]
    assert max(score["goal_error"] for score in summary["vehicles"].values()) < 0.05


def test_a_repeller_keeps_a_vehicle_away_from_a_point_on_its_line():
    closest = []
    for extra in ([], [{"repel": "position", "target": [0, 0.1, 1], "range": 0.5}]):
        task = {
            "kind": "preferences",
            "settle": 0,
            "preferences": [{"attract": "position"}, *extra],
        }
        trace = Trace(goto(vehicle("a", "crazyflie", (-3, 0), (3, 0, 1)), task=task))
        assert trace.summary["success"]
        closest.append(min(math.dist(at, (0, 0.1, 1)) for at in trace.truth["position"][:, 0]))
    assert closest[0] < 0.3 < 0.4 < closest[1]


def test_a_policy_of_a_later_version_is_refused(tmp_path):
    policy = json.loads(train("cargo", tmp_path / "policy.json").read_text())
    (tmp_path / "later.json").write_text(json.dumps(policy | {"version": 2}))
    with pytest.raises(Refusal, match=r"later\.json.*reads version 1, not 2"):
        load_mission("cargo", [f"task.weights={tmp_path / 'later.json'}"])


def test_numpy_values_can_stand_in_a_mission():
    team = [{"name": "a", "start": np.zeros(3), "goal": np.array([0.5, 0, 1])}]
    assert simulate({"vehicles": team, "task": {"kind": "goto", "settle": 0}})["success"]
