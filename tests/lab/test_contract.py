"""One contract for the simulator, Crazyflie and PX4 back ends, at three headings."""

import math
import os

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.emulated import emulated
from flight.records import GRAVITY
from tests.helpers import Scripted, Trace, goto, vehicle
from tests.lab.harness import (
    acceleration_steps,
    check_lab,
    fly_in_lab,
    needs_motioncapture,
    step_response,
)

HEADINGS = (0, 90, 180)
MODELS = {"simulator": "hummingbird", "crazyflie": "crazyflie-brushless", "px4": "hummingbird"}
MODELS["radio"] = MODELS["crazyflie"]
DONGLE = os.environ.get("VOLARY_RADIO", "pa")  # or inline; a 2.0 carries only two at this rate
CENTRES = np.array([(-2.0, -1.0, 0.8), (0.0, 0.5, 0.8), (2.0, 2.0, 0.8)])
each_heading = pytest.mark.parametrize("index", range(3), ids=HEADINGS)
WIRED = [pytest.param(name, marks=pytest.mark.realtime) for name in ("crazyflie", "radio", "px4")]


@pytest.fixture(scope="module", params=["simulator", *WIRED])
def flown(request, tmp_path_factory):
    team = [
        vehicle(f"v{degrees}", MODELS[request.param], at[:2], at, yaw=math.radians(degrees))
        for degrees, at in zip(HEADINGS, CENTRES, strict=True)
    ]
    flags = ("--radio", DONGLE, "--usb-errors", "0.002") if request.param == "radio" else ()
    mission = goto(*team, settle=0)
    behaviour = Scripted(acceleration_steps(CENTRES), 7.5, 3)
    if request.param == "simulator":
        return Trace(mission, behaviour=behaviour), mission, None
    needs_motioncapture()
    for _ in range(3):  # a busy machine can stall the emulator, and then a step measures nothing
        folder = tmp_path_factory.mktemp(request.param)
        with emulated(mission, folder, *flags) as emulator:
            trace = fly_in_lab(folder / "lab.yaml", mission, behaviour=behaviour)
            again = [] if flags else check_lab(folder / "lab.yaml")  # or see test_radio_flights
        if not trace.events("mocap_loss", "v0"):
            break
        behaviour = Scripted(acceleration_steps(CENTRES), 7.5, 3)
    return trace, mission, (again, emulator.returncode)


@each_heading
def test_it_arms_takes_off_and_lands_gently(flown, index):
    trace, name = flown[0], f"v{HEADINGS[index]}"
    phases = [phase for phase in trace.details("phase", name) if phase != "hold"]
    assert trace.summary["success"], trace.summary["reason"]
    assert list(dict.fromkeys(phases)) == ["takeoff", "task", "land", "ground"]
    assert not trace.telemetry["armed"][:10, index].any()
    assert trace.telemetry["armed"][trace.in_task, index].all()
    assert trace.summary["vehicles"][name]["touchdown_speed"] < 0.5


@each_heading
@pytest.mark.parametrize("axis", range(3), ids="xyz")
def test_acceleration_takes_effect_along_the_axis_asked_for(flown, index, axis):
    assert step_response(flown[0], index, axis) == pytest.approx(np.eye(3)[axis], abs=0.25)


@each_heading
def test_nothing_reads_as_wind(flown, index):
    """Wrong gains, mass or thrust scaling would hide in the disturbance estimate."""
    trace = flown[0]
    assert np.abs(trace.estimates["disturbance"][trace.in_task, index]).mean() < 0.1


@each_heading
def test_it_keeps_its_heading_and_knows_it(flown, index):
    trace = flown[0]
    for rows in (trace.estimates, trace.telemetry):
        forward = Rotation.from_quat(rows["attitude"][trace.in_task, index]).apply((1, 0, 0))
        heading = math.radians(HEADINGS[index])
        assert forward.mean(axis=0) == pytest.approx(
            (math.cos(heading), math.sin(heading), 0), abs=0.05
        )


@each_heading
def test_telemetry_is_in_our_frames_and_units(flown, index):
    trace, mission, _ = flown
    telemetry, t = trace.telemetry[trace.in_task, index], trace.t[trace.in_task]
    felt = Rotation.from_quat(telemetry["attitude"]).apply(telemetry["specific_force"])
    gained = np.cumsum((felt - felt.mean(axis=0)) * np.gradient(t)[:, None], axis=0)
    velocity = trace.estimates["velocity"][trace.in_task, index]
    assert felt.mean(axis=0) == pytest.approx((0, 0, GRAVITY), abs=0.3)
    for axis in range(3):
        then = np.interp(telemetry["stamp"], t, velocity[:, axis])  # when each sample was taken
        integrated, tracked = gained[20:, axis] - gained[:-20, axis], then[20:] - then[:-20]
        assert np.polyfit(tracked, integrated, 1)[0] == pytest.approx(1, abs=0.15)
    assert 3.8 < telemetry["voltage"].mean() / mission.vehicles[index].model.battery_cells < 4.2
    assert 0.01 < np.median(t - telemetry["stamp"]) < 0.06


def test_the_vehicles_are_left_fit_to_fly_again(flown):
    if flown[2] is None:
        pytest.skip("the simulator starts afresh for each flight")
    findings, emulator_status = flown[2]
    assert [each for each in findings if each["status"] == "fail"] == []
    assert emulator_status == 0  # by the true state, too, nothing was hit
