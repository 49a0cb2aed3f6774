"""Agents fly in one simulator, in simulated time, and are judged on its true state."""

import csv
import io

import numpy as np
import pytest

from benchmarks.common import mission_with
from flight.errors import Refusal
from flight.records import Event, Phase, Response
from missions.flying.replay import replay
from missions.results.export import export_csv
from missions.results.flight_log import FlightLog
from missions.results.report.series import read_series
from tests.agents.harness import SharedRoom
from tests.helpers import LOAD, goto, vehicle


def crossing(kind="goto", model="crazyflie", **more):
    """Head on, so that they collide unless each knows of the other."""
    team = (
        vehicle("a", model, (-1.2, 0), (1.2, 0, 1.3), **more),
        vehicle("b", model, (1.2, 0), (-1.2, 0, 1.3), **more),
    )
    task = {"kind": kind, "settle": 0.2} | ({"training": {"repeats": 1}} if kind == "dodge" else {})
    return mission_with("goto", vehicles=team, task=task)


def side_by_side(far=0.0, settle=0.2):
    team = (
        vehicle("a", "crazyflie", (-1, 0), (-1, 0, 0.6)),
        vehicle("b", "crazyflie", (1, 0), (1, far, 0.6)),
    )
    return goto(*team, settle=settle)


def nearest_to_goals(room):
    goals = [each.goal for each in room.mission.vehicles]
    return np.linalg.norm(room.path - goals, axis=2).min(axis=0)


@pytest.mark.parametrize(
    "mission",
    [
        lambda: crossing("navigate"),
        lambda: crossing("dodge"),
        lambda: crossing("cargo", "hummingbird", load=LOAD),
    ],
    ids=["navigate", "dodge", "cargo"],
)
def test_two_agents_cross(mission):
    room, errors = SharedRoom(mission(), "a", "b"), []

    def compare_swings(room):
        own, seen = (station.tick.estimates[0] for station in room.stations)
        if own["load_lifted"] and seen["load_lifted"]:
            errors.append(seen["swing_amplitude"] - own["swing_amplitude"])

    room.fly(compare_swings)
    assert [station.summary["reason"] for station in room.stations] == [None, None]
    assert room.incidents() == []
    assert (nearest_to_goals(room) < 0.1).all()
    assert not any(each.events("uncontrolled") for each in room.stations)
    if room.mission.task.kind == "cargo":  # from poses alone, against its own agent's filter
        assert np.percentile(np.abs(errors), 95) < 0.05
    if room.mission.task.kind == "navigate":
        for station, other in zip(room.stations, (1, 0), strict=True):
            [(name, figures)] = station.summary["task"]["vehicles"].items()
            assert (name, figures["messages_dropped"]) == ("ab"[1 - other], 0)
            stamps = station.flight.task.behaviour.agents[1 - other].bus.messages.stamps
            assert stamps.reshape(2, -1)[other].max() > station.summary["task_time"]


def test_agents_that_cannot_hear_each_other_keep_apart_by_the_tracker(tmp_path):
    room = SharedRoom(crossing(), "a", "b")
    room.fly(lambda room: room.t > 0.6 and room.wire.ends[0].cut_off(), [tmp_path / "a.mcap"])
    assert room.incidents() == []
    for station in room.stations:
        assert station.summary["success"]
        assert len(station.events("agent_silent")) == 1
        assert station.summary["agent"]["peers"][0]["lost"]

    log, table = FlightLog(tmp_path / "a.mcap"), io.StringIO()
    export_csv(log, table, False, lambda share: None)
    others = [row for row in csv.DictReader(table.getvalue().splitlines()) if row["name"] == "b"]
    seen = np.array([[float(row[axis]) for axis in "xyz"] for row in others[5:]])
    assert np.abs(seen - room.path[5 : len(others), 1]).max() < 0.02
    assert read_series(log, lambda share: None).names == ["a", "b"]
    replayed = replay(log.path, None, lambda share: None)
    assert (replayed["difference_from_log"], replayed["setpoints"]) == (0, None)
    with pytest.raises(Refusal, match="an agent flew this"):
        replay(log.path, None, lambda share: None, ["task.speed=2"])


@pytest.mark.parametrize("silent", [False, True])
def test_nothing_passes_under_a_vehicle_whose_agent_is_silent(silent):
    team = (
        vehicle("a", "crazyflie", (-3, 0), (1, 0, 0.6)),
        vehicle("b", "crazyflie", (0, 0), (0, 0, 1.6)),
    )
    room = SharedRoom(goto(*team, task={"kind": "goto", "settle": 3 * silent}), "a", "b")
    room.fly(lambda room: silent and room.t > 0.6 and room.wire.ends[0].cut_off())
    aside = np.hypot(*(room.path[:, 0] - room.path[:, 1])[:, :2].T).min()
    assert room.stations[0].summary["success"]
    assert aside > 0.25 if silent else aside < 0.1, aside


