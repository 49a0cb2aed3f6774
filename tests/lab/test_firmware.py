"""Real firmware in a simulator that you run: see "Testing against firmware" in docs/lab.md."""

import math
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

from benchmarks.common import mission_with
from flight.records import Phase
from flight.tracking import REFERENCE, TrajectoryTracker
from missions import fly
from missions.lab.check import check_devices
from missions.lab.session import LabSession
from missions.lab.settings import load_lab
from tests.helpers import Scripted, goto, vehicle
from tests.lab.harness import (
    acceleration_steps,
    break_the_estimator,
    fly_in_lab,
    read_flight,
    step_response,
    yaw_errors,
)
from tests.lab.px4_sitl import px4_on_our_physics, true_positions

pytestmark = [pytest.mark.firmware, pytest.mark.realtime]

MODELS = {"crazyflie": "crazyflie", "px4": "x500"}
CARGO = {
    "200g": ("x500", 0.2),
    "1200g": ({"base": "x500", "motor_thrust": 13.0}, 1.2),  # N; stock motors barely lift it
}


def px4_build():
    if not (build := os.environ.get("VOLARY_FIRMWARE_PX4")):
        pytest.skip("set VOLARY_FIRMWARE_PX4 to PX4's build folder, such as build/px4_sitl_default")
    assert (Path(build) / "bin/px4").exists(), f"{build} has no bin/px4"
    return Path(build).absolute()


@pytest.fixture
def lab(tmp_path):
    """A SITL that is running already, or else PX4 on our physics."""
    print(f"\nthe flight log goes to {tmp_path}")
    model = yaml.safe_load(os.environ.get("VOLARY_FIRMWARE_MODEL", ""))
    if link := os.environ.get("VOLARY_FIRMWARE_LINK"):
        entry = {"name": "a", "link": link, "link_delay": 0.002, "accelerometer_noise": 1.0}
        path = tmp_path / "lab.yaml"
        path.write_text(yaml.safe_dump({"tracker": {"kind": "onboard"}, "vehicles": [entry]}))
    elif not (path := os.environ.get("VOLARY_FIRMWARE_LAB")):
        mission = goto(vehicle(model=model or "x500", goal=(0, 0, 1)), settle=0)
        with px4_on_our_physics(px4_build(), mission, tmp_path) as path:
            yield path, mission
        return
    address = load_lab(Path(path)).vehicles[0].address
    assert address.place.startswith("127."), (
        "these tests drop the vehicle, so SITL on loopback only"
    )
    with LabSession(load_lab(Path(path)), None) as session:  # it is wherever it last landed
        check_devices(session, None)
        x, y, _ = session.poses["position"][0].tolist()
    flown = vehicle(model=model or MODELS[address.firmware], start=(x, y), goal=(0, 0, 1))
    yield Path(path), goto(flown, settle=0)


