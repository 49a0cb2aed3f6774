"""Scripts in simulated time, through the public interface."""

import math
import os
import signal
import threading
import time

import numpy as np
import pytest

from flight.records import Phase
from missions import FlightError, Refusal, fly, simulate
from missions.results.flight_log import FlightLog

ONE = {"vehicles": [{"name": "a", "start": [0, 0, 0]}]}
TWO = {"vehicles": [{"name": "a", "start": [-1, 0, 0]}, {"name": "b", "start": [1, 0, 0]}]}


def phases(summary, name):
    events = summary["events"]
    return {e["detail"]: e["t"] for e in events if e["kind"] == "phase" and e["vehicle"] == name}


def landed_safely(team):
    summary = team.summary
    down = all(each.state.phase == "ground" for each in team)
    return down and not any(summary[k] for k in ("collisions", "arena_exits", "hard_landings"))


class Constant:
    def __init__(self, *acceleration):
        self._acceleration = acceleration

    def command(self, scene):
        return self._acceleration


def test_vehicles_take_off_and_land_in_turn_and_nothing_moves_before():
    with fly(TWO) as team:
        a, b = team
        team.sleep(3.5)  # beyond the preflight's own time limit
        assert a.state.phase == "ground"
        a.take_off(0.8)
        assert (a.state.position[2], b.state.phase) == (pytest.approx(0.8, abs=0.1), "ground")
        b.take_off(wait=False)
        a.land()
        b.wait()
        assert (a.state.phase, b.state.phase) == ("ground", "task")
        with pytest.raises(Refusal, match="b is in the air already"):
            team.take_off()
        with pytest.raises(Refusal, match="a is on the floor"):
            team.hover()
    first, second = phases(team.summary, "a"), phases(team.summary, "b")
    assert 3.5 < first["takeoff"] < second["takeoff"] < first["ground"] < second["land"]
    assert team.summary["success"]
    assert landed_safely(team)


def test_a_vehicle_does_not_land_on_one_that_is_waiting():
    with fly(TWO) as team:
        team["a"].take_off(1.0)
        team["a"].go_to([1, 0, 1], tolerance=0.1)
    assert math.dist(team["a"].state.position, (1, 0, 0)) > 0.25
    assert landed_safely(team)


def test_a_velocity_is_kept_and_then_braked():
    with fly(ONE) as drone:
        drone.take_off()
        drone.move([0.6, -0.3, 0.2], 2)
        assert drone.state.velocity == pytest.approx([0.6, -0.3, 0.2], abs=0.05)
        let_go = drone.state.position
        drone.sleep(2)
        assert np.linalg.norm(drone.state.velocity) < 0.05
        assert math.dist(drone.state.position, let_go) < 0.45
        for _ in range(30):  # as from a joystick
            drone.move([-0.5, 0, 0], 0.2, wait=False)
            drone.sleep(0.04)
        assert drone.state.velocity == pytest.approx([-0.5, 0, 0], abs=0.05)
    assert sum(event["kind"] == "order" for event in drone.summary["events"]) == 3


def test_switching_in_the_air_neither_jolts_nor_stops(tmp_path):
    with fly(ONE, out=tmp_path) as drone:
        drone.take_off(1.0)
        drone.go_to([3, 0, 1], wait=False)
        drone.sleep(1.5)
        began = drone.time
        drone.run(Constant(0, 2, 0), duration=0.3)  # a step of 2 m/s^2, and one back
        drone.run("goto", goals=[3, 0, 1], wait=False)
        drone.sleep(0.5)
        assert drone.state.velocity[0] > 0.7
        ended = drone.time
    log = FlightLog(tmp_path)
    decisions = np.array([t.rows["/decisions"][0] for t in log.ticks() if began <= t.t <= ended])
    assert (decisions["phase"] == Phase.TASK).all()
    assert decisions["requested"][:, 1].max() == pytest.approx(2)
    assert np.linalg.norm(np.diff(decisions["requested"], axis=0), axis=1).max() < 0.31
    assert "script" in log.header
    assert {path.name for path in tmp_path.iterdir()} >= {"summary.json", "report.html"}


