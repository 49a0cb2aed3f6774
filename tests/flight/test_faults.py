"""Each fault, injected into a whole flight."""

import re
import sys
import threading

import numpy as np
import pytest

from benchmarks.safety import (
    FAULT_NAMES,
    blinded_flight,
    calm_flight,
    excuse,
    faulty_flight,
    hostile_flight,
)
from flight.records import MOTORS_OFF, Mode, Phase
from flight.safety import guard
from missions.files.loading import load_mission
from sim.random_faults import KINDS
from tests.helpers import LOAD, Scripted, Trace, goto, vehicle

AT = 5.0
# The last response to each lasting fault of vehicle a, and whether b still finishes its task.
EXPECTED = {
    "mocap_loss": ("descend_blind", True),
    "frozen_frames": ("descend_blind", True),
    "position_jump": ("descend_blind", True),
    "swapped_identities": ("descend_blind", False),
    "flipped_attitude": ("land", True),
    "growing_latency": ("land", False),
    "load_marker_loss": ("land", True),
    "link_loss": ("land", True),
    "stale_telemetry": ("land", True),
    "low_battery": ("land", True),
    "tumble": ("stop_motors", True),
    "runaway": ("land", True),
    "dangerous_swing": ("hold", True),
    "dropped_load": ("land", True),
    "behaviour_raises": ("land", False),
    "behaviour_hangs": ("land", False),
    "behaviour_overruns": ("land", False),
    "behaviour_nan": ("land", True),
}


def with_faults(*faults, seed=0):
    a = vehicle(start=(-2, -1), goal=(1.5, -1, 2), load=LOAD)
    b = vehicle("b", "crazyflie", (2, 1.5), (-2, 1.5, 1.5))
    faults = [{"vehicle": "a", "at": AT} | fault for fault in faults]
    sim = {"disturbance": {"mean": 0.5, "std": 0.3}, "faults": faults}
    return Trace(goto(a, b, settle=4, sim=sim), seed)


@pytest.mark.parametrize("kind", KINDS)
def test_each_fault_is_named_and_answered(kind):
    other = {"other": "b"} if kind == "swapped_identities" else {}
    trace = with_faults({"kind": kind} | other)
    response, other_finishes = EXPECTED[kind]
    assert trace.events(kind)[0]["t"] >= AT
    assert trace.details("response")[-1] == response
    assert trace.summary["success"] == (response == "hold")
    assert trace.summary["collisions"] == 0
    assert trace.safe or kind == "tumble"
    assert trace.truth["position"][-1, :, 2] == pytest.approx(0, abs=0.01)
    assert np.isin(trace.setpoints["mode"][-1], MOTORS_OFF).all()
    assert np.isfinite(trace.setpoints["acceleration"]).all()
    if other_finishes:
        assert trace.details("response", "b") == []
        assert trace.summary["vehicles"]["b"]["goal_error"] < 0.05


@pytest.mark.parametrize("kind", ["mocap_loss", "frozen_frames", "position_jump"])
@pytest.mark.parametrize("offset", [0.0, 0.007, 0.013])
def test_a_short_gap_is_noticed_within_100_ms_and_ridden_through(kind, offset):
    trace = with_faults({"kind": kind, "at": AT + offset, "duration": 0.149})
    assert trace.events("mocap_loss")[0]["t"] - AT - offset <= 0.1
    assert trace.details("response") == []
    assert trace.summary["success"]


