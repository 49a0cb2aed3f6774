import math

import numpy as np
import pytest

from flight.records import GRAVITY, SETPOINT, Mode
from missions.files.loading import load_mission
from sim.simulator import Simulator
from tests.helpers import LOAD, Trace, goto, vehicle


def simulator(mission):
    return Simulator(mission.vehicles, mission.room(), mission.sim, np.random.SeedSequence(1))


def test_the_same_seed_gives_the_same_flight():
    mission = load_mission("cargo")
    first, again, other = (Trace(mission, seed) for seed in (5, 5, 6))
    assert np.array_equal(first.truth, again.truth)
    assert np.array_equal(first.setpoints, again.setpoints)
    assert not np.array_equal(first.truth["position"][:400], other.truth["position"][:400])


def test_by_default_a_pose_reaches_the_motors_after_40_ms():
    lab = simulator(goto())
    now = lab.wait_until(1.0)
    captured = lab.poses(now)["stamp"][0]
    setpoints = np.zeros(1, SETPOINT)
    setpoints["mode"] = Mode.ACCELERATION
    lab.send(now, setpoints)
    while lab.bodies["setpoint"]["mode"][0] == Mode.OFF:
        now = lab.wait_until(now + 0.002)
    assert now - captured == pytest.approx(0.04)


def steer(lab, setpoints, seconds):
    """Returns the first body and its telemetry after each tick."""
    bodies, telemetry = [], []
    for _ in range(round(seconds / 0.02)):
        now = lab.wait_until(lab.time() + 0.02)
        lab.arm(np.ones(1, bool))
        lab.send(now, setpoints)
        bodies.append(lab.bodies[0].copy())
        telemetry.append(lab.telemetry(now)[0].copy())
    return np.array(bodies), np.array(telemetry)


def flying_at(position):
    setpoints = np.zeros(1, SETPOINT)
    setpoints["mode"], setpoints["position"] = Mode.POSITION, position
    return setpoints


@pytest.mark.parametrize(
    ("model", "load", "wind"),
    [
        ("crazyflie", None, [1, 0, 1]),
        ("hummingbird", {"mass": 0.25, "cable": 0.62}, [0, 0, 0]),
        ("x500", {"mass": 0.5, "cable": 1.0}, [2, 0, -1]),
    ],
)
def test_a_vehicle_that_is_handed_over_brakes_and_lands_for_good(model, load, wind):
    lab = simulator(goto(vehicle(model=model, load=load), sim={"disturbance": {"mean": wind}}))
    setpoints = flying_at((0, 0, 4))
    steer(lab, setpoints, 6)
    setpoints["position"][0, 1] = 2
    steer(lab, setpoints, 0.5)
    setpoints["mode"] = Mode.LAND
    assert steer(lab, setpoints, 0.1)[1]["taken_over"][-1]
    setpoints["mode"] = Mode.POSITION
    bodies, telemetry = steer(lab, setpoints, 12)
    aloft = ~bodies["on_floor"]
    assert np.mean(bodies["velocity"][aloft, 2]) == pytest.approx(-0.5, abs=0.06)
    assert np.linalg.norm(bodies["velocity"][aloft][-50:, :2].mean(axis=0)) < 0.1
    assert 0.3 < bodies["touchdown_speed"][-1] < 0.6
    assert telemetry["armed"][aloft].all()
    assert (bodies["lift"][-1], telemetry["armed"][-1], telemetry["taken_over"][-1]) == (0, 0, 1)


def test_a_stop_ends_a_landing_that_was_handed_over():
    lab, setpoints = simulator(goto()), flying_at((0, 0, 2))
    for setpoints["mode"], seconds in ((Mode.POSITION, 3), (Mode.LAND, 0.5), (Mode.STOP, 0.1)):
        bodies, _ = steer(lab, setpoints, seconds)
    assert (bodies["lift"][-1], bodies["on_floor"][-1]) == (0, False)


