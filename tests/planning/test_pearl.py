import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import lsq_linear
from scipy.spatial import KDTree

from benchmarks.cargo import HUMMINGBIRD, fly
from benchmarks.imperfect import GUSTS, scene
from flight.tracking import lagged_model
from missions.studies.reproduce.pearl import delivery, dodge, pendulum, pursuit
from planning.pearl.baselines import NMPC_VELOCITY_COST, Nmpc
from planning.pearl.conditions import conditions
from planning.pearl.model import NEAR, PRODUCT_COUNT, STATE, action_values, features, step
from planning.pearl.near import BODY, find_nearest
from planning.pearl.policies import das, hoot, lsapa
from planning.pearl.preferences import CARGO, attract, repel
from planning.pearl.printed import printed
from planning.pearl.roles import CARGO_COSTS, COSTS, Dynamics
from planning.pearl.team import PearlTeam, Robot
from planning.pearl.training import Training, train_role
from planning.pearl.trials import Domain, fitness
from planning.pearl.value_iteration import fit_weights
from tests.helpers import Trace

LIMIT = np.full((1, 3), 3.0)
DOMAIN = Domain(1.0, 1.0, 3.0)


def role(preferences=CARGO, variant="lag-aware", step=0.02, **dynamics):
    return PearlTeam([Robot("a", Dynamics(**dynamics))], preferences, variant, step).roles[0]


def learned(own, method="cafvi"):
    return train_role(own, Training(method=method, repeats=1), DOMAIN)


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


@given(st.integers(0, 2**32))
def test_hoot_finds_the_higher_of_two_peaks(seed):
    rng = np.random.default_rng(seed)
    peak = rng.uniform(1, 2.9, 3) * rng.choice([-1, 1], 3)

    def q(actions, disturbances):
        there, opposite = (((actions + disturbances - at) ** 2).sum(axis=2) for at in (peak, -peak))
        return np.maximum(-there, -0.5 - opposite)

    assert hoot(q, -LIMIT, LIMIT)[0][0] == pytest.approx(peak, abs=0.0031)
    assert hoot(q, -2 * LIMIT, 2 * LIMIT, LIMIT / 3, 21)[0][0] == pytest.approx(peak - 1, abs=0.001)


@pytest.mark.parametrize(
    ("lag", "cable", "ratio", "method"),
    [
        (0.1, 0.62, 0.09, "cafvi"),
        (0.15, 2.0, 0.5, "cafvi"),
        (0.1, 0.62, 0.09, "avi"),
        (0.1, -1, 0, "cafvi"),
    ],
)
def test_value_iteration_learns_the_riccati_solution(lag, cable, ratio, method):
    """A negative cable is a pole."""
    dynamics = {"cable": abs(cable), "upright": cable < 0, "load_ratio": ratio}
    skill = learned(role(horizontal_lag=lag, vertical_lag=0.05, **dynamics), method).skill
    a, b = lagged_model(lag, cable, ratio)
    a[4, 2] = -1 / abs(cable)
    held = expm(0.02 * np.vstack([np.hstack([a, b]), np.zeros(6)]))
    position, velocity, swing, rate = CARGO_COSTS if cable > 0 else COSTS["lag-aware"]
    costs = [position, velocity, 0, cable**2 * swing, cable**2 * rate]
    value = solve_discrete_are(held[:5, :5], held[:5, 5:], np.diag(costs), np.eye(1))
    found = np.zeros((5, 5))
    found[np.triu_indices(5)] = list(skill.weights.values())[:15]
    scale = np.sqrt(np.outer(np.diag(value), np.diag(value)))
    assert -(found + found.T) / 2 / scale == pytest.approx(value / scale, abs=0.03)
    unmet = [name for name, holds in conditions(skill).items() if not holds]
    assert unmet == ["drift never lowers the value (22)"]  # false of anything that coasts


@pytest.mark.parametrize(
    ("cable", "ratio", "lag"), [(0.1, 0.01, 0.3), (10, 1.5, 0.01), (10, 0.01, 0.5)]
)
def test_training_works_at_the_ends_of_the_allowed_ranges(cable, ratio, lag):
    own = role(step=0.05, horizontal_lag=lag, vertical_lag=lag, cable=cable, load_ratio=ratio)
    assert learned(own).fitness.success == 1


def test_a_bad_policy_and_a_diverging_fit_are_caught():
    good = printed("cargo", role(variant="published", cable=0.62))
    bad = good.model_copy(update={"weights": good.weights | {"position^2": 1000.0}})
    assert (fitness(good, DOMAIN, "das").success, fitness(bad, DOMAIN, "das").success) == (1, 0)
    definite = "the value is negative definite (23)"
    assert (conditions(good)[definite], conditions(bad)[definite]) == (True, False)
    assert fit_weights(np.ones((1, 1)), lambda weights: 1 + 9 * weights) is None
    assert fit_weights(np.ones((1, 1)), lambda weights: 1 + weights / 2) == pytest.approx(2, 1e-5)


def test_cargo_weights_of_the_papers_form_can_be_trained():
    skill = learned(role(variant="published", cable=0.62)).skill
    assert set(skill.weights) == {"position^2", "velocity^2", "swing^2", "swing_rate^2"}
    rng, states, path = np.random.default_rng(0), np.zeros(1, STATE), []
    states["position"] = (-1.5, -1.5, 0)
    model, wind = skill.model(), (np.full((1, 3), 2.0), np.full((1, 3), 0.5))
    q = partial(action_values, model, states, np.zeros((1, 0), NEAR))
    for _ in range(1000):
        step(model, states, lsapa(q, -LIMIT, LIMIT, *wind, rng, 30)[0], rng.normal(*wind))
        path.append(states["position"][0].copy())
    assert math.hypot(*np.mean(path[-50:], axis=0)) < 0.05


