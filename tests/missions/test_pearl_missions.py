"""PEARL's built-in tasks in the full simulator, judged on the true state."""

import csv
import io
import math

import numpy as np
import pytest

from benchmarks import pearl
from benchmarks.common import mission_with
from flight.errors import Refusal
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.results.export import export_csv
from missions.results.flight_log import FlightLog
from tests.helpers import Scripted, Trace, goto, vehicle

ROVER = {"name": "r", "model": "rover", "start": [2, 0, 0]}


@pytest.mark.parametrize(("apart", "driven"), [(1, True), (10, True), (6, False)])
def test_the_load_ends_over_the_rover(apart, driven):
    # The task steers the vehicle, so wind on the load would hold that aside.
    level, height, _, success = pearl.meet_rover(3000, apart, driven, on_load=0)
    assert success
    assert level < 0.05
    assert 0.3 < height < 1


def test_the_rover_drives_half_the_way_and_is_exported(tmp_path):
    Flight(load_mission("rendezvous")).run(tmp_path / "flight.mcap")
    for truth in (True, False):
        export_csv(FlightLog(tmp_path), text := io.StringIO(), truth, lambda share: None)
        rows = [
            row for row in csv.DictReader(io.StringIO(text.getvalue())) if row["phase"] == "task"
        ]
        carrier, rover = rows[-2:]
        assert (carrier["name"], rover["name"], rover["load_x"]) == ("a", "rover", "")
        assert float(rover["x"]) == pytest.approx(float(carrier["load_x"]), abs=0.08)
        assert math.hypot(float(rover["x"]), float(rover["y"])) < 1.2


def drive(push, **sections):
    def behave(t, estimates):
        return np.vstack(
            [6 * ((-2, -2, 1) - estimates["position"]) - 4 * estimates["velocity"], push]
        )

    mission = goto(vehicle(start=(-2, -2), goal=(-2, -2, 1)), ROVER, settle=0, **sections)
    path = []
    trace = Trace(
        mission,
        behaviour=Scripted(behave, 6),
        also=lambda flight, tick: path.append(flight.simulator.movers.rows[-1].copy()),
    )
    return trace, np.array(path)


def test_no_behaviour_can_drive_a_rover_out_or_into_an_obstacle_or_too_fast():
    _, path = drive((50, 0, 0))
    assert 3.4 < path["position"][:, 0].max() < 4 - 0.2
    _, path = drive((0, 50, 0), obstacles=[{"box": {"min": [1, 3, 0], "max": [3, 3.5, 1]}}])
    assert 2.4 < path["position"][:, 1].max() < 3 - 0.2
    assert 0.9 < np.linalg.norm(path["velocity"], axis=1).max() < 1.15


def test_a_rover_stands_unless_every_vehicle_flies_the_task():
    trace, path = drive((0, 1, 0), sim={"faults": [{"kind": "low_battery", "at": 3.5}]})
    speeds, driven = np.linalg.norm(path["velocity"], axis=1), trace.t[trace.in_task]
    assert speeds.max() > 0.5
    assert not speeds[(trace.t < driven[0]) | (trace.t > driven[-1] + 0.7)].any()
    assert not np.linalg.norm(drive((math.nan, 1, 0))[1]["velocity"], axis=1).any()


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("rendezvous", ["vehicles.rover.start=[-3, -2.3, 0]"], r"vehicles\[1\].start: too near a"),
        ("rendezvous", ["vehicles.rover.load={}"], r"vehicles\[1\].load: unknown key"),
        ("rendezvous", ["task.height=0.7"], "task.height: must be 1.37 m or more"),
        ("rendezvous", ["task.rover=cart"], "no rover or tracked obstacle is named cart"),
        ("rendezvous-swarm", ["task.spacing=0.2"], "task.spacing: must be"),
        ("rendezvous-swarm", ["task.spacing=5"], "no free space"),
        ("cargo", ["task.kind=rendezvous"], "needs a rover, or a second vehicle"),
        ("cargo", ["task.kind=pendulum"], "needs a pole"),
        ("pursuit", ["task.prey=rabbit"], "no tracked obstacle, nor one of line"),
        ("pursuit", ["task.size=4"], "the arena has room for"),
        ("pendulum", ["vehicles.a.goal=[0, 0, 3]"], "z must be from"),
    ],
)
def test_what_cannot_be_flown_is_refused(name, changes, cause):
    with pytest.raises(Refusal, match=cause):
        load_mission(name, changes)