def test_a_longer_gap_holds_and_then_resumes_the_task():
    trace = with_faults({"kind": "mocap_loss", "duration": 0.35})
    assert trace.details("phase") == ["takeoff", "task", "hold", "task", "land", "ground"]
    assert trace.summary["success"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("duration", [1.0, 1000])
def test_a_long_loss_ends_gently_on_the_floor_even_if_tracking_returns(seed, duration):
    trace = with_faults({"kind": "mocap_loss", "duration": duration}, seed=seed)
    assert trace.details("phase") == ["takeoff", "task", "hold", "land", "ground"]
    assert trace.summary["vehicles"]["a"]["touchdown_speed"] < 1.0


@pytest.mark.parametrize("seed", range(3))
def test_with_neither_poses_nor_telemetry_it_still_comes_down(seed):
    trace = with_faults({"kind": "mocap_loss"}, {"kind": "stale_telemetry"}, seed=seed)
    assert trace.events("deadline")  # and not a guess that it has landed
    assert trace.truth["position"][-1, 0, 2] == pytest.approx(0, abs=0.01)
    assert trace.safe


@pytest.mark.parametrize("size", [0.05, 0.3])
def test_latency_that_the_tracker_does_not_report_is_found_and_landed_through(size):
    fault = {"kind": "growing_latency", "at": 3, "size": size}
    sim = {"disturbance": {"std": 0.3}, "mocap": {"reports_latency": False}, "faults": [fault]}
    trace = Trace(goto(vehicle(goal=(2, 2, 2)), settle=20, sim=sim))
    assert trace.summary["reason"] == "vehicle a: growing_latency"
    assert trace.safe
    errors = np.abs(trace.estimates["position"] - trace.truth["position"])
    assert errors[trace.truth["position"][..., 2] > 0.1].max() < 0.2 + 1.5 * size  # it trails


def test_the_filter_never_hurries_a_blind_vehicle_into_the_floor():
    summary = blinded_flight((100_008, None))  # it drifts under an obstacle
    assert summary["vehicles"]["v0"]["touchdown_speed"] < 1.0


def test_a_blind_landing_is_noticed_even_if_the_impact_reads_as_a_bounce():
    def jolt(flight, tick):
        body = flight.simulator.bodies[0]
        if tick.t > 4 and body["on_floor"] and not touched:
            touched.append(tick.t)
            for _, (packets, _) in flight.simulator.downlink._queue:
                packets["specific_force"][:, 2] += 70

    touched = []
    trace = Trace(goto(sim={"faults": [{"kind": "mocap_loss", "at": 4}]}), also=jolt)
    assert trace.estimates["velocity"][trace.t > 4, 0, 2].max() > 0.7
    assert trace.events("phase")[-1]["t"] - touched[0] < 0.6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["frozen_frames", "position_jump", "mocap_loss"])
def test_a_bad_pose_is_still_refused_once_the_vehicle_has_landed(kind, seed):
    a = vehicle(model="crazyflie", goal=(0, 0, 1.5))
    b = vehicle("b", "crazyflie", (3, 0), (3, 0, 1))
    fault = {"kind": kind, "vehicle": "a", "at": 5, "size": 1.5}
    trace = Trace(goto(a, b, settle=9, sim={"faults": [fault]}), seed)
    last = trace.estimates[-1, 0]
    error = np.linalg.norm(last["position"] - trace.truth["position"][-1, 0])
    assert error < 3 * last["position_std"]
    assert last["pose_silence"] == pytest.approx(trace.t[-1] - 5, abs=0.1)


def test_rising_out_of_a_downwash_near_the_floor_is_not_taken_for_a_touchdown():
    assert hostile_flight(500031)["vehicles"]["v3"]["touchdown_speed"] < 0.6


def test_a_brief_overrun_is_forgiven():
    trace = with_faults({"kind": "behaviour_overruns", "duration": 0.2})
    assert trace.details("response") == ["hold"]
    assert trace.summary["success"]


@pytest.mark.parametrize("kind", ["position_jump", "mocap_loss"])
def test_others_keep_clear_of_where_a_blind_vehicle_really_landed(kind):
    a = vehicle(model="crazyflie", goal=(0, 0, 1))
    b = vehicle("b", "x500", (3, 0), (0.1, 0, 2.8))
    fault = {"kind": kind, "vehicle": "a", "at": 2, "size": 1.5}
    mission = goto(a, b | {"goal": [2, 0, 2]}, settle=0, sim={"faults": [fault]})

    def hover_over_it(t, estimates):
        return 6 * ((0, 0, 1.5) - estimates["position"]) - 4 * estimates["velocity"]

    assert Trace(mission, behaviour=Scripted(hover_over_it, 20, count=2)).safe


def test_a_vehicle_that_is_carried_out_of_the_arena_has_its_motors_stopped():
    trace = Trace(goto(settle=9, sim={"disturbance": {"mean": [14, 0, 0], "start": 4}}))
    assert trace.events("runaway")
    assert trace.events("outside_arena")
    assert trace.details("response") == ["land", "stop_motors"]