def test_a_seed_repeats_however_slow_the_script_is():
    def end_of(seed, pause):
        with fly(TWO | {"sim": {"disturbance": {"std": 1}}}, seed=seed) as team:
            drone = team["a"]
            team.take_off(wait=False)
            while drone.state.position[2] < 0.2:  # polling alone moves time on
                pass
            time.sleep(pause)
            team.run("rendezvous", wait=False)  # its policy samples at random
            team.sleep(1)
            return drone.state.position.tolist()

    assert end_of(1, 0) == end_of(1, 0.2) != end_of(2, 0)


def test_groups_fly_different_tasks_at_once():
    with fly(TWO) as team:
        a, b = team
        team.take_off()
        a.follow([[-1, 0, 0.5], [-1, 0.5, 0.8], [-0.5, 1, 1]], wait=False)
        b.run("goto", goals=[1, -0.5, 0.7], wait=False)
        assert team.busy
        b.wait()
        assert a.busy
        team.wait()
        assert a.state.position == pytest.approx([-0.5, 1, 1], abs=0.06)
        assert b.state.position == pytest.approx([1, -0.5, 0.7], abs=0.06)
    assert team.summary["task"]["tracking_rms"] < 0.05


def test_a_pole_stays_braked_until_its_task_begins():
    with fly("pendulum") as drone:
        drone.take_off()
        drone.sleep(1.5)
        held = drone.state.load_position - drone.state.position
        drone.run()
        balanced = drone.state.load_position - drone.state.position
    assert math.acos(held[2] / np.linalg.norm(held)) == pytest.approx(0.17, abs=0.02)
    assert math.acos(balanced[2] / np.linalg.norm(balanced)) < 0.05


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), SystemExit(3), KeyboardInterrupt()])
def test_any_exception_lands_everything_and_goes_on_up(error):
    team = fly(TWO)
    team.take_off()
    with pytest.raises(type(error)), team:
        raise error
    assert landed_safely(team)
    assert (team.summary["success"], team.summary["task_time"]) == (False, None)
    with pytest.raises(FlightError, match="closed"):
        team.sleep(1)


def test_ctrl_c_interrupts_the_script_and_lands():
    drone = fly(ONE)
    drone.take_off()
    with pytest.raises(KeyboardInterrupt), drone:
        drone.wait_until(lambda: os.kill(os.getpid(), signal.SIGINT))
    assert landed_safely(drone)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_script_may_go_on_after_a_timeout_or_without_a_lost_vehicle():
    lost = {"sim": {"faults": [{"kind": "mocap_loss", "vehicle": "b", "at": 6}]}}
    team = fly(TWO | lost)
    a, b = team
    team.take_off()
    with pytest.raises(FlightError, match=r"go_to of a was not done"):
        a.go_to(b.state.position, timeout=0.5)  # the filter keeps it off
    with pytest.raises(FlightError, match="vehicle b: mocap_loss"):
        team.sleep(5)
    with pytest.raises(FlightError, match="b has been brought down"):
        team.hover()
    a.go_to([0, 0, 1], tolerance=0.1)
    with pytest.raises(FlightError, match="vehicle b"):
        team.close()
    assert landed_safely(team)


