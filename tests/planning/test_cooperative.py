"""The planar planner, in the paper's settings."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from missions.studies.reproduce.cooperative.conflicts import (
    SEPARATION,
    STRIDE,
    judge,
    random_conflict,
    random_obstacle,
    scene_of,
)
from planning.cooperative import acting, learning, planner
from planning.cooperative.acting import Rollout
from planning.cooperative.motion import arc
from planning.cooperative.planner import plan_or_fall_back, plan_with
from planning.cooperative.scene import MAX_TURN, finish
from planning.cooperative.search import Search

HEAD_ON = np.array([[(0.0, 250.0), (500.0, 250.0)], [(500.0, 250.0), (0.0, 250.0)]])
PARALLEL = np.array([[(0.0, 100.0), (500.0, 100.0)], [(0.0, 400.0), (500.0, 400.0)]])
NOBODY = np.arange(0)


def solve(paths, scheme="learned", obstacles=(), seed=0):
    return finish(plan_with(scene_of(paths, obstacles), scheme, np.random.default_rng(seed)))


def fly(paths, turns):
    """The plan that repeats `turns`, whatever happens."""
    rollout, unharmed = Rollout(scene_of(paths)), True
    while not rollout.arrived and rollout.step < rollout.limit:
        unharmed &= not rollout.attempt(np.array(turns, float))
        rollout.step += 1
    return rollout.plan("test", unharmed)


@given(st.floats(-7, 7), st.floats(-MAX_TURN, MAX_TURN), st.floats(0.01, 20))
def test_an_arc_is_the_integral_of_its_heading(heading, turn, length):
    x, y = (
        quad(lambda s, f=f: f(heading + turn * s / length), 0, length)[0] for f in (np.cos, np.sin)
    )
    assert arc(1.0, 2.0, heading, turn, length) == pytest.approx((1.0 + x, 2.0 + y), abs=1e-8)


@pytest.mark.parametrize(("gap", "collides"), [(SEPARATION - 1, True), (SEPARATION + 1, False)])
def test_a_pass_between_two_steps_is_seen_by_planner_and_judge(gap, collides):
    paths = HEAD_ON.copy()
    paths[1, :, 1] += gap  # at whole steps they are 20 m or more apart along the paths
    plan = fly(paths, (0, 0))
    outcome = judge(paths, plan)
    assert (outcome.collided, outcome.success, plan.valid) == (collides, not collides, not collides)
    assert outcome.detours == pytest.approx(0, abs=1e-6)


def test_the_judge_fails_a_missed_exit_and_a_hit_obstacle():
    assert not judge(PARALLEL, fly(PARALLEL, (0.01, 0))).success
    assert judge(PARALLEL, fly(PARALLEL, (0, 0)), [(250, 140)]).collided


def test_the_published_features_are_equation_21():
    scene = scene_of(HEAD_ON)
    scene.rules["published"] = True
    states = scene.start.copy()
    states["x"], states["y"], states["heading"] = (215, 285), (260, 245), (0.2, math.pi - 0.1)
    offsets = (10 + STRIDE * math.sin(0.2), -5 + STRIDE * math.sin(0.1))
    found = Search(scene).improve(states, 0.0, np.zeros(4), np.zeros(2), NOBODY)
    assert found == pytest.approx((np.abs(offsets).sum() / STRIDE, np.std((0.2, -0.1)), 1.0))


@given(st.floats(-30, 30), st.floats(-0.6, 0.6))
def test_the_binary_search_finds_the_best_turn_within_the_limit(aside, heading):
    scene, weights, turns = scene_of(PARALLEL[:1]), np.array([-1.0, 0, 0, 0]), np.zeros(1)
    scene.rules["published"] = True
    states = scene.start.copy()
    states["x"], states["y"], states["heading"] = 100, 100 + aside, heading
    Search(scene).improve(states, 0.0, weights, turns)
    tried = np.linspace(-MAX_TURN, MAX_TURN, 1000)
    reached = aside + STRIDE * (math.cos(heading) - np.cos(heading + tried)) / tried
    assert abs(turns[0]) < MAX_TURN
    assert turns[0] == pytest.approx(tried[np.abs(reached).argmin()], abs=MAX_TURN / 64)


def test_learning_finds_that_detour_unfairness_and_collision_are_bad():
    scene, rng = scene_of(HEAD_ON), np.random.default_rng(0)
    scene.rules["hold"] = 6.0
    detour, unfairness, collision, _ = np.median(
        [finish(learning.learn(scene, rng)) for _ in range(5)], axis=0
    )
    assert collision < 3 * detour < 0
    assert unfairness < 0


def test_learning_that_never_converges_restarts_and_then_falls_back(monkeypatch):
    draws, draw = [], learning.draw_samples
    monkeypatch.setattr(learning, "MAX_ITERATIONS", 2)
    monkeypatch.setattr(learning, "draw_samples", lambda *given: draws.append(1) or draw(*given))
    plan = finish(plan_or_fall_back(scene_of(HEAD_ON), "learned", np.random.default_rng(0)))
    assert len(draws) == planner.RESTARTS
    assert plan.scheme == "simple"
    assert judge(HEAD_ON, plan).success


def test_backtracking_rescues_a_value_that_cares_too_little_for_collisions(monkeypatch):
    def successes():
        scene, weights = scene_of(HEAD_ON), np.array([-5.0, 0.0, -0.5, 0.0])
        scene.rules["hold"] = 6.0
        plans = (finish(acting.act(scene, weights, np.random.default_rng(n))) for n in range(8))
        return sum(judge(HEAD_ON, plan).success for plan in plans)

    assert successes() >= 6
    monkeypatch.setattr(acting, "MAX_DEAD_ENDS", 0)
    assert successes() == 0


def test_a_symmetric_meeting_is_shared_and_a_seed_repeats():
    plan = solve(HEAD_ON)
    outcome = judge(HEAD_ON, plan)
    assert outcome.success
    assert np.abs(outcome.tracks.imag - 250).max(axis=0).min() > SEPARATION / 3
    assert outcome.detours.max() < 0.02
    assert np.array_equal(plan.states, solve(HEAD_ON).states)


def test_there_is_no_plan_for_vehicles_too_near_to_turn_away():
    paths = np.array([[(0.0, 33.0), (500.0, 10.0)], [(33.0, 0.0), (10.0, 500.0)]])
    assert finish(plan_or_fall_back(scene_of(paths), "learned", np.random.default_rng(0))) is None


@pytest.mark.parametrize("count", [2, 3, 4])
def test_learning_beats_the_randomised_scheme_and_no_valid_plan_fails(count):
    rng = np.random.default_rng([5, count])
    outcomes = {"learned": [], "randomised": [], "simple": []}
    for seed in range(8):
        paths = random_conflict(count, rng)
        obstacles = random_obstacle(paths, rng) if seed % 3 == 0 else ()
        for scheme, judged in outcomes.items():
            plan = solve(paths, scheme, obstacles, seed)
            judged.append(judge(paths, plan, obstacles))
            assert judged[-1].success or not plan.valid
    assert all(each.success for each in outcomes["learned"])
    pairs = zip(outcomes["learned"], outcomes["randomised"], strict=True)
    solved = [(ours.detours, theirs.detours) for ours, theirs in pairs if theirs.success]
    learned, randomised = np.swapaxes(solved, 0, 1)
    assert learned.mean() < randomised.mean()
    assert learned.std(axis=1).mean() < randomised.std(axis=1).mean()
