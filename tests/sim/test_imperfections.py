"""Each flaw against a closed form, in both simulators."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flight.geometry import Box, Obstacle, Room
from flight.records import GRAVITY, SETPOINT, Mode
from flight.vehicles import Vehicle
from sim.imperfections import LEAST_SPARE, flaws_of, spare_thrust, typical_ranges
from sim.settings import SimSettings
from sim.simulator import Simulator

both = pytest.mark.parametrize("physics", ["native", "mujoco"])
ARENA = Box(min=(-50, -50, 0), max=(50, 50, 50))


def lab(physics, model="x500", vehicles=None, obstacles=(), load=None, **sim):
    vehicles = vehicles or [Vehicle(name="a", model=model, start=(0, 0, 0), load=load)]
    settings = SimSettings(physics=physics, link={"loss": 0}, **sim)
    return Simulator(vehicles, Room(ARENA, obstacles), settings, np.random.SeedSequence(1))


def hold(simulator, seconds, position=None, acceleration=(0, 0, 0)):
    """By the onboard position loop, whose stiffness is 4 / s^2, or else in open loop."""
    setpoints = np.zeros(len(simulator.bodies), SETPOINT)
    setpoints["mode"] = Mode.ACCELERATION if position is None else Mode.POSITION
    setpoints["position"], setpoints["acceleration"] = position or 0, acceleration
    for _ in range(round(seconds / 0.02)):
        simulator.send(simulator.time(), setpoints)
        simulator.wait_until(simulator.time() + 0.02)
    return simulator.bodies[0]


@both
def test_it_stands_on_its_legs_and_its_touchdown_is_measured(physics):
    simulator = lab(physics)
    simulator.wait_until(0.5)
    assert simulator.bodies["position"][0] == pytest.approx((0, 0, 0.227), abs=0.002)
    height = hold(simulator, 6, (0, 0, 0.427))["position"][2] - 0.227
    simulator.send(simulator.time(), np.zeros(1, SETPOINT))
    simulator.wait_until(simulator.time() + 1)
    fall = math.sqrt(2 * GRAVITY * height)
    assert simulator.bodies["touchdown_speed"][0] == pytest.approx(fall, rel=0.1)


@both
@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_extra_mass_makes_it_sag_by_its_weight(physics, model):
    body = hold(lab(physics, model, mismatch={"mass": 1.1}), 8, (0, 0, 2))
    assert 2 - body["position"][2] == pytest.approx(0.1 * GRAVITY / 4, abs=0.005)


@both
def test_px4_learns_its_hover_thrust_only_above_a_metre(physics):
    flaws = {"mass": 1.1, "hover_estimator": True}
    low, high = (hold(lab(physics, mismatch=flaws), 14, (0, 0, z))["position"][2] for z in (1, 3))
    assert (1 - low, 3 - high) == pytest.approx((0.1 * GRAVITY / 4, 0), abs=0.01)


@both
def test_curved_thrust_gives_more_than_is_asked(physics):
    simulator = lab(physics, {"base": "x500", "drag": 0}, mismatch={"thrust_curve": 1.5})
    felt = hold(simulator, 1.5, acceleration=(0, 0, 2))["specific_force"][2]
    assert felt == pytest.approx(GRAVITY * (1 + 2 / GRAVITY) ** 1.5, rel=0.005)


@both
def test_a_centre_of_mass_aside_tilts_mellinger_but_not_px4(physics):
    """Mellinger's gain is 70,000 counts on each of four motors."""
    stiffness = 70_000 / 65_535 * 0.12 * 4 * 0.046 / math.sqrt(2)
    tilt = 0.002 * 0.029 * GRAVITY / stiffness
    small, large = (
        hold(lab(physics, model, mismatch={"centre_of_mass": aside}), 14, (0, 0, 2))["position"]
        for model, aside in (("crazyflie", 0.002), ("x500", 0.01))
    )
    assert math.hypot(*small[:2]) == pytest.approx(GRAVITY * tilt / 4, rel=0.1)
    assert math.hypot(*large[:2]) < 0.005


