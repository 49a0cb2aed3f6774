"""The rules of docs/safety.md, in whole flights. Each is also cut, to see the referee object."""

from dataclasses import replace

import numpy as np
import pytest

import volary
from benchmarks import flyaway, nanobench
from benchmarks.flyaway import MISTAKES, Watch, faulty_flight, mistaken_flight, person_scene
from benchmarks.scenes import MODELS
from flight import loop, pilot
from flight.records import Fault
from flight.safety import detection
from missions.flying import backends, executor
from missions.flying.orders import Order
from missions.flying.runner import Flight
from sim.faults import FaultInjector
from tests.helpers import Trace, goto, shared_data, vehicle

GUSTS = {"std": 0.2}
WALKER = {"person": {"name": "p", "start": [-11, 0, 0], "approaches": "a", "speed": 1.5}}


def faulty(*faults, vehicles=(), settle=6, **sim):
    return goto(*vehicles, settle=settle, sim={"disturbance": GUSTS, "faults": faults} | sim)


@pytest.mark.parametrize(("number", "name"), list(enumerate(MISTAKES)))
@pytest.mark.parametrize("turn", range(2))
def test_a_mistake_is_stopped_low_and_named(number, name, turn):
    model = MODELS[(number + 3 * turn) % 4]
    result = mistaken_flight((name, model, bool(turn), 7000 + number, "native"))
    assert result["named"], result["reason"]
    assert result["height"] < 0.4
    assert result["reach"] < 0.6


@pytest.mark.parametrize("size", [1.1, -2.0])
def test_the_advice_for_a_heading_undoes_it(size):
    reason = Trace(faulty({"kind": "wrong_heading", "size": size})).summary["reason"]
    assert float(reason.split("add ")[1].split()[0]) == pytest.approx(-size, abs=0.2)


def test_one_wrong_vehicle_keeps_the_whole_fleet_low():
    fleet = [vehicle(f"v{i}", "crazyflie", (i - 3, 0), (i - 3, 0, 2)) for i in range(7)]
    swap = {"kind": "swapped_links", "vehicle": "v2", "other": "v5"}
    trace = Trace(faulty(swap, vehicles=fleet))
    assert trace.truth["position"][..., 2].max() < 0.4
    assert {"v2", "v5"} <= set(trace.summary["reason"].replace(":", " ").split())


@pytest.mark.parametrize("seed", range(7000, 7008))
def test_a_correct_set_up_passes(seed):
    assert flyaway.correct_flight(5 * seed + 1)["reason"] is None


@pytest.mark.parametrize(
    "sim",
    [
        {"mocap": {"position_noise": 0.003, "rate": 40}},
        {"accelerometer": {"noise": 1.0, "rate": 20}},
        {"link": {"delay": 0.1}},
        {"disturbance": {"mean": 2, "std": 0.5}},
    ],
)
def test_poor_senses_and_wind_are_no_mistake(sim):
    mission = goto(vehicle(model="crazyflie"), settle=1, sim=sim | {"imperfections": "typical"})
    assert Trace(mission, 3).summary["reason"] is None