def misbehaving(action):
    def behave(t, estimates):
        if t > 1:
            action(estimates)
        return np.zeros((1, 3))

    return Trace(goto(), behaviour=Scripted(behave, 5))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda estimates: 1 / 0, "ZeroDivisionError"),
        (lambda estimates: sys.exit(0), "SystemExit"),
        (lambda estimates: estimates["position"].fill(0), "read-only"),
    ],
)
def test_an_exception_in_user_code_lands(action, message):
    trace = misbehaving(action)
    assert message in trace.details("error", None)[0]
    assert "test_faults.py" in trace.details("error", None)[0]
    assert trace.details("phase")[-2:] == ["land", "ground"]
    assert trace.safe


def test_a_stalled_machine_changes_no_simulated_flight_of_a_built_in_task(monkeypatch):
    monkeypatch.setattr(guard, "LONGEST_WAIT", 0.0)
    assert Trace(goto(settle=0)).summary["success"]


def test_user_code_that_really_blocks_lands(monkeypatch):
    monkeypatch.setattr(guard, "LONGEST_WAIT", 1.0)
    released = threading.Event()
    trace = misbehaving(lambda estimates: released.wait())
    released.set()
    assert trace.events("behaviour_hangs")
    assert trace.details("phase")[-3:] == ["hold", "land", "ground"]


@pytest.mark.parametrize("part", ["observer", "poses", "telemetry"])
def test_an_exception_in_an_observer_or_driver_lands(part):
    def broken(now):
        raise OSError("unplugged")

    def sabotage(flight, tick):
        if tick.t > 3 and part == "observer":
            broken(tick.t)
        elif tick.t > 3:
            setattr(flight.simulator, part, broken)

    trace = Trace(goto(), also=sabotage)
    assert "unplugged" in trace.details("error", None)[0]
    assert trace.summary["reason"] == "vehicle a: internal_error"
    assert trace.safe


@pytest.mark.parametrize(("order", "phase"), [("land", Phase.LAND), ("stop_motors", Phase.STOPPED)])
def test_the_operator_is_obeyed_on_the_next_tick(order, phase):
    trace = Trace(
        goto(), also=lambda flight, tick: tick.t >= 3 and getattr(flight.operator, order)()
    )
    following = np.searchsorted(trace.t, 3.01)
    assert trace.decisions["phase"][following] == phase
    assert (trace.setpoints["mode"][following] == Mode.STOP) == (phase == Phase.STOPPED)
    assert not trace.summary["success"]


@pytest.mark.parametrize("seed", range(5000, 5020))
def test_random_fleets_survive_a_random_fault(seed):
    summary = faulty_flight(seed)
    assert excuse(summary) or summary["collisions"] == summary["arena_exits"] == 0


@pytest.mark.parametrize("seed", range(5000, 5008))
def test_random_fleets_raise_no_false_alarm(seed):
    summary = calm_flight(seed)
    assert not FAULT_NAMES & {event["kind"] for event in summary["events"]}
    assert summary["collisions"] == summary["arena_exits"] == 0


@pytest.mark.parametrize(
    ("seed", "at"), [(901, 3.48), (912, 2.8), (913, 1.08), (900, 0.6), (901, 0.7), (902, 0.8)]
)
def test_motors_do_not_run_on_after_a_crash_that_ends_upright(seed, at):
    trace = Trace(load_mission("rendezvous", [f"sim.faults=[{{kind: tumble, at: {at}}}]"]), seed)
    running = trace.t[trace.setpoints["mode"][:, 0] == Mode.ACCELERATION]
    assert running[-1] < at + (1.5 if at > 1 else 3)  # the last hardly leave the floor
    assert re.match("vehicle a: (grounded|tumble|runaway|.*motors)", trace.summary["reason"])
    assert trace.summary["collisions"] == 0  # the rover stops too


def test_a_vehicle_that_cannot_lift_off_is_switched_off_and_fails_the_mission():
    trace = Trace(goto(vehicle(model="crazyflie"), sim={"mismatch": {"thrust": 0.5}}))
    assert trace.summary["reason"].startswith("vehicle a: grounded; full thrust does not lift it")
    assert trace.summary["duration"] < 4
