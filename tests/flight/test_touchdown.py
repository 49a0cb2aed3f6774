"""The moment of meeting the floor, as each kind of tracker sees it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.safety import FAULT_NAMES
from flight.airframes import AIRFRAMES
from flight.records import GRAVITY, Phase
from missions.flying.backends import simulated
from missions.flying.runner import Flight
from missions.lab.settings import LabFile
from tests.helpers import Trace, goto, vehicle

EXACT = {"mocap": {"position_noise": 0}}


def alarms(trace):
    return {event["kind"] for event in trace.summary["events"]} & FAULT_NAMES


def self_locating(seed, faults=()):
    """A Crazyflie reports whole millimetres, and a lost packet may hold the whole impact."""
    sim = EXACT | {"link": {"loss": 0.1}, "faults": faults}
    mission = goto(vehicle(model="crazyflie", goal=(0, 0.5, 0.6)), settle=0, sim=sim)
    simulator = Flight(mission, seed).simulator

    def rounded(now):
        poses = simulator.poses(now).copy()
        poses["position"] = poses["position"].round(3)
        return poses

    link = {"name": "a", "link": "udp://127.0.0.1:1"}  # never contacted
    lab = LabFile.model_validate({"tracker": {"kind": "onboard"}, "vehicles": [link]})
    backend = simulated(mission, simulator)
    parts = replace(backend.lab, tracker=SimpleNamespace(poses=rounded))
    return Trace(mission, seed, backend=replace(backend, lab=parts, sensing=lab.sensing()))


@pytest.mark.parametrize("seed", range(12))
def test_rounded_poses_that_repeat_on_the_floor_are_no_fault(seed):
    trace = self_locating(seed)
    assert alarms(trace) == set()
    assert trace.summary["success"]
    assert trace.estimates["position"][-1, 0, 2] == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("model", ["crazyflie", "x500"])
@pytest.mark.parametrize("seed", range(3))
def test_exact_poses_that_repeat_on_the_floor_are_no_fault(model, seed):
    assert alarms(Trace(goto(vehicle(model=model), settle=0, sim=EXACT), seed)) == set()


@pytest.mark.parametrize(("phase", "height"), [(Phase.TAKEOFF, 0.02), (Phase.LAND, 0.08)])
def test_poses_that_freeze_just_off_the_floor_are_still_refused(phase, height):
    clean = self_locating(0)
    flown = clean.decisions["phase"][:, 0] == phase
    at = clean.t[flown][np.abs(clean.truth["position"][flown, 0, 2] - height).argmin()]
    assert "frozen_frames" in alarms(self_locating(0, [{"kind": "frozen_frames", "at": at}]))


def test_a_landing_on_a_mat_is_noticed():
    def lay_mat(flight, tick):
        if tick.t > 3:
            flight.simulator.bodies["ground"] = 0.15

    trace = Trace(goto(), also=lay_mat)
    assert trace.summary["success"]
    assert (trace.truth["position"][:, 0, 2][trace.t > 3] < 0.151).sum() * 0.02 < 1.5


@pytest.mark.parametrize("model", ["crazyflie", "x500"])
@pytest.mark.parametrize("wind", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_friction_does_not_lean_a_vehicle_over_its_legs(model, wind, seed):
    def slide_onto_a_mat(flight, tick):
        body = flight.simulator.bodies[0]
        if tick.decisions["phase"][0] == Phase.LAND:
            body["ground"] = mat
            if mat < body["position"][2] < mat + 0.007:
                body["velocity"][0] = 0.2

    sim, mat = {"disturbance": {"mean": [0, wind, 0]}}, 0.12 + AIRFRAMES[model].standing_height
    trace = Trace(goto(vehicle(model=model), settle=1, sim=sim), seed, also=slide_onto_a_mat)
    landing = trace.decisions["phase"][:, 0] == Phase.LAND
    down = landing & (trace.truth["position"][:, 0, 2] < mat + 0.005)
    level = trace.setpoints["acceleration"][down, 0, :2]
    assert trace.summary["success"], trace.summary["reason"]
    assert np.linalg.norm(level - (0, -wind), axis=1).mean() < 0.05 * GRAVITY