def test_the_tracker_is_believed_over_an_agent_that_says_its_vehicle_is_down():
    room = SharedRoom(crossing(), "a", "b")
    misled, mistaken = room.stations
    speak = mistaken.coordinator.peers.announce
    down = {"vehicles": ((Phase.GROUND, Response.NONE, 0),)}
    mistaken.coordinator.peers.announce = lambda status: speak(status.model_copy(update=down))
    room.fly()
    assert {event["vehicle"] for event in misled.events("uncontrolled")} == {"b"}
    assert any(event["vehicle"] == "a" for event in misled.events("intervention"))
    assert room.simulator.referee.min_separation > 0.25


def test_a_vehicle_that_drops_and_lies_unseen_costs_the_others_nothing():
    room = SharedRoom(crossing("navigate"), "a", "b")
    survivor, dead = room.stations

    def fail(room):
        if room.positions[1, 0] < 0.6:
            room.power_cut(dead)
            survivor.hidden = [1] * bool(room.positions[1, 2] < 0.02)

    room.fly(fail)
    assert room.incidents() == [("hard_landing", "b")]
    assert survivor.summary["success"]
    assert list(survivor.summary["vehicles"]) == ["a"]
    assert nearest_to_goals(room)[0] < 0.05


def test_an_agent_answers_for_the_incidents_that_its_own_vehicles_have_a_part_in():
    room = SharedRoom(side_by_side(), "a", "b")
    for station in room.stations:
        incidents = [Event(0, "collision", "a", "with b"), Event(0, "arena_exit", "b")]
        station.flight.world.referee.events += incidents
    summaries = [station.summary for station in room.fly().stations]
    assert [(each["collisions"], each["arena_exits"]) for each in summaries] == [(1, 0), (1, 1)]


def test_losing_sight_of_another_agents_vehicle_in_the_air_holds_ones_own():
    room = SharedRoom(side_by_side(far=2), "a", "b")
    room.fly(lambda room: setattr(room.stations[0], "hidden", [1] * (2 < room.t < 3)))
    holds = [e for e in room.stations[0].events("response") if e["vehicle"] == "a"]
    assert [(event["detail"], 2.4 < event["t"] < 2.7) for event in holds] == [("hold", True)]


def test_the_first_to_finish_waits_in_the_air():
    room = SharedRoom(side_by_side(far=2), "a", "b").fly()
    early, late = (station.events("task_done")[0]["t"] for station in room.stations)
    arrived = np.argmax(room.path[:, 1, 1] > 1.9) / 50
    assert arrived < early == pytest.approx(late, abs=0.1)


def test_an_agent_whose_vehicles_are_down_still_passes_on_stop():
    room = SharedRoom(side_by_side(settle=30), "a", "b")
    first, second = room.stations

    def also(room):
        first.flat_battery = room.t > 1
        if room.t > 6:
            assert first.tick.decisions["phase"][0] == Phase.GROUND
            first.coordinator.operator.stop_motors()

    room.fly(also)
    assert "low_battery" in first.summary["reason"]
    assert second.summary["reason"].startswith("vehicle b: operator_stop")
    assert second.events("agent_order")[0]["t"] == pytest.approx(6.05, abs=0.03)
    assert room.incidents() == [("hard_landing", "b")]


@pytest.mark.parametrize(
    ("trouble", "cause", "arms"),
    [
        ("flat_battery", "the agent of b refused: not fit to arm: vehicle b: low_battery", False),
        ("cannot_arm", "the agent of b refused: vehicle b did not arm", True),
        ("dies", "the agent of b fell silent before take-off", False),
        ("aborts", "aborted by the operator before take-off", False),
    ],
)
def test_nothing_takes_off_unless_everything_can(trouble, cause, arms):
    room = SharedRoom(side_by_side(), "a", "b")
    healthy, troubled = room.stations
    setattr(troubled, trouble, True)

    def also(room):
        if trouble == "dies":
            room.power_cut(troubled)
        if trouble == "aborts":
            troubled.coordinator.operator.land()

    room.fly(also)
    assert healthy.summary["reason"] == cause
    assert (healthy.armed, healthy.summary["armed"]) == (arms, False)
    assert room.path[..., 2].max() < 0.01


def test_a_refusal_that_crosses_with_take_off_lands_the_others():
    room = SharedRoom(side_by_side(settle=30), "a", "b")
    room.fly(lambda room: room.t > 1 and room.stations[1].coordinator.refuse("too late"))
    assert room.stations[0].summary["reason"] == "the agent of b refused: too late"
    assert room.t < 5
    assert room.incidents() == []
