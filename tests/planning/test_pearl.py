import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, solve_discrete_are

from benchmarks.cargo import HUMMINGBIRD, fly
from flight.errors import Refusal
from flight.tracking import lagged_model
from planning.pearl import cargo_model
from planning.pearl.cargo_model import STATE, action_values
from planning.pearl.cargo_policy import CargoDynamics, printed_policy, reaches_goal, train_cargo
from planning.pearl.policies import das, lsapa
from planning.pearl.value_iteration import fit_weights

IDEAL = CargoDynamics(horizontal_lag=0, vertical_lag=0, cable=0.62, load_ratio=0, step=0.02)
LIMIT = np.full((1, 3), 3.0)


@given(st.integers(0, 2**32))
def test_both_policies_find_the_peak_of_a_separable_quadratic(seed):
    rng = np.random.default_rng(seed)
    peak, curvature, mean = (
        rng.uniform(-5, 5, 3),
        rng.uniform(0.1, 9, 3),
        rng.uniform(-2, 2, (1, 3)),
    )
    lower, upper = rng.uniform(-4, -1, (1, 3)), rng.uniform(1, 4, (1, 3))

    def q(actions, disturbances):
        return -(curvature * (actions + disturbances - peak) ** 2).sum(axis=2)

    assert das(q, lower, upper)[0] == pytest.approx(np.clip(peak, lower, upper))
    best = lsapa(q, lower, upper, mean, np.ones((1, 3)), rng, 300)[0]
    assert best == pytest.approx(np.clip(peak - mean, lower, upper))


def test_lsapa_takes_300_samples_an_axis_and_fits_as_polyfit_does():
    seen = []

    def q(actions, disturbances):
        seen.append((actions[0], -(np.abs(actions + disturbances - 0.7).sum(axis=2)[0] ** 1.5)))
        return seen[-1][1][None]

    for shared in (True, False):
        seen.clear()
        lsapa(q, -LIMIT, LIMIT, 0 * LIMIT, LIMIT / 3, np.random.default_rng(0), 300, shared)
        (actions, values), (candidates, _) = seen
        assert actions.shape == (900, 3)
        a, b, _ = np.polyfit(actions[300:600, 1], values[300:600], 2)
        assert candidates[1, 1] == pytest.approx(-b / (2 * a))


def test_a_parabola_that_opens_upward_gives_the_better_bound():
    action = das(lambda a, d: ((a - (1, -1, 0.1)) ** 2).sum(axis=2), -LIMIT, LIMIT)[0]
    assert action[0] == pytest.approx((-3, 3, -3))


def test_the_mean_is_taken_when_the_sum_overshoots():
    action = das(lambda a, d: -((a.sum(axis=2) - 1.5) ** 2), -LIMIT, LIMIT)[0]
    assert action[0] == pytest.approx((0.5, 0.5, 0.5))


@pytest.mark.parametrize(("lag", "cable", "ratio"), [(0.1, 0.62, 0.09), (0.15, 2.0, 0.5)])
def test_value_iteration_learns_the_riccati_solution(lag, cable, ratio):
    dynamics = CargoDynamics(
        horizontal_lag=lag, vertical_lag=0.05, cable=cable, load_ratio=ratio, step=0.02
    )
    weights = list(train_cargo(dynamics, "lag-aware").weights.values())[:15]
    held = expm(0.02 * np.vstack([np.hstack(lagged_model(lag, cable, ratio)), np.zeros(6)]))
    costs = [cargo_model.POSITION_COST, cargo_model.VELOCITY_COST, 0]
    costs += [cable**2 * cargo_model.OFFSET_COST, cable**2 * cargo_model.OFFSET_RATE_COST]
    value = solve_discrete_are(held[:5, :5], held[:5, 5:], np.diag(costs), np.eye(1))
    learned = np.zeros((5, 5))
    learned[np.triu_indices(5)] = weights
    scale = np.sqrt(np.outer(np.diag(value), np.diag(value)))
    assert -(learned + learned.T) / 2 / scale == pytest.approx(value / scale, abs=0.02)


@pytest.mark.parametrize(
    ("cable", "ratio", "lag"), [(0.1, 0.01, 0.3), (10, 1.5, 0.01), (10, 0.01, 0.5)]
)
def test_training_works_at_the_ends_of_the_allowed_ranges(cable, ratio, lag):
    dynamics = CargoDynamics(
        horizontal_lag=lag, vertical_lag=lag, cable=cable, load_ratio=ratio, step=0.05
    )
    assert reaches_goal(train_cargo(dynamics, "lag-aware"))


def test_a_bad_policy_and_a_diverging_fit_are_caught():
    good = printed_policy(IDEAL)
    bad = good.model_copy(update={"weights": good.weights | {"position^2": 1000.0}})
    assert reaches_goal(good)
    assert not reaches_goal(bad)
    with pytest.raises(Refusal, match="did not converge"), np.errstate(all="ignore"):
        fit_weights(np.ones((1, 1)), lambda w: lambda a, d: 1 + 9 * w - a[..., 0] ** 2, np.ones(1))


@pytest.mark.parametrize("trained", [False, True])
def test_on_the_papers_ideal_model_lsapa_arrives_and_das_does_not(trained):
    model = (train_cargo(IDEAL, "published") if trained else printed_policy(IDEAL)).model()
    errors = []
    for aware in (True, False):
        rng, states, path = np.random.default_rng(0), np.zeros(1, STATE), []
        states["position"] = (-1.5, -1.5, 0)
        q = partial(action_values, model, states)
        for _ in range(750):
            wind = np.full((1, 3), 2.0), np.full((1, 3), 0.5)
            action = (
                lsapa(q, -LIMIT, LIMIT, *wind, rng, 300, False) if aware else das(q, -LIMIT, LIMIT)
            )
            cargo_model.step(model, states, action[0], rng.normal(*wind))
            path.append(states["position"][0].copy())
        errors.append(math.hypot(*np.mean(path[-50:], axis=0)))
    assert errors[0] < 0.02
    assert errors[1] > 0.1


@pytest.mark.parametrize("seed", range(2000, 2005))
def test_cargo_arrives_in_strong_wind_on_a_lagging_vehicle(seed):
    centimetres, degrees, success = fly(
        (seed, HUMMINGBIRD, {}, {"disturbance": {"mean": 2, "std": 0.5}})
    )
    assert success
    assert centimetres < 5
    assert degrees < 3


@pytest.mark.parametrize(
    "carrier",
    [
        ("crazyflie-brushless", 0.005, 0.5),
        ("x500", 0.2, 1.0),
        ("hummingbird", 0.5, 1.3),
        ({"base": "x500", "mass": 1.4, "horizontal_lag": {"delay": 0.15}}, 0.6, 0.4),
    ],
)
def test_other_airframes_and_loads_need_no_tuning(carrier):
    centimetres, _, success = fly((2000, carrier, {}, {"disturbance": {"mean": 1, "std": 0.5}}))
    assert success
    assert centimetres < 5


@pytest.mark.parametrize("task", [{"policy": "das"}, {"variant": "published"}])
def test_das_and_the_printed_policy_miss_on_a_lagging_vehicle(task):
    centimetres, _, success = fly(
        (2000, HUMMINGBIRD, task, {"disturbance": {"mean": 2, "std": 0.5}})
    )
    assert not success
    assert centimetres > 15