@given(st.integers(0, 2**32))
def test_features_are_the_papers_equations_7_and_8(seed):
    rng = np.random.default_rng(seed)
    preferences = [
        attract("position", (1, 2, 3)),
        attract("velocity", "c", robots=("a", "b")),
        repel("position", "team", range=1, foresight=0),
        repel("velocity", (0.5, 0, 0), range=1),
    ]
    team = PearlTeam([Robot(name, Dynamics()) for name in "abc"], preferences, "published", 0.02)
    robots = np.zeros(3, STATE)
    at, moving = robots["position"], robots["velocity"] = rng.normal(size=(2, 3, 3))
    found = features(team.roles[0].model()[0], *team.view(robots, np.zeros((3, 2, 3))))[0]
    attracting = [products @ found[:PRODUCT_COUNT] for products in team.roles[0].basis().values()]
    assert attracting == pytest.approx(
        [math.dist(at[0], (1, 2, 3)) ** 2, math.dist(*moving[::2]) ** 2]
    )
    apart = sum(1 / (1 + math.dist(at[0], other) ** 2) for other in at[1:])
    slow = 1 / (1 + math.dist(moving[0], (0.5, 0, 0)) ** 2)
    assert found[PRODUCT_COUNT:] == pytest.approx([apart, slow, 0, 0])


@given(st.integers(0, 2**32))
def test_the_nearest_bodies_are_those_that_a_kd_tree_finds(seed):
    bodies, near = np.zeros((1, 30), BODY), np.zeros((30, 5), NEAR)
    bodies["value"] = points = np.random.default_rng(seed).normal(size=(30, 3))
    find_nearest(near, np.arange(30), 0, 5, 1, bodies[0], bodies, True)
    assert near["offset"] == pytest.approx(
        points[:, None] - points[KDTree(points).query(points, 6)[1][:, 1:]]
    )


def test_nmpc_solves_its_problem_as_scipy_does():
    rng, dt = np.random.default_rng(0), 0.02
    states, reference, wind = np.zeros(1, STATE), np.zeros((5, 1), STATE), rng.normal(size=(1, 3))
    reference["position"], reference["velocity"] = 0.05 * rng.normal(size=(2, 5, 1, 3))

    def errors(plan, axis):
        speeds = dt * np.cumsum(plan + wind[0, axis])
        places = dt * np.cumsum(speeds - 0.5 * dt * (plan + wind[0, axis]))
        slip = math.sqrt(NMPC_VELOCITY_COST) * (speeds - reference["velocity"][:, 0, axis])
        return np.append(places - reference["position"][:, 0, axis], slip)

    for axis, action in enumerate(Nmpc(dt, 3).act(states, reference, wind)[0]):
        rest = errors(np.zeros(5), axis)
        matrix = np.column_stack([errors(unit, axis) - rest for unit in np.eye(5)])
        assert action == pytest.approx(lsq_linear(matrix, -rest, (-3, 3), "bvls").x[0], abs=0.05)


def test_on_the_papers_ideal_model_lsapa_arrives_and_das_does_not():
    aware, unaware = (
        delivery.miss(delivery.fly("cargo", m, (2, 0.5), 1, 0)) for m in ("LSAPA", "DAS")
    )
    assert aware < 0.02
    assert unaware > 0.1


def test_weights_from_three_pursuers_bring_25_within_the_papers_distance():
    control = pursuit.pearl(pursuit.trained(7), 1, 25)
    to_prey, apart = pursuit.distances(pursuit.chase(control, "lemniscate", 1, 25, 7)[0])
    assert to_prey < 0.08
    assert apart > 0.02


def test_lsapa_comes_to_a_hover_under_the_pole_and_das_drifts_off():
    aware, unaware = (pendulum.outcome(pendulum.balance(samples, 4, 7)) for samples in (20, None))
    assert aware[1] >= 50
    assert unaware[1] == 0


def test_the_dodge_trial_counts_collisions():
    blind = dodge.apf(alpha=1e9, sigma=0.45)
    times = dodge.cross([blind, dodge.vo(0.35, 3.0)], 600, 3, 7)
    assert np.isinf(times[:, 0]).all()
    assert 49.8 / 0.37 < times[:, 1].min() < 250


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


@pytest.mark.parametrize(
    ("task", "least"), [({"policy": "das"}, 10), ({"variant": "published"}, 15)]
)
def test_das_and_the_printed_policy_miss_on_a_lagging_vehicle(task, least):
    centimetres, _, success = fly(
        (2000, HUMMINGBIRD, task, {"disturbance": {"mean": 2, "std": 0.5}})
    )
    assert not success
    assert centimetres > least


def test_an_x500_holds_its_goal_through_gusts_that_last():
    """These reach 3 m/s^2, which is the policy's whole `max_acceleration`."""
    mission = scene("cargo", "x500", disturbance=GUSTS | {"mean": 1, "on_load": 1})
    task = mission.task.model_copy(update={"settle": 15})
    trace = Trace(mission.model_copy(update={"task": task}), 700_002)
    errors = trace.truth["position"][trace.in_task, 0][-650:] - mission.vehicles[0].goal
    assert trace.summary["success"]
    assert np.linalg.norm(errors.reshape(-1, 50, 3).mean(axis=1), axis=1).max() < 0.06
