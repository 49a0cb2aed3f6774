import itertools
import time

import numpy as np
import pytest

from flight.airframes import AIRFRAMES
from flight.errors import Refusal
from flight.records import Mode, Phase
from flight.tracking import REFERENCE, TrajectoryTracker
from missions.files.mission import Mission
from missions.flying.runner import Flight
from tests.helpers import LOAD, Scripted, Trace, goto, vehicle


@pytest.mark.parametrize("model", AIRFRAMES)
@pytest.mark.parametrize("rate", [20, 50, 200])
def test_goto_flies_every_airframe_through_its_phases(model, rate):
    one = vehicle(model=model, goal=(1.5, -1, 1.2), yaw=2.0)
    trace = Trace(goto(one, rate=rate, sim={"disturbance": {"mean": 1, "std": 0.3}}))
    assert trace.summary["success"]
    assert trace.details("phase") == ["takeoff", "task", "land", "ground"]
    assert np.diff(trace.t) == pytest.approx(1 / rate)
    assert trace.summary["vehicles"]["a"]["goal_error"] < 0.03
    assert trace.summary["vehicles"]["a"]["touchdown_speed"] < 0.5
    assert trace.setpoints["mode"][-1] == Mode.OFF
    assert trace.setpoints["yaw"][-1] == pytest.approx(2.0, abs=0.02)
    done = trace.events("task_done", None)[0]["t"]
    assert trace.t[trace.in_task][-1] - done == pytest.approx(3, abs=1.5 / rate)


@pytest.mark.parametrize(
    ("model", "mass"), [("hummingbird", 0.045), ("crazyflie-brushless", 0.025)]
)
def test_a_load_is_lifted_from_the_floor_and_set_down_beside_the_vehicle(model, mass):
    trace = Trace(goto(vehicle(model=model, goal=(1, 0, 1.5), load={"mass": mass, "cable": 0.62})))
    load, body = trace.truth["load_position"][:, 0], trace.truth["position"][:, 0]
    assert trace.summary["success"]
    assert load[body[:, 2] < 0.5, 2] == pytest.approx(0, abs=0.01)
    assert load[trace.in_task][-1] == pytest.approx((1, 0, 0.88), abs=0.02)
    assert np.linalg.norm(load[-1] - body[-1]) > AIRFRAMES[model].radius


@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_the_tracker_follows_a_circle(model):
    mission = goto(vehicle(model=model, start=(1, 0)), settle=0)
    tracker, references = TrajectoryTracker(mission.fleet(), 0.02), np.zeros(1, REFERENCE)

    def follow(t, estimates):
        for order, name in enumerate(REFERENCE.names):
            turning = (1.2j) ** order * np.exp(1.2j * (t + tracker.lead[0, 0]))
            references[name] = (turning.real, turning.imag, 0.5 * (order == 0))
        return tracker.follow(references, estimates)

    trace = Trace(mission, behaviour=Scripted(follow, 10))
    t = trace.t[trace.in_task] - trace.t[trace.in_task][0] + 0.02
    path = trace.truth["position"][trace.in_task, 0]
    assert np.abs(path[:, 0] + 1j * path[:, 1] - np.exp(1.2j * t))[t > 4].max() < 0.02


def test_a_task_that_runs_out_of_time_lands_and_fails():
    trace = Trace(goto(vehicle(goal=(3, 3, 1)), task={"kind": "goto", "timeout": 1}))
    assert trace.summary["reason"] == "the task was not done in 1 s"
    assert trace.in_task.sum() == pytest.approx(50, abs=1)
    assert trace.details("phase")[-1] == "ground"


def test_a_vehicle_over_an_obstacle_lands_beside_it():
    table = [{"box": {"min": [1, -1, 0], "max": [3, 1, 0.8]}}]
    trace = Trace(goto(vehicle(goal=(2, 0, 2), load=LOAD), obstacles=table))
    assert trace.summary["success"]
    assert trace.truth["position"][-1, 0, 2] == pytest.approx(0, abs=1e-6)


def test_with_nowhere_to_land_it_comes_down_gently_all_the_same():
    def cover_the_floor(flight, tick):
        if tick.t > 3:  # the loop's map only: there is nothing to hit
            shapes[0]["low"], shapes[0]["high"] = (-9, -9, 0), (9, 9, 0.5)

    class Watched(Mission):
        def plan(self, *arguments):
            nonlocal shapes
            plan = super().plan(*arguments)
            shapes = plan.room.shapes
            return plan

    shapes = None
    mission = goto(obstacles=[{"box": {"min": [3, 3, 0], "max": [3.1, 3.1, 0.1]}}])
    trace = Trace(Watched(**dict(mission)), also=cover_the_floor)
    assert trace.summary["reason"] == "vehicle a: blocked_landing"
    assert trace.details("phase")[-1] == "ground"
    assert trace.summary["vehicles"]["a"]["touchdown_speed"] < 0.7


def test_a_bounce_just_above_the_floor_is_not_taken_for_a_landing():
    def bounce(flight, tick):
        body = flight.simulator.bodies[0]
        if tick.decisions["phase"][0] == Phase.LAND and body["position"][2] < 0.05 and not bounced:
            body["velocity"][2] = 1.2
            bounced.append(tick.t)

    bounced = []
    trace = Trace(goto(vehicle(model="crazyflie")), also=bounce)
    assert trace.truth["position"][trace.decisions["phase"] == Phase.GROUND][:, 2].max() < 0.05


def test_stacked_vehicles_land_side_by_side():
    low = vehicle("a", "crazyflie", (1, 0), (0, 0, 0.8))
    high = vehicle("b", "crazyflie", (-1, 0), (0, 0, 2))
    trace = Trace(goto(low, high))
    assert trace.summary["success"]
    assert np.linalg.norm(np.diff(trace.truth["position"][-1], axis=0)) > 0.25


def test_vehicles_parked_close_together_take_off_apart():
    row = [vehicle(f"v{i}", "crazyflie", (0.2 * i, 0), (i - 2, 1, 1)) for i in range(5)]
    assert Trace(goto(*row, sim={"disturbance": {"mean": 1, "std": 0.5}})).summary["success"]


def test_nothing_arms_without_poses():
    trace = Trace(goto(sim={"faults": [{"kind": "mocap_loss", "at": 0}]}))
    assert trace.summary["reason"] == "not fit to arm: vehicle a: mocap_loss"
    assert not trace.summary["armed"]
    assert (trace.setpoints["mode"] == Mode.OFF).all()


def test_a_behaviour_that_cannot_run_is_refused_before_arming():
    with pytest.raises(Refusal, match=r"before arming.*shapes \(1, 3\)"):
        Flight(goto(), behaviour=Scripted(None, 1, count=2)).run()


def test_in_real_time_a_late_tick_is_recorded_and_not_made_up():
    class Stall:
        def __init__(self):
            self.times = []

        def observe(self, tick):
            self.times.append(tick.t)
            if len(self.times) == 5:
                time.sleep(0.11)

    flight, stall = Flight(goto(), real_time=True), Stall()
    flight.rehearse()
    began = time.perf_counter()
    summary = flight.run(observers=[stall], until=1.0)
    assert time.perf_counter() - began >= stall.times[-1] >= 0.5
    assert summary["missed_deadlines"] >= 1
    assert len(stall.times) <= 46
    assert all(later - earlier >= 0.009 for earlier, later in itertools.pairwise(stall.times))
