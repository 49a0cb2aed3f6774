"""Real firmware in a simulator that you run: see "Testing against firmware" in docs/lab.md."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import yaml

from flight.records import Phase
from flight.tracking import REFERENCE, TrajectoryTracker
from missions.lab.check import check_devices
from missions.lab.session import LabSession
from missions.lab.settings import load_lab
from tests.helpers import Scripted, goto, vehicle
from tests.lab.harness import acceleration_steps, fly_in_lab, step_response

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
    flown = vehicle(model=MODELS[address.firmware], start=(x, y), goal=(0, 0, 1))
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