def test_errors_name_a_vehicle_by_its_place_in_the_file_after_a_rover():
    with pytest.raises(Refusal, match=r"vehicles\[1\].goal: outside the arena"):
        goto(ROVER, vehicle(goal=(9, 0, 1)))


def test_a_mixed_swarm_arrives_together():
    spread, success, safe, _ = pearl.gather(3000)
    assert (success, safe) == (True, True)
    assert spread < 1


def test_a_swarm_meets_beside_an_obstacle_that_is_at_its_middle():
    team = [{"name": name, "start": [x, 0.5, 0]} for name, x in (("a", -3), ("b", 3))]
    pillar = {"box": {"min": [-0.3, 0.2, 0], "max": [0.3, 0.8, 3]}}
    trace = Trace(mission_with("rendezvous-swarm", vehicles=team, obstacles=[pillar]))
    assert trace.summary["success"], trace.summary["reason"]
    assert 0.3 < math.dist(*trace.truth["position"][trace.in_task][-1]) < 0.6


def test_pursuers_follow_a_tracked_body_from_above():
    cart = {"name": "cart", "radius": 0.3, "start": [-2, 0, 0.3], "velocity": [0.25, 0, 0]}
    task = {"kind": "pursuit", "prey": "cart", "settle": 5}
    flown = pearl.Recording(mission_with("pursuit", obstacles=[{"tracked": cart}], task=task), 3000)
    assert flown.summary["success"], flown.summary["reason"]
    offset = flown.truth["position"][-1].mean(axis=0) - flown.movers["position"][-1, 0]
    assert offset == pytest.approx((0, 0, 0.62), abs=0.15)


def test_a_pole_is_raised_and_its_tilt_is_estimated():
    trace = Trace(load_mission("pendulum"), 3000)
    rod = (trace.truth["load_position"] - trace.truth["position"])[trace.in_task, 0]
    assert trace.summary["success"]
    assert np.linalg.norm(rod, axis=1) == pytest.approx(1, abs=1e-6)
    assert math.asin(rod[0, 0]) == pytest.approx(0.17, abs=1e-6)
    assert np.abs(rod[-100:, :2]).max() < 0.05
    assert trace.estimates["swing"][trace.in_task, 0] == pytest.approx(
        np.arcsin(rod[:, :2]), abs=0.01
    )


def test_a_pole_that_falls_is_given_up_and_the_vehicle_lands():
    trace = Trace(load_mission("pendulum", ["vehicles.a.pole.tilt=0.7"]))
    assert trace.summary["reason"] == "vehicle a: the pole fell"
    assert trace.safe


def test_a_rover_that_goes_the_wrong_way_is_stopped():
    def reverse(flight, tick):  # as if its rigid body had been made facing backwards
        for _, (setpoints, _) in flight.simulator.rovers._uplink._queue:
            setpoints["velocity"] = -tick.rovers["velocity"]

    trace = Trace(load_mission("rendezvous", ["task.settle=0"]), also=reverse)
    assert trace.summary["reason"] == "rover rover: runaway"
    assert math.dist(trace.flight.simulator.movers.rows["position"][-1], (3, 2, 0)) < 0.6


def test_dodge_reaches_a_goal_beside_a_fixed_obstacle():
    post = {"cylinder": {"base": [1.6, 0, 0], "radius": 0.2, "height": 3}}
    team, task = vehicle("a", "crazyflie", (-1, 0), (1, 0, 1)), {"kind": "dodge", "settle": 2}
    summary = Flight(goto(team, obstacles=[post], task=task)).run()
    assert summary["vehicles"]["a"]["goal_error"] < 0.05