def is_down(trace, path, mission):
    height = trace.estimates["position"][-1, 0, 2] - mission.vehicles[0].model.standing_height
    return height < (0.2 if load_lab(path).tracked else 0.5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cargo", CARGO)
def test_px4_delivers_cargo_through_wind_in_an_imperfect_lab(cargo, seed, tmp_path):
    model, mass = CARGO[cargo]
    load = {"mass": mass, "cable": 0.62}
    mission = mission_with(
        "cargo",
        vehicles=[vehicle(model=model, start=(-1, -1), goal=(0.5, 0.5, 1.2), load=load)],
        sim={"disturbance": {"mean": 1, "std": 0.5}, "imperfections": "typical"},
    )
    in_task = []

    def note_the_time(session, tick):
        if tick.decisions["phase"][0] == Phase.TASK:
            in_task.append(time.time())

    with px4_on_our_physics(px4_build(), mission, tmp_path, "--seed", str(seed)) as path:
        trace = fly_in_lab(path, mission, note_the_time, log=tmp_path / "flight.mcap")
    assert in_task, trace.summary["reason"]
    last_second = true_positions(tmp_path, in_task[-1] - 1, in_task[-1])
    error = last_second.mean(axis=0) - mission.vehicles[0].goal
    print(f"\n{cargo}, seed {seed}: truly {100 * np.linalg.norm(error):.1f} cm from the goal")
    print(f"on each axis {np.round(100 * error, 1)}, after {trace.summary['task_time']} s")
    assert trace.summary["success"], trace.summary["reason"]
    assert np.linalg.norm(error) < 0.05


def test_take_off_a_circle_and_landing(lab, tmp_path):
    path, mission = lab
    tracker, references = TrajectoryTracker(mission.fleet(), 0.02), np.zeros(1, REFERENCE)

    def circle(t, estimates):
        for order, name in enumerate(REFERENCE.names):
            turning = 1j**order * np.exp(1j * (t + tracker.lead[0, 0])) - (order == 0)
            references[name] = (turning.real, turning.imag, 1.0 * (order == 0))
        return tracker.follow(references, estimates)

    trace = fly_in_lab(
        path, mission, log=tmp_path / "flight.mcap", behaviour=Scripted(circle, 4 * np.pi)
    )
    assert trace.summary["success"], trace.summary["reason"]
    t = trace.t[trace.in_task] - trace.t[trace.in_task][0]
    wanted = np.column_stack([np.cos(t) - 1, np.sin(t), np.ones_like(t)])
    errors = np.linalg.norm(trace.estimates["position"][trace.in_task, 0] - wanted, axis=1)[t > 4]
    print(f"\ncircle of 1 m at 1 m/s: {100 * np.sqrt(np.mean(errors**2)):.1f} cm RMS")
    assert errors.max() < 0.4
    assert trace.summary["vehicles"]["a"]["touchdown_speed"] < 0.7


def test_acceleration_steps(lab, tmp_path):
    path, mission = lab
    trace = fly_in_lab(
        path,
        mission,
        log=tmp_path / "flight.mcap",
        behaviour=Scripted(acceleration_steps(np.array([[0, 0, 1]])), 9),
    )
    assert trace.summary["success"], trace.summary["reason"]
    responses = [step_response(trace, 0, axis) for axis in range(3)]
    print(f"\nacceleration over that asked for: {np.diag(responses).round(2)}")
    assert (np.argmax(responses, axis=1) == range(3)).all()
    assert np.diag(responses) == pytest.approx(1, abs=0.5)  # a SITL's own sensors can be noisy


def test_three_flights_with_turns_in_one_script(lab, tmp_path):
    """The pauses end while a Crazyflie counts as flying, and after it has disarmed itself."""
    path, mission = lab
    flown, waits = mission.vehicles[0].model_dump(mode="json"), []
    with fly({"vehicles": [flown]}, lab=path, yes=True, out=tmp_path / "run") as team:
        for pause, yaws in ((0, (1.5, 3.0)), (0, (-2.0,)), (36, (0.5,))):
            team.sleep(pause)
            began = team.time
            team.take_off(0.8, wait=False)
            team.wait_until(lambda: team.state.phase != "ground")
            waits.append(team.time - began)
            team.wait()
            for yaw in yaws:
                team.turn_to(yaw)
                assert abs(math.remainder(team.state.yaw - yaw, math.tau)) < 0.25
            team.land()
    events = [(event["kind"], event["detail"]) for event in team.summary["events"]]
    errors = yaw_errors(read_flight(tmp_path / "run"), 0)
    print(f"\nfrom order to launch: {np.round(waits, 1)} s")
    print(f"largest yaw error in a turn: {math.degrees(np.abs(errors).max()):.0f} deg")
    assert events.count(("phase", "takeoff")) >= 3
    assert "takeover" not in dict(events)
    assert np.abs(errors).max() < 0.6  # with no feed-forward, PX4 must trail by 0.7 rad or more


def test_after_an_exception_in_the_loop_the_driver_lands_it(lab, tmp_path, monkeypatch):
    path, mission = lab
    high = break_the_estimator(monkeypatch, above=0.9)
    trace = fly_in_lab(path, mission, high, log=tmp_path / "flight.mcap")
    print("\n" + "; ".join(trace.details("driver")))
    assert trace.summary["reason"].startswith("the drivers had to land")
    assert trace.details("phase")[-1] == "ground"
    assert not trace.telemetry["armed"][-1, 0]
    assert is_down(trace, path, mission)


def test_after_a_stream_loss_it_lands_and_stays_down(lab, tmp_path):
    path, mission = lab
    paused_at = []

    def pause_the_driver(session, tick):
        if (
            not paused_at
            and tick.decisions["phase"][0] == Phase.TASK
            and tick.estimates["position"][0, 2] > 0.97
        ):
            paused_at.append(tick.t)
            (child,) = session.link.children.values()
            child.process.send_signal(signal.SIGSTOP)
            threading.Timer(1.3, child.process.send_signal, [signal.SIGCONT]).start()

    def hover(t, estimates):
        return 5 * ((0, 0, 1) - estimates["ahead_position"]) - 4 * estimates["ahead_velocity"]

    trace = fly_in_lab(
        path, mission, pause_the_driver, log=tmp_path / "flight.mcap", behaviour=Scripted(hover, 20)
    )
    print("\n" + "; ".join(trace.details("driver")))
    assert trace.events("link_loss")
    assert trace.events("takeover")
    assert trace.details("phase")[-1] == "ground"
    assert is_down(trace, path, mission)


@pytest.mark.parametrize("seed", range(5))
def test_px4_delivers_through_a_door_and_lets_go(seed, tmp_path):
    load = {"mass": 0.3, "cable": 0.8, "goal": [2.5, -1.2, 0.6], "release": True}
    vehicles = [{"name": "a", "model": "x500", "start": [-3, -1.5, 0], "load": load}]
    mission = mission_with("deliver", vehicles=vehicles)
    with px4_on_our_physics(px4_build(), mission, tmp_path, "--seed", str(seed)) as path:
        trace = fly_in_lab(path, mission, log=tmp_path / "flight.mcap")
    last = (tmp_path / "truth.csv").read_text().splitlines()[-2].split(",")
    error = math.dist(map(float, last[-3:]), load["goal"])
    print(
        f"\nseed {seed}: truly {100 * error:.1f} cm off; {trace.summary['vehicles']['a']['load']}"
    )
    assert trace.summary["success"], trace.summary["reason"]
    assert trace.summary["vehicles"]["a"]["load"]["released"]
    assert error < 0.03
