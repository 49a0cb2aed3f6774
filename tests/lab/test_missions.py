"""Whole missions through the emulator and `volary fly --lab`."""

import csv
import json
import math

import pytest

from benchmarks.emulated import emulated, open_emulator
from missions.files.loading import load_mission
from tests.helpers import goto, vehicle, volary, volary_in_process
from tests.lab.harness import needs_motioncapture

pytestmark = pytest.mark.realtime


def fly_command(folder):
    arguments = ("--lab", "lab.yaml", "--yes", "--json", "--out", "run")
    result = volary("fly", "mission.yaml", *arguments, cwd=folder)
    assert result.returncode == 0, result.stdout + result.stderr
    return json.loads(result.stdout)


def fly(mission, folder):
    incidents = []
    with open_emulator(mission, folder, on_event=incidents.append):
        summary = fly_command(folder)
    assert incidents == []
    return summary


@pytest.mark.parametrize(
    "changes",
    [[], ["vehicles.a.model=crazyflie-brushless", "vehicles.a.load={mass: 0.005, cable: 0.5}"]],
    ids=["px4", "crazyflie"],
)
def test_cargo_arrives_through_each_protocol(changes, tmp_path):
    needs_motioncapture()
    summary = fly(load_mission("cargo", ["sim.disturbance.mean=1", *changes]), tmp_path)
    assert summary["vehicles"]["a"]["goal_error"] < 0.05
    assert summary["judged_on"] == "estimates"
    assert (
        json.loads(volary_in_process("replay", tmp_path / "run", "--json").stdout)[
            "difference_from_log"
        ]
        == 0
    )
    assert (
        "only a simulator's log" in volary_in_process("export", tmp_path / "run", "--truth").stderr
    )


def test_a_mixed_fleet_crosses_together_around_a_tracked_obstacle(tmp_path):
    needs_motioncapture()
    team = (
        vehicle("a", "crazyflie", (-1.5, -2), (1.5, -2, 1)),
        vehicle("b", "crazyflie-brushless", (1.5, -2), (-1.5, -2, 1)),
        vehicle("c", "hummingbird", (-1.5, 1.5), (1.5, 1.5, 1)),
        vehicle("d", "x500", (1.5, 1.5), (-1.5, 1.5, 1)),
    )
    hand = {"name": "hand", "radius": 0.3, "start": [0, -2, 1]}
    summary = fly(goto(*team, settle=1, obstacles=[{"tracked": hand}]), tmp_path)
    assert all(score["goal_error"] < 0.05 for score in summary["vehicles"].values())
    assert summary["filtered_ticks"] > 50


def test_a_rover_is_driven_through_mavlink_to_meet_the_load(tmp_path):
    needs_motioncapture()
    rover = "vehicles.rover={name: rover, model: rover, start: [-0.5, -0.5, 0], yaw: 2}"
    mission = load_mission("rendezvous", [rover, "task.settle=1", "sim.disturbance={}"])
    fly(mission, tmp_path)
    rows = csv.DictReader(volary_in_process("export", tmp_path / "run").stdout.splitlines())
    carrier, driven = [row for row in rows if row["phase"] == "task"][-2:]
    at = [float(driven[axis]) for axis in "xy"]
    assert math.dist(at, [float(carrier[f"load_{axis}"]) for axis in "xy"]) < 0.06
    assert math.dist(at, (-0.5, -0.5)) > 1


def test_vehicles_that_locate_themselves_need_no_tracker(tmp_path):
    team = (
        vehicle("a", "crazyflie", (-1, 0), (-1, 0.5, 0.6), yaw=2),
        vehicle("b", "x500", (1, 1), (1, 0.5, 0.6)),
    )
    with emulated(goto(*team, settle=1), tmp_path, "--no-tracker") as emulator:
        summary = fly_command(tmp_path)
    assert emulator.returncode == 0
    assert all(score["goal_error"] < 0.05 for score in summary["vehicles"].values())