def test_a_turn_does_not_trail_its_setpoint():
    lab, setpoints = simulator(goto()), flying_at((0, 0, 1))
    steer(lab, setpoints, 2)
    setpoints["yaw_rate"] = 1.5
    for step in range(200):
        setpoints["yaw"] = math.remainder(0.03 * step, math.tau)
        *_, z, w = steer(lab, setpoints, 0.02)[0]["attitude"][0]
    assert abs(math.remainder(2 * math.atan2(z, w) - setpoints["yaw"][0], math.tau)) < 0.1


def test_sensors_have_the_rate_noise_bias_and_loss_asked_for():
    sim = {
        "mocap": {"rate": 120, "position_noise": 0.002, "latency": 0.03},
        "accelerometer": {"bias": 0.3, "noise": 0.1},
        "link": {"loss": 0.2},
    }
    lab = simulator(goto(sim=sim))
    poses, packets = {}, {}
    for step in range(50, 10_050):
        now = lab.wait_until(0.002 * step)
        pose, packet = lab.poses(now)[0], lab.telemetry(now)[0]
        poses.setdefault(pose["stamp"], (now - pose["stamp"], *pose["position"]))
        packets.setdefault(packet["stamp"], packet["specific_force"] - (0, 0, GRAVITY))
    poses, forces = np.array(list(poses.values()))[1:], np.array(list(packets.values()))[1:]
    assert len(poses) == pytest.approx(120 * 20, abs=2)
    assert poses[:, 0] == pytest.approx(0.03)
    assert poses[:, 1:].std(axis=0) == pytest.approx(0.002, rel=0.06)
    assert len(forces) == pytest.approx(0.8 * 100 * 20, rel=0.04)
    assert np.linalg.norm(forces.mean(axis=0)) == pytest.approx(0.3, abs=0.01)
    assert forces.std(axis=0) == pytest.approx(0.1, rel=0.06)


def test_the_disturbance_is_normal_and_redrawn_at_50_hz():
    lab = simulator(goto(sim={"disturbance": {"mean": [1, 2, -1], "std": 0.5}}))
    drawn = []
    for step in range(4000):
        lab.wait_until(0.01 * step)
        drawn.append(lab.truth()["disturbance"][0].copy())
    assert len(np.unique(drawn, axis=0)) == 2000
    assert np.mean(drawn, axis=0) == pytest.approx((1, 2, -1), abs=0.04)
    assert np.std(drawn, axis=0) == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(
    ("a", "load", "b", "expected"),
    [
        ((0, 0, 1), (0, 0, 0.4), (0.55, 0, 1), []),
        ((0, 0, 1), (0, 0, 0.4), (0.53, 0, 1), ["collision with b"]),
        ((0, 0, 1), (0, 0, 0.4), (0, 0, 0.11), ["collision with b"]),  # by the load
        ((0, 0, 1), (0, 0, 0.4), (0.26, 0, 0.45), ["collision with b"]),  # by the cable
        ((2, 2, 1.9), (2, 2, 1.42), (0, 0, 1), ["collision with obstacles[0]"]),
        ((2, 2, 1.9), (2, 2, 1.44), (0, 0, 1), []),
        ((3.74, 0, 1), (3.7, 0, 0.4), (0, 0, 1), ["arena_exit "]),
        ((3.6, 0, 1), (3.98, 0, 0.6), (0, 0, 1), ["arena_exit "]),  # by the load
        ((0, 0, 3.01), (0, 0, 2.4), (2, 0, 1), ["arena_exit "]),
    ],
)
def test_the_referee_judges_true_state_and_counts_a_contact_once(a, load, b, expected):
    obstacles = [{"sphere": {"center": [2, 2, 1], "radius": 0.4}}]
    pair = vehicle(load=LOAD), vehicle("b", start=(-2, 0), goal=(-2, 0, 1))
    lab = simulator(goto(*pair, obstacles=obstacles))
    lab.bodies["position"], lab.bodies["load_position"][0] = (a, b), load
    lab.referee.judge(0.0)
    lab.referee.judge(0.01)
    assert [f"{event.kind} {event.detail}" for event in lab.referee.events] == expected
    assert lab.referee.min_separation == pytest.approx(np.linalg.norm(np.subtract(a, b)))
