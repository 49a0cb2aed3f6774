"""Whole flights of vehicles that are not as their mission says, judged on the true state."""

import math

import numpy as np
import pytest

from benchmarks.imperfect import FAULTS, GUSTS, Watch, scene
from flight.errors import Refusal
from flight.records import Phase
from missions import fly
from missions.results.wording import flight_facts
from tests.helpers import Trace, goto, vehicle

both = pytest.mark.parametrize("physics", ["native", "mujoco"])
TABLE = {"box": {"min": [-0.8, -0.8, 0], "max": [0.8, 0.8, 0.73]}}


def flown(physics, model="hummingbird", load=None, wind=None, **mismatch):
    sim = {"physics": physics, "mismatch": mismatch, "disturbance": wind or {}}
    task = {"kind": "cargo" if load else "goto", "settle": 2}
    trace = Trace(goto(vehicle(model=model, goal=(1, 1, 2), load=load), task=task, sim=sim), seed=5)
    assert trace.summary["success"], trace.summary["reason"]
    assert not FAULTS & {event["kind"] for event in trace.summary["events"]}
    return trace.summary["vehicles"]["a"] | {"trace": trace}


@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_a_vehicle_that_is_as_stated_gets_no_advice(model):
    score = flown("native", model, {"mass": 0.005 if model == "crazyflie" else 0.3, "cable": 0.6})
    assert score["advice"] == []


@both
@pytest.mark.parametrize(
    ("model", "mass"), [("crazyflie", 1.3), ("crazyflie", 0.75), ("x500", 1.25)]
)
def test_a_wrong_mass_is_flown_and_named(physics, model, mass):
    score = flown(physics, model, mass=mass)
    assert score["goal_error"] < 0.01
    assert score["learned"]["thrust"] == pytest.approx(1 / mass, rel=0.06)
    assert "`mass`" in score["advice"][0]
    assert ("Correct for a", score["advice"][0]) in flight_facts(score["trace"].summary)


@both
@pytest.mark.parametrize(
    ("mismatch", "setting"), [({"mass": 1.9}, "`mass`"), ({"load_mass": 4}, "`load.mass`")]
)
def test_one_that_cannot_lift_says_so_within_three_seconds(physics, mismatch, setting):
    load = {"mass": 0.6, "cable": 0.8} if "load_mass" in mismatch else None
    sim = {"physics": physics, "mismatch": mismatch}
    trace = Trace(goto(vehicle(model="x500", load=load), sim=sim))
    assert setting in trace.summary["reason"]
    assert trace.safe
    heights = trace.truth["position"][:, 0, 2]
    stuck = trace.t[(heights > heights.max() - 0.05) & (trace.decisions["phase"][:, 0] > 0)][0]
    assert (
        trace.events("response")[0]["t"] - stuck < 3 + 0.05 / 0.35
    )  # it is 5 cm short of taut then


@both
@pytest.mark.parametrize(("cable", "load_mass"), [(0.85, 2), (0.97, 1), (1.15, 0.5)])
def test_a_wrong_cable_and_load_are_lifted_gently_and_measured(physics, cable, load_mass):
    score = flown(physics, "x500", {"mass": 0.4, "cable": 1}, cable=cable, load_mass=load_mass)
    assert score["goal_error"] < 0.03
    assert score["learned"]["cable"] == pytest.approx(cable, abs=0.01)
    assert score["learned"]["load_mass"] == pytest.approx(0.4 * load_mass, rel=0.25, abs=0.08)
    assert score["trace"].truth["load_velocity"][:, 0, 2].max() < 1.3


@pytest.mark.parametrize("model", ["crazyflie-brushless", "x500"])
@pytest.mark.parametrize("lag", [0.25, 0.6, 2, 3])
def test_a_wrong_lag_is_found_and_does_not_oscillate(model, lag):
    score = flown("native", model, lag=lag)
    assert score["learned"]["horizontal_lag"] == pytest.approx(lag, rel=0.2, abs=0.08)
    trace = score["trace"]
    assert np.abs(trace.truth["velocity"][trace.in_task][-25:]).max() < 0.06


@both
def test_high_markers_on_a_quick_x500_are_found_with_no_help_from_its_legs(physics):
    model, load = {"base": "x500", "standing_height": 0}, {"mass": 0.2, "cable": 1, "hook": 0.08}
    score = flown(physics, model, load, marker_height=0.08, lag=0.7)
    assert score["learned"]["marker_height"] == pytest.approx(0.08, abs=0.012)
    assert score["goal_error"] < 0.02
    trace = score["trace"]
    assert trace.setpoints["acceleration"][trace.in_task][-50:].std(axis=0).max() < 0.4