@both
def test_the_ground_lifts_it_and_a_weak_motor_does_not(physics):
    near, far = (
        hold(lab(physics, "hummingbird", mismatch={"ground_effect": 4}), 8, (0, 0, z))["position"][
            2
        ]
        for z in (0.05, 2.0)
    )
    assert near - 0.05 == pytest.approx(GRAVITY * (0.05 / (near + 0.1)) ** 2 / 4, rel=0.1)
    assert far == pytest.approx(2, abs=0.003)
    weak = hold(lab(physics, mismatch={"weak_motor": 0.08}), 14, (0, 0, 2))["position"][2]
    assert 2 - weak == pytest.approx(0.02 * GRAVITY / 4, rel=0.15)


@both
def test_wind_on_the_load_holds_the_cable_aside_of_its_hook(physics):
    load = {"mass": 0.3, "cable": 1.0, "hook": 0.08}
    wind = {"mean": (1.5, 0, 0), "on_load": 1}
    simulator = lab(physics, load=load, disturbance=wind, mismatch={"cable": 0.9})
    hold(simulator, 20, (0, 0, 3))
    cables = []
    for _ in range(180):
        body = hold(simulator, 0.04, (0, 0, 3))
        hook = body["position"] + Rotation.from_quat(body["attitude"]).apply((0, 0, -0.08))
        cables.append(body["load_position"] - hook)
    assert np.linalg.norm(cables, axis=1) == pytest.approx(0.82, abs=0.002)
    x, _, z = np.mean(cables, axis=0)
    assert x / -z == pytest.approx(1.5 / GRAVITY, abs=0.01)


def test_the_tracker_sees_a_tilted_body_above_the_centre():
    flaws = {"marker_height": 0.08, "body_tilt": 0.05}
    simulator = lab("native", mismatch=flaws, mocap={"position_noise": 0, "attitude_noise": 0})
    (pose,) = simulator.poses(simulator.wait_until(0.1))
    assert pose["position"] == pytest.approx((0, 0, 0.307))
    assert Rotation.from_quat(pose["attitude"]).magnitude() == pytest.approx(0.05)


def test_gusts_have_their_size_and_last_as_long_as_stated():
    many = [Vehicle(name=f"v{i}", start=(i - 20, 0, 0)) for i in range(40)]
    simulator = lab("native", vehicles=many, disturbance={"std": 0.5, "correlation": 1.0})
    drawn = []
    for second in range(15):
        simulator.wait_until(second)
        drawn.append(simulator.bodies["disturbance"].ravel().copy())
    assert np.std(drawn) == pytest.approx(0.5, rel=0.06)
    kept = np.corrcoef(np.ravel(drawn[1:]), np.ravel(drawn[:-1]))[0, 1]
    assert kept == pytest.approx(math.exp(-1), abs=0.06)


@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_typical_fills_its_ranges_and_mismatch_overrides_one_key(model):
    vehicle = Vehicle(name="a", model=model, start=(0, 0, 0), load={"mass": 0.005, "cable": 0.5})
    typical = SimSettings(imperfections="typical")
    drawn = [flaws_of(vehicle, typical, np.random.default_rng(seed)) for seed in range(300)]
    for key, (low, high) in typical_ranges(vehicle).items():
        values = [each[key] for each in drawn]
        assert low <= min(values) <= max(values) <= high
        assert max(values) - min(values) >= 0.8 * (high - low)
    assert min(spare_thrust(vehicle, each) for each in drawn) >= LEAST_SPARE
    given = SimSettings(imperfections="typical", mismatch={"lag": 1.0})
    assert flaws_of(vehicle, given, np.random.default_rng(0)) == drawn[0] | {"lag": 1.0}


def test_on_mujoco_a_wall_and_another_vehicle_stop_it():
    wall = Obstacle(box={"min": (1, -9, 0), "max": (2, 9, 9)})
    for physics, passes in (("native", True), ("mujoco", False)):
        simulator = lab(physics, "hummingbird", obstacles=[wall])
        assert (hold(simulator, 4, (3, 0, 1))["position"][0] > 1) == passes
        assert simulator.referee.events[0].kind == "collision"
    pair = [Vehicle(name=n, model="hummingbird", start=(x, 0, 0)) for n, x in (("a", -1), ("b", 1))]
    simulator = lab("mujoco", vehicles=pair)
    hold(simulator, 3, (0, 0, 1))
    assert 0.1 < simulator.referee.min_separation < 0.54