def test_vehicles_that_start_closer_than_they_may_fly_are_tested_all_the_same():
    spots = [(0.21 * (i % 3 - 1), 0.21 * (i // 3 - 1)) for i in range(9)]
    fleet = [
        vehicle(f"v{i}", "crazyflie", at, (4 * at[0], 4 * at[1], 1)) for i, at in enumerate(spots)
    ]
    assert Trace(goto(*fleet, settle=0)).summary["reason"] is None


def test_one_that_is_turned_on_the_floor_is_tested_again():
    turned = {"kind": "wrong_heading", "at": 9, "size": 2}
    team = volary.fly({"vehicles": [vehicle()], "sim": {"faults": [turned]}})
    team.take_off()
    team.land()
    team.sleep(12 - team.time)
    with pytest.raises(volary.FlightError, match="heading is"), team:
        team.take_off()


def test_only_the_first_launch_is_tested():
    with volary.fly({"vehicles": [vehicle()]}) as team:
        times = []
        for _ in range(2):
            began = team.time
            team.take_off()
            times.append(team.time - began)
            team.land()
    assert 0.4 < times[0] - times[1] < 1.5


def test_a_hop_is_the_test_alone():
    flight = Flight(goto(vehicle(), vehicle("b", "x500", (2, 0), (2, 0, 1))), script="hop")
    flight.executor.give(Order("take_off", [0, 1], queued=True, hops=True, settle=2))
    heights = [
        (flight.simulator.bodies["position"][:, 2] - (0, 0.227)).max()
        for _ in flight.ticks(until=20)
    ]
    assert (flight.executor.over, flight.executor.failure) == (True, "")
    assert 0.1 < max(heights) < 0.25


@pytest.mark.parametrize(("sag", "charge"), [(0.25, 0.25), (0.45, 0.5)])
def test_a_pack_that_runs_flat_is_landed_in_time(sag, charge):
    frame = {"base": "crazyflie", "flight_time": 120}
    trace = Trace(
        goto(
            vehicle(model=frame),
            settle=60,
            sim={"battery": charge, "mismatch": {"battery_sag": sag}},
        )
    )
    assert trace.summary["reason"] == "vehicle a: low_battery"
    assert trace.summary["vehicles"]["a"]["touchdown_speed"] < 0.5


def test_a_full_pack_under_a_heavy_load_is_not_flat():
    trace = Trace(
        goto(vehicle(model="crazyflie-brushless"), sim={"mismatch": {"battery_sag": 0.85}})
    )
    assert np.median(trace.estimates["voltage"][trace.in_task]) < 3.35
    assert trace.summary["success"]


@pytest.mark.parametrize("name", ["B2_circle_slow_rep1", "B3_figure8_fast_rep1"])
def test_a_real_flight_raises_no_alarm(name):
    found = nanobench.judge(shared_data(f"flights/nanobench_{name}.csv"))
    assert not {"low_battery", "wrong_heading", "unseen_climb"} & set(found)


def test_a_real_flight_with_its_heading_turned_does():
    path = shared_data("flights/nanobench_B3_figure8_fast_rep1.csv")
    assert "wrong_heading" in nanobench.judge(path, 1.6)


def test_bodies_that_are_swapped_while_parked_are_refused_by_name():
    swap = {"kind": "swapped_identities", "vehicle": "a", "other": "b", "at": 2}
    pair = [vehicle(start=(-1, 0), goal=(-1, 0, 1)), vehicle("b", start=(1, 0), goal=(1, 0, 1))]
    team = volary.fly({"vehicles": pair, "sim": {"faults": [swap]}})
    team.sleep(4)
    with pytest.raises(volary.FlightError, match=r"start of b: .* swapped"), team:
        team["a"].take_off()


def test_a_heading_that_goes_wrong_in_flight_ends_the_steering():
    trace = Trace(faulty({"kind": "wrong_heading", "at": 5, "size": 2.5}))
    after = trace.t > trace.events("wrong_heading")[0]["t"]
    assert not trace.setpoints["acceleration"][after, 0, :2].any()
    assert np.abs(trace.truth["position"][..., :2]).max() < 4


def test_a_swarm_that_loses_its_tracker_is_down_in_time():
    result = flyaway.blind_flight(7000)
    assert result["late"] < 2
    assert result["touchdown"] < 1
    assert result["arena_exits"] == 0


def test_blind_vehicles_in_each_others_wake_do_not_take_it_for_the_floor():
    stack = [vehicle(f"v{i}", "crazyflie", (0.4 * i, 0), (0, 0, 0.6 + 0.7 * i)) for i in range(4)]
    summary = Trace(faulty({"kind": "mocap_loss", "at": 9}, vehicles=stack, settle=9)).summary
    assert max(score["touchdown_speed"] for score in summary["vehicles"].values()) < 1


RUNAWAY_IN_A_GAP = ({"kind": "runaway", "at": 6}, {"kind": "mocap_loss", "at": 6.5, "duration": 1})


def test_poses_that_it_could_have_reached_unseen_are_believed_again():
    trace = Trace(faulty(*RUNAWAY_IN_A_GAP, vehicles=[vehicle(model="x500", goal=(0, 0, 2.5))]))
    later = (trace.t > 7.8) & (trace.t < 9)
    assert np.abs(trace.estimates["position"] - trace.truth["position"])[later].max() < 0.05


@pytest.mark.parametrize("kind", ["position_jump", "swapped_identities"])
def test_refused_poses_still_show_that_it_is_outside(kind):
    hidden = {"kind": kind, "vehicle": "a", "at": 6} | ({"other": "b"} if "swap" in kind else {})
    pair = [vehicle(goal=(0, 0, 2.8)), vehicle("b", start=(2, 2), goal=(2, 2, 1))]
    watch = Watch(faulty(hidden, {"kind": "runaway", "vehicle": "a", "at": 6}, vehicles=pair), 0)
    assert "flyaway" in {event["kind"] for event in watch.summary["events"]}
    assert (watch.outside() * watch.running).max() < 1.0


def test_a_jump_across_the_wall_stops_no_motors():
    jump = {"kind": "position_jump", "at": 6, "size": 9}
    assert Trace(faulty(jump)).details("response") == ["hold", "descend_blind"]


def test_a_load_twice_as_heavy_as_stated_is_carried_and_weighed():
    heavy = vehicle(goal=(0, 0, 1.6), load={"mass": 0.2, "cable": 0.8})
    summary = Trace(goto(heavy, settle=1, sim={"mismatch": {"load_mass": 2}})).summary
    assert summary["success"]
    assert summary["vehicles"]["a"]["learned"]["load_mass"] == pytest.approx(0.4, rel=0.15)


@pytest.mark.parametrize("seed", [*range(7008, 7020), 150_124])
def test_nothing_touches_a_person(seed):
    summary = Flight(person_scene(seed), seed).run()
    assert summary["collisions"] == summary["arena_exits"] == 0


def test_one_with_no_room_to_land_stops_before_the_person_gets_there():
    corridor = {"min": [-4, -0.6, 0], "max": [0.6, 0.6, 6]}
    runner = {"person": {"name": "p", "start": [-42, 0, 0], "velocity": [3, 0, 0]}}
    trace = Trace(goto(vehicle(goal=(0, 0, 5.5)), settle=9, arena=corridor, obstacles=[runner]))
    assert trace.events("cornered")
    assert trace.summary["collisions"] == 0


def test_nothing_launches_in_a_walkers_path():
    walker = {"person": {"name": "p", "start": [-1.6, 0, 0], "velocity": [0.4, 0, 0]}}
    summary = Trace(goto(obstacles=[walker])).summary
    assert (summary["armed"], summary["reason"]) == (
        False,
        "not fit to arm: vehicle a: person_near",
    )


def test_a_fall_is_followed_to_the_floor():
    tall = {"min": [-4, -4, 0], "max": [4, 4, 40]}
    mission = goto(vehicle(goal=(0, 0, 25)), task={"kind": "goto", "speed": 2}, arena=tall)
    trace = Trace(
        mission,
        also=lambda flight, tick: (
            tick.estimates["position"][0, 2] > 24 and flight.operator.stop_motors()
        ),
    )
    assert trace.summary["vehicles"]["a"]["fall"] > 24
    assert trace.summary["hard_landings"] == 1


@pytest.mark.parametrize("blind", [False, True])
def test_what_a_lab_did_not_see_is_null(blind):
    mission = faulty(*[{"kind": "mocap_loss", "at": 4}] * blind, settle=1)
    world, backend = (
        backends.EstimatedWorld(mission),
        backends.simulated(mission, Flight(mission).simulator),
    )
    summary = Flight(
        mission, backend=replace(backend, world=world, truth=None, observers=[world])
    ).run()
    counts = [summary[key] for key in ("collisions", "arena_exits", "hard_landings")]
    assert counts == [None if blind else 0] * 3
    assert (summary["vehicles"]["a"]["touchdown_speed"] is None) == blind
    assert summary["broken_rules"] is None


@pytest.mark.parametrize("seed", range(7000, 7008))
def test_up_to_three_faults_break_no_rule(seed):
    assert not faulty_flight((seed, "native"))["broken_rules"]


def deaf_to(monkeypatch, *faults):
    detect, kept = detection.Detector.detect, ~sum(1 << fault for fault in faults)
    monkeypatch.setattr(detection.Detector, "detect", lambda *given: detect(*given) & kept)


def skip_launch_test(monkeypatch):
    build = loop.Detector
    monkeypatch.setattr(loop, "Detector", lambda *given: build(*given[:-1], False))


def cut_rule_1(monkeypatch):
    skip_launch_test(monkeypatch)
    return faulty({"kind": "wrong_heading"})


def cut_rule_2(monkeypatch):
    deaf_to(monkeypatch, Fault.UNSEEN_CLIMB, Fault.WRONG_SETUP, Fault.GROUNDED)
    monkeypatch.setattr(
        FaultInjector, "corrupt", lambda self, t, frame: frame["position"][:, 2].fill(0)
    )
    return faulty()


def cut_rule_3(monkeypatch):
    deaf_to(monkeypatch, Fault.MOCAP_LOSS)
    return faulty({"kind": "mocap_loss", "at": 2}, vehicles=[vehicle(goal=(0, 0, 2.8))], settle=0)


def cut_rule_4(monkeypatch):
    deaf_to(monkeypatch, Fault.FLYAWAY, Fault.OUTSIDE_ARENA, Fault.RUNAWAY)
    return faulty(disturbance={"mean": [9, 0, 0], "start": 4})


def cut_rule_5(monkeypatch):
    monkeypatch.setattr(pilot.Pilot, "touchdowns", lambda *given: np.ones(1, bool))
    return faulty(settle=0)


def cut_rule_6(monkeypatch):
    deaf_to(monkeypatch, Fault.PERSON_NEAR, Fault.CORNERED)
    return goto(settle=20, obstacles=[WALKER], arena={"min": [-1, -1, 0], "max": [1, 1, 3]})


def cut_rule_7(monkeypatch):
    monkeypatch.setattr(
        executor.OrderExecutor, "_wind_up", lambda self, _: setattr(self, "over", True)
    )
    return faulty({"kind": "tumble", "at": 6}, vehicles=[vehicle(goal=(0, 0, 2.8))])


@pytest.mark.breaks_rules
@pytest.mark.parametrize("rule", range(1, 8))
def test_the_referee_objects_when_a_rules_mechanism_is_cut(rule, monkeypatch):
    flight = Flight(globals()[f"cut_rule_{rule}"](monkeypatch))
    summary = flight.run(until=20)
    assert any(f"rule {rule}:" in each for each in summary["broken_rules"]), summary["reason"]
    assert not summary["success"]
