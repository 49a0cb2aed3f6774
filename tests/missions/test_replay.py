import csv
import itertools
import json

import pytest

from flight.errors import Refusal
from flight.log import writer
from missions.cli.replay import replay_facts
from missions.files.loading import load_mission
from missions.flying.replay import replay
from missions.flying.runner import Flight
from tests.helpers import goto, vehicle


class When:
    def __init__(self, t, act):
        self._t, self._act = t, act

    def observe(self, tick):
        if tick.t >= self._t:
            self._act()


def logged(folder, mission, orders=lambda flight: [], **options):
    """As `volary fly` does it."""
    flight = Flight(mission, 5, **options)
    flight.rehearse()
    return folder / "flight.mcap", flight.run(folder / "flight.mcap", orders(flight))


def replayed(path, *changes, out=None):
    return replay(path, None, lambda share: None, changes, out)


@pytest.fixture(scope="module")
def cargo(tmp_path_factory):
    return logged(tmp_path_factory.mktemp("cargo"), load_mission("cargo"))[0]


def test_an_unchanged_replay_is_exact(cargo):
    result = replayed(cargo)
    assert result["setpoints"]["identical"]
    assert ("Setpoints", "identical to the log's in every tick") in replay_facts(result)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("rendezvous", "task.timeout=2"),
        ("trajectory", "task.settle=0"),
        ("goto", "sim.safety_filter=false"),
        ("goto", "sim.faults=[{kind: mocap_loss, at: 2.5, duration: 0.3}]"),
        ("goto", "sim.faults=[{kind: behaviour_overruns, at: 2.5, duration: 0.2}]"),
        ("goto", "sim.faults=[{kind: behaviour_nan, at: 2.5}]"),
    ],
)
def test_rovers_plans_and_faults_replay_exactly(tmp_path, name, change):
    log, _ = logged(tmp_path, load_mission(name, [change]))
    assert replayed(log)["setpoints"]["identical"]


@pytest.mark.parametrize(
    ("order", "reason"),
    [
        (lambda flight: flight.operator.land, "operator_land"),
        (lambda flight: flight.operator.stop_motors, "operator_stop"),
        (lambda flight: lambda: 1 / 0, "internal_error"),
    ],
)
def test_what_came_from_outside_the_loop_replays_exactly(tmp_path, order, reason):
    log, summary = logged(tmp_path, load_mission("goto"), lambda f: [When(2.5, order(f))])
    assert reason in summary["reason"]
    assert replayed(log)["setpoints"]["identical"]


def test_a_late_answer_replays_as_late(tmp_path):
    mission, calls = goto(settle=0), itertools.count()
    inner = mission.task.behaviour(mission.task_context(), None)

    class Stalling:
        done = inner.done

        def command(self, situation):
            commands = inner.command(situation)
            return None if 20 < next(calls) < 30 else commands

    log, summary = logged(tmp_path, mission, behaviour=Stalling())
    assert "behaviour_overruns" in {event["kind"] for event in summary["events"]}
    assert replayed(log)["setpoints"]["identical"]


def test_a_changed_task_differs_from_its_start_and_leaves_the_estimates(cargo, tmp_path):
    result = replayed(cargo, "task.policy=das", out=tmp_path / "both.csv")
    with (tmp_path / "both.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    began = next(float(row["t"]) for row in rows if row["logged_phase"] == "task")
    sizes = [
        sum((float(row[f"logged_{a}"]) - float(row[f"replayed_{a}"])) ** 2 for a in "xyz") ** 0.5
        for row in rows
    ]
    found = result["setpoints"]["vehicles"]["a"]
    assert result["setpoints"]["first_difference"] == pytest.approx(began)
    assert found["largest"] == pytest.approx(max(sizes))
    assert found["spans"][0]["logged_phase"] == "task"
    assert result["difference_from_log"] == 0


def test_changed_sensing_moves_the_estimates(cargo):
    result = replayed(cargo, "sensing.position_noise=0.005")
    assert 0 < result["difference_from_log"] < 0.05
    assert not result["setpoints"]["identical"]


def test_an_earlier_landing_is_named(cargo):
    assert "land where the log has task" in str(replay_facts(replayed(cargo, "task.timeout=1")))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("rate=100", "cannot change the rate"),
        ("sim.disturbance.mean=0", "cannot change `sim`"),
        ("vehicles.a.name=b", "cannot change the vehicles' names"),
        ("task.sped=1", "did you mean speed"),
        ("sensing.link_delays=[0, 0]", "one for each vehicle"),
        ("sensing.position_noise=-1", "out of range"),
    ],
)
def test_a_change_that_cannot_be_replayed_is_refused(cargo, tmp_path, change, cause):
    with pytest.raises(Refusal, match=cause):
        replayed(cargo, change, out=tmp_path / "both.csv")
    assert not (tmp_path / "both.csv").exists()


def test_a_cut_log_replays_as_far_as_it_goes(cargo, tmp_path):
    (tmp_path / "cut.mcap").write_bytes(cargo.read_bytes()[: cargo.stat().st_size * 2 // 3])
    result = replayed(tmp_path / "cut.mcap")
    assert (result["complete"], result["setpoints"]["identical"]) == (False, True)


def test_a_scripts_log_from_before_orders_were_logged_goes_through_the_estimators_alone(
    tmp_path, monkeypatch
):
    def marked(stream, header, *more):
        del header["orders"]
        return writer.LogWriter(stream, header | {"script": "mine.py"}, *more)

    monkeypatch.setattr("missions.flying.runner.LogWriter", marked)
    log, _ = logged(tmp_path, goto(vehicle(goal=(0, 0, 0.6)), settle=0))
    result = replayed(log)
    assert (result["setpoints"], result["difference_from_log"]) == (None, 0)
    assert "only the estimators" in json.dumps(replay_facts(result))
    with pytest.raises(Refusal, match="a script flew this"):
        replayed(log, "task.speed=2")