def test_bad_orders_are_refused_and_the_flight_goes_on():
    with fly(TWO | {"obstacles": [{"sphere": {"center": [0, 2, 1], "radius": 0.5}}]}) as team:
        a, b = team
        with pytest.raises(Refusal, match="call take_off"):
            a.go_to([0, 0, 1])
        with pytest.raises(Refusal, match="outside the arena"):
            a.take_off(9)
        team.take_off()
        for order, cause in [
            (lambda: b.go_to([9, 0, 1]), r"go_to: vehicles\.b\.goal: outside the arena"),
            (lambda: a.go_to([0, 2, 1]), "inside an obstacle"),
            (lambda: a.go_to([0, math.nan, 1]), "finite"),
            (lambda: a.go_to([0, 0, 1], speed=-1), r"task\.speed"),
            (lambda: team.go_to([0, 0, 1]), "for each of the 2 vehicles"),
            (lambda: team.go_to([[0, 0, 1], [0, 0, 1]]), "too near the goal of a"),
            (lambda: a.move([5, 0, 0], 1), "above safety.max_speed"),
            (lambda: a.move([1, 0, 0], math.inf), "finite number of seconds"),
            (lambda: a.run("carg"), "unknown kind"),
            (lambda: a.run("cargo", goals=[0, 0, 1]), "needs a load"),
            (lambda: a.run("goto", goals=[0, 0, 1], sped=2), "did you mean speed"),
            (lambda: a.run(), "name a task"),
            (lambda: a.run(Constant, duration=1), r"write Constant\(\)"),
            (lambda: a.run(object(), duration=1), "no method command"),
            (lambda: a.run(Constant(0, 0, 0)), "needs a `duration`"),
            (lambda: a.follow([[0, 1, 1], [0, 3, 1]]), "obstacle"),
            (lambda: a.follow("absent.csv"), "there is no file"),
            (lambda: team["c"], "out of a, b"),
            (lambda: team.state, "of one vehicle"),
            (lambda: team.wait_until(True), "give a function"),
        ]:
            with pytest.raises(Refusal, match=cause):
                order()
    assert team.summary["success"]


def test_a_reckless_controller_is_kept_inside_the_arena():
    with fly(ONE | {"arena": {"min": [-1, -1, 0], "max": [1, 1, 2]}}) as drone:
        drone.take_off()
        drone.run(Constant(50, 0, -50), duration=2)
    assert drone.summary["filtered_ticks"] > 50
    assert landed_safely(drone)


@pytest.mark.parametrize(
    ("command", "fault"),
    [
        (lambda scene: 1 / 0, "behaviour_raises"),
        (lambda scene: None, "behaviour_raises"),
        (lambda scene: [0, math.nan, 0], "behaviour_nan"),
        (lambda scene: threading.Event().wait(1), "behaviour_hangs"),
    ],
)
def test_a_broken_controller_ends_in_a_landing(command, fault, monkeypatch):
    monkeypatch.setattr("flight.safety.guard.LONGEST_WAIT", 0.5 if "hangs" in fault else 3)
    broken, drone = Constant(), fly(ONE)
    broken.command = command
    drone.take_off()
    with pytest.raises(FlightError, match=fault) as caught, drone:
        drone.run(broken, duration=5)
    assert (caught.value.__cause__ is not None) == ("raises" in fault)
    assert landed_safely(drone)


def test_a_mission_file_flies_a_controller_from_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "springs.py").write_text(
        "class Spring:\n"
        "    def __init__(self, gain): self.gain = gain\n"
        "    def command(self, scene):\n"
        "        return [self.gain * (v.goal - v.position) - 4 * v.velocity\n"
        "                for v in scene.vehicles]\n"
    )
    (info := tmp_path / "springs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: springs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[volary.controllers]\nspring = springs:Spring\n")
    monkeypatch.syspath_prepend(tmp_path)

    def flown(**task):
        vehicle = {"name": "a", "start": [0, 0, 0], "goal": [0.5, 0, 1]}
        return simulate({"vehicles": [vehicle], "task": {"kind": "controller", "settle": 1} | task})

    assert flown(name="spring", options={"gain": 6})["vehicles"]["a"]["goal_error"] < 0.05
    with pytest.raises(Refusal, match="it has spring"):
        flown(name="os:system")
    with pytest.raises(Refusal, match="spring failed: TypeError"):
        flown(name="spring", options={"gian": 6})