@both
@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_a_tilted_body_and_a_misled_estimate_are_no_latency(physics, model):
    score = flown(physics, model, body_tilt=0.08, tilt_error=0.035)
    assert score["learned"]["body_tilt"] == pytest.approx(0.08, abs=0.03)
    assert score["trace"].estimates["pose_latency"][5:].max() < 0.05


@both
def test_steady_wind_on_the_load_is_no_swing(physics):
    wind = {"mean": [1.5, 0, 0], "on_load": 1}
    score = flown(physics, load={"mass": 0.1, "cable": 0.8}, wind=wind)
    assert score["goal_error"] < 0.015
    assert score["swing"] < 0.04
    assert score["load_error"] == pytest.approx(0.8 * 1.5 / 9.9, abs=0.02)


@both
def test_px4_may_learn_a_heavy_loads_weight_too(physics):
    model, load = {"base": "x500", "motor_thrust": 14}, {"mass": 1.2, "cable": 1}
    score = flown(physics, model, load, hover_estimator=True, thrust_curve=1.5)
    assert score["goal_error"] < 0.03
    assert score["trace"].truth["position"][:, 0, 2].max() < 2.15


@both
@pytest.mark.parametrize(("name", "most"), [("hover", 0.035), ("5.5", 0.025)])
def test_gusts_and_a_lemniscate_in_a_typical_lab(physics, name, most):
    watch = Watch(scene(name, physics=physics), 2)
    assert watch.summary["success"]
    assert math.sqrt(np.mean(watch.errors(name) ** 2)) < most
    assert (watch.mission.sim.disturbance.correlation == GUSTS["correlation"]) == (name == "hover")


@both
@pytest.mark.parametrize(("model", "legs"), [("crazyflie", 0.0), ("x500", 0.227)])
def test_it_leaves_a_table_for_the_floor_and_comes_back(physics, model, legs):
    load = {"mass": 0.004, "cable": 0.5} if model == "crazyflie" else None
    drone = {"name": "a", "model": model, "start": [0, 0, 0.73], "load": load}
    with fly({"vehicles": [drone], "obstacles": [TABLE], "sim": {"physics": physics}}) as team:
        for place, surface in (([2.5, 0, 2], 0.0), ([0, 0, 2], 0.73)):
            team.take_off()
            team.go_to([team.state.position[0], 0, 2])
            team.go_to(place)
            team.land()
            assert team.state.position[2] == pytest.approx(surface + legs, abs=0.02)
            assert team.state.position[0] == pytest.approx(place[0], abs=0.4)
    assert 0.1 < team.summary["vehicles"]["a"]["touchdown_speed"] < 0.5


@pytest.mark.parametrize(("platform", "height"), [(True, 0.73), (False, 0.0)])
def test_it_lands_only_on_a_box_that_is_known_to_be_solid(platform, height):
    drone = vehicle(model="crazyflie", start=(1.5, 0), goal=(0, 0, 1.6))
    trace = Trace(goto(drone, obstacles=[TABLE | {"platform": platform}], settle=0))
    assert trace.summary["success"]
    assert trace.truth["position"][-1, 0, 2] == pytest.approx(height, abs=0.005)


@pytest.mark.parametrize(
    ("start", "cause"), [([0.79, 0, 0.73], "edge of the box"), ([0, 0, 1.0], "standing_height")]
)
def test_a_start_that_nothing_holds_is_refused(start, cause):
    with pytest.raises(Refusal, match=cause):
        goto(vehicle(model="crazyflie") | {"start": start}, obstacles=[TABLE])


def test_a_load_as_heavy_as_its_carrier_is_set_down_at_once():
    trace = Trace(goto(vehicle(goal=(0, 0, 1.8), load={"mass": 0.5, "cable": 1.3}), settle=0))
    assert trace.summary["success"]
    assert (trace.decisions["phase"] == Phase.LAND).sum() * 0.02 < 6


def test_a_crazyflie_weighs_its_load():
    score = flown(
        "mujoco", "crazyflie-brushless", {"mass": 0.008, "cable": 0.8}, load_mass=1.6, mass=0.9
    )
    assert score["learned"]["load_mass"] == pytest.approx(0.0128, rel=0.1)
