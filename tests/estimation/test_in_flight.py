"""Load, disturbance and prediction against the simulator's truth."""

import numpy as np
import pytest

from benchmarks.estimation import false_wind, step_error
from benchmarks.scenes import LOADS, Slalom
from tests.helpers import LOAD, Trace, goto, vehicle


@pytest.mark.parametrize(("mean", "std"), [(0.3, 0.0), (2.0, 0.0), (-1.0, 0.0), (2.0, 0.5)])
def test_the_disturbance_is_known_two_seconds_after_a_step(mean, std):
    errors = [step_error((seed, mean, std), typical=False)[0] for seed in range(3)]
    assert np.median(errors) < 0.15


@pytest.mark.parametrize("model", LOADS)
def test_manoeuvres_with_a_load_raise_no_false_wind(model):
    assert false_wind((7, model), typical=False) < 0.15


@pytest.mark.parametrize("std", [0.0, 0.5, 1.0])
def test_gusts_are_measured_and_bias_is_not_taken_for_wind(std):
    sim = {"disturbance": {"mean": [1, 0, -1], "std": std}, "accelerometer": {"bias": 0.5}}
    trace = Trace(goto(settle=20, sim=sim))
    steady = trace.estimates[trace.in_task][200:, 0]
    assert steady["disturbance"].mean(axis=0) == pytest.approx((1, 0, -1), abs=0.02 + 0.08 * std)
    assert np.sqrt(steady["disturbance_variance"].mean()) == pytest.approx(std, rel=0.2, abs=0.06)


@pytest.fixture(scope="module")
def slalom():
    behaviour = Slalom(np.random.default_rng(2), np.array([0, 0, 1.8]), 10)
    return Trace(goto(vehicle(load=LOAD)), behaviour=behaviour)


def test_swing_angles_and_rates(slalom):
    cable = (slalom.truth["load_position"] - slalom.truth["position"])[slalom.in_task, 0]
    angles = np.arcsin(cable[:, :2] / 0.62)
    estimates = slalom.estimates[slalom.in_task, 0]
    assert np.abs(angles).max() > 0.25
    assert np.abs(estimates["swing"] - angles).max() < 0.01
    assert np.std(estimates["swing_rate"] - np.gradient(angles, 0.02, axis=0)) < 0.04


def test_the_state_ahead_is_where_the_vehicle_will_be(slalom):
    ticks = np.flatnonzero(slalom.in_task)
    later = slalom.truth[ticks + 3, 0]  # the link's 20 ms and the airframe's 40 ms
    estimates = slalom.estimates[ticks, 0]
    assert np.abs(estimates["position"] - later["position"])[:, :2].max() > 0.05
    assert np.abs(estimates["ahead_position"] - later["position"])[:, :2].max() < 0.005
    assert np.std((estimates["ahead_velocity"] - later["velocity"])[:, :2]) < 0.025
