"""The simulator against closed forms, SciPy and RotorPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from scipy.spatial.transform import Rotation
from scipy.special import ellipk

from benchmarks.peers.simulator import open_loop
from flight.airframes import AIRFRAMES
from flight.records import GRAVITY, Mode
from flight.vehicles import Vehicle
from sim.bodies import STEP, build_bodies
from sim.downwash import update_downwash
from sim.physics import advance


def aloft(model="hummingbird", load=None, count=1, drag=0.0):
    """Hovering at 50 m under an acceleration setpoint that carries the load."""
    vehicle = Vehicle(name="a", model={"base": model, "drag": drag}, start=(0, 0, 0), load=load)
    bodies = build_bodies([vehicle] * count)
    bodies["position"][:, 2], bodies["on_floor"], bodies["load_drag"] = 50, False, 0
    bodies["load_position"] = bodies["position"] - (0, 0, bodies["cable"][0])
    bodies["thrusts"] = (bodies["mass"] + bodies["load_mass"])[0] * GRAVITY / 4
    bodies["setpoint"]["mode"] = Mode.ACCELERATION
    bodies["setpoint"]["acceleration"][:, 2] = GRAVITY * bodies["load_mass"] / bodies["mass"]
    return bodies


def run(bodies, seconds, linked=True):
    """The first body at every tenth of a tenth of a second."""
    history = []
    for _ in range(round(seconds / 0.01)):
        bodies["setpoint_age"] *= not linked
        advance(bodies, 5)
        history.append(bodies[0].copy())
    return np.array(history)


def released(angle, mass, cable):
    bodies = aloft(load={"mass": mass, "cable": cable})
    offset = cable * np.array([math.sin(angle), 0, -math.cos(angle)])
    bodies["load_position"] = bodies["position"] + offset
    return bodies


@pytest.mark.parametrize(
    ("angle", "mass", "cable"), [(0.05, 0.045, 0.62), (0.6, 0.045, 0.62), (1.0, 0.3, 1.5)]
)
def test_pendulum_period_matches_the_elliptic_integral(angle, mass, cable):
    history = run(released(angle, mass, cable), 20)
    x = history["load_position"][:, 0] - history["position"][:, 0]
    rising = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    crossings = 0.01 * (rising + x[rising] / (x[rising] - x[rising + 1]))
    # Under constant thrust the cable swings as a simple pendulum in gravity of thrust over mass.
    felt = GRAVITY * (1 + mass / 0.5)
    period = 4 * math.sqrt(cable / felt) * ellipk(math.sin(angle / 2) ** 2)
    assert np.diff(crossings).mean() == pytest.approx(period, rel=1e-3)


def test_a_swing_keeps_its_energy_and_the_pair_its_momentum():
    bodies = released(0.7, 0.2, 0.8)
    bodies["load_velocity"][0, 1], bodies["velocity"][0, 1] = 0.5, -0.2  # a conical swing
    history = run(bodies, 60)
    cable = history["load_position"] - history["position"]
    rate = history["load_velocity"] - history["velocity"]
    energy = 0.5 * (rate**2).sum(axis=1) + GRAVITY * 1.4 * (cable[:, 2] + 0.8)
    expected = 0.5 * 0.7**2 + GRAVITY * 1.4 * 0.8 * (1 - math.cos(0.7))
    assert energy == pytest.approx(expected, rel=0.01)
    assert energy[-1000:].mean() == pytest.approx(expected, rel=1e-3)
    assert np.linalg.norm(cable, axis=1) == pytest.approx(0.8, abs=1e-9)
    assert 0.5 * history["velocity"] + 0.2 * history["load_velocity"] == pytest.approx(0, abs=1e-9)


def test_a_slack_cable_lets_the_load_fall_and_then_shares_its_momentum():
    bodies = aloft(load={"mass": 0.25, "cable": 1.0})
    bodies["load_position"][0, 2] = 49.5
    bodies["setpoint"]["acceleration"], bodies["thrusts"] = 0, 0.5 * GRAVITY / 4
    history = run(bodies, 0.4)
    assert history["load_position"][24, 2] == pytest.approx(49.5 - GRAVITY * 0.25**2 / 2, abs=5e-3)
    assert history["velocity"][24] == pytest.approx(0, abs=1e-9)
    together = -0.25 * GRAVITY * 0.4 / 0.75
    assert history["velocity"][-1, 2] == pytest.approx(together, rel=1e-6)
    assert history["load_velocity"][-1, 2] == pytest.approx(together, rel=1e-6)


def test_a_fall_with_drag_and_its_impact():
    bodies = aloft(drag=0.4)
    bodies["setpoint"]["mode"], bodies["thrusts"], bodies["position"][0, 2] = Mode.OFF, 0, 2
    history = run(bodies, 1)
    speed = GRAVITY / 0.4 * (1 - math.exp(-0.4 * 0.5))
    assert history["velocity"][49, 2] == pytest.approx(-speed, rel=1e-3)
    assert history["position"][-1] == pytest.approx(0, abs=1e-9)
    assert 5 < bodies["touchdown_speed"][0] < math.sqrt(2 * GRAVITY * 2)
    assert bodies["specific_force"][0] == pytest.approx((0, 0, GRAVITY), abs=1e-6)


def test_free_rotation_matches_eulers_equations():
    bodies = aloft()
    bodies["setpoint"]["mode"], bodies["thrusts"] = Mode.OFF, 0
    bodies["angular_velocity"], inertia = (1.0, 0.5, 2.0), bodies["inertia"][0].copy()

    def slope(t, state):
        rates, matrix = state[:3], state[3:].reshape(3, 3)
        turning = matrix @ np.cross(np.eye(3), rates)
        return [*(-np.cross(rates, inertia * rates) / inertia), *turning.ravel()]

    end = solve_ivp(slope, (0, 1), [1.0, 0.5, 2.0, *np.eye(3).ravel()], rtol=1e-9).y[:, -1]
    advance(bodies, round(1 / STEP))
    assert bodies["angular_velocity"][0] == pytest.approx(end[:3], abs=0.01)
    error = Rotation.from_quat(bodies["attitude"][0]).inv() * Rotation.from_matrix(
        end[3:].reshape(3, 3)
    )
    assert error.magnitude() < 0.01


def test_a_flight_with_no_feedback_agrees_with_rotorpy():
    """Its position and attitude every 0.5 s, from `benchmarks.peers.theirs.rotorpy.open_loop`."""
    theirs = np.array(
        [
            (0.0336, -0.0426, 0.098, 0.0787, 0.0688, 0.0785, 0.9914),
            (0.4187, -0.3717, 0.2786, 0.026, 0.0843, 0.1915, 0.9775),
            (1.1745, -0.7825, 0.3375, -0.0021, 0.0004, 0.1339, 0.991),
            (1.9915, -1.2083, 0.1715, 0.0333, 0.0511, 0.0225, 0.9979),
        ]
    )
    ours = open_loop()[249::250]
    assert ours[:, :3] == pytest.approx(theirs[:, :3], abs=0.01)
    assert ours[:, 3:] == pytest.approx(theirs[:, 3:], abs=0.002)


@pytest.mark.parametrize("model", AIRFRAMES)
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_each_airframe_lags_as_it_says(model, axis):
    bodies = aloft(model)
    bodies["setpoint"]["acceleration"][0, axis] = 1.5
    velocity = run(bodies, 1.5)["velocity"][:, axis]

    def lagged(t, delay, constant):
        since = np.maximum(t - delay, 0)
        return 1.5 * (since - constant * (1 - np.exp(-since / constant)))

    delay, constant = curve_fit(lagged, 0.01 * np.arange(1, 151), velocity, (0.02, 0.1))[0]
    stated = AIRFRAMES[model].vertical_lag if axis == 2 else AIRFRAMES[model].horizontal_lag
    assert delay + constant == pytest.approx(stated.delay + stated.time_constant, abs=0.006)
    assert delay == pytest.approx(stated.delay, abs=0.02)
    assert axis == 2 or constant >= 0.09


def test_a_body_flies_the_same_in_a_fleet_as_alone():
    fleet = aloft("crazyflie", count=70)
    fleet["setpoint"]["yaw"] = np.linspace(-3, 3, 70)
    fleet["setpoint"]["acceleration"] = np.random.default_rng(0).normal(size=(70, 3))
    alone = fleet.copy()
    advance(fleet, 100)
    for index in range(70):
        advance(alone[index : index + 1], 100)
    assert (fleet == alone).all()


def test_thrust_is_limited():
    bodies = aloft("crazyflie")
    bodies["setpoint"]["acceleration"][0, 2] = 50
    velocity = run(bodies, 2)["velocity"][:, 2]
    assert (velocity[-1] - velocity[-11]) / 0.1 == pytest.approx(0.48 / 0.029 - GRAVITY, rel=0.01)


@pytest.mark.parametrize("yaw", [0, math.pi / 2, 3.1])
def test_position_and_velocity_setpoints(yaw):
    bodies = aloft("crazyflie")
    setpoint = bodies["setpoint"]
    setpoint["mode"], setpoint["position"], setpoint["yaw"] = Mode.POSITION, (1, -1, 51), yaw
    end = run(bodies, 8)[-1]
    assert end["position"] == pytest.approx((1, -1, 51), abs=1e-3)
    assert Rotation.from_quat(end["attitude"]).as_rotvec() == pytest.approx((0, 0, yaw), abs=1e-2)
    setpoint["mode"], setpoint["velocity"] = Mode.VELOCITY, (0.5, 0.2, -0.3)
    assert run(bodies, 4)[-1]["velocity"] == pytest.approx((0.5, 0.2, -0.3), abs=1e-3)


def test_a_silent_link_levels_and_then_drops_a_crazyflie():
    bodies = aloft("crazyflie")
    bodies["setpoint"]["acceleration"][0, 0] = 2
    history = run(bodies, 3, linked=False)
    assert history["velocity"][190, 0] == pytest.approx(2 * 0.5, abs=0.03)
    assert history["thrusts"][190].sum() == pytest.approx(0.029 * GRAVITY, rel=0.01)
    assert history["thrusts"][-1].sum() < 1e-3


def test_a_silent_link_lands_a_px4():
    bodies = aloft("x500")
    bodies["position"][0, 2] = 2
    assert run(bodies, 6, linked=False)["thrusts"][-1].sum() < 1e-3
    assert bodies["touchdown_speed"][0] == pytest.approx(0.7, abs=0.05)


def test_a_hover_drains_the_battery_in_its_flight_time():
    bodies = aloft("crazyflie")
    history = run(bodies, 42)
    assert bodies["charge"][0] == pytest.approx(1 - 42 / 420, abs=1e-3)
    assert history["voltage"][-1] < history["voltage"][0] < 4.2


def test_friction_holds_against_wind_up_to_its_limit():
    bodies = build_bodies([Vehicle(name="a", start=(0, 0, 0))] * 2)
    bodies["disturbance"][:, 0] = 7, 9
    advance(bodies, 500)
    assert bodies["velocity"][0] == pytest.approx(0)
    assert bodies["velocity"][1, 0] == pytest.approx((9 - 0.8 * GRAVITY) * 0.864, rel=0.01)


def test_downwash_presses_only_on_vehicles_below():
    bodies = aloft("crazyflie", count=4)
    bodies["position"] += (0, 0, 0), (0, 0, -0.3), (0, 0.02, -1.5), (1, 0, -0.3)
    update_downwash(bodies)
    top, close, far, aside = bodies["downwash"]
    assert top == aside == 0
    assert close > far > 0.1
