"""Real firmware in a simulator that you run: see "Testing against firmware" in docs/lab.md."""

import math
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import yaml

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

pytestmark = [pytest.mark.firmware, pytest.mark.realtime]

MODELS = {
    "crazyflie": "crazyflie",
    "px4": {"base": "x500", "mass": 1.0, "motor_thrust": 5.0, "drag": 1.0},  # SIH's quadrotor
}


@pytest.fixture
def lab(tmp_path):
    if link := os.environ.get("VOLARY_FIRMWARE_LINK"):
        entry = {"name": "a", "link": link, "link_delay": 0.002, "accelerometer_noise": 1.0}
        path = tmp_path / "lab.yaml"
        path.write_text(yaml.safe_dump({"tracker": {"kind": "onboard"}, "vehicles": [entry]}))
    elif not (path := os.environ.get("VOLARY_FIRMWARE_LAB")):
        pytest.skip("set VOLARY_FIRMWARE_LINK or VOLARY_FIRMWARE_LAB to a running SITL")
    address = load_lab(Path(path)).vehicles[0].address
    assert address.place.startswith("127."), (
        "these tests drop the vehicle, so SITL on loopback only"
    )
    print(f"\nthe flight log goes to {tmp_path}")
    with LabSession(load_lab(Path(path)), None) as session:  # it is wherever it last landed
        check_devices(session, None)
        x, y, _ = session.poses["position"][0].tolist()
    model = os.environ.get("VOLARY_FIRMWARE_MODEL") or MODELS[address.firmware]
    flown = vehicle(model=model, start=(x, y), goal=(0, 0, 1))
    return Path(path), goto(flown, settle=0)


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
    assert np.diag(responses) == pytest.approx(1, abs=0.5)  # SIH's sensors are very noisy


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
    assert trace.estimates["position"][-1, 0, 2] < 0.2 + 0.3 * (not load_lab(path).tracked)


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
    assert trace.estimates["position"][-1, 0, 2] < 0.2 + 0.3 * (not load_lab(path).tracked)
