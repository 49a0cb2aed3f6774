import json
import os
import subprocess
import sys

import numpy as np
import pytest

from flight.errors import Refusal
from missions.files.loading import load_mission, load_settings
from planning.hybrid import scenes, world
from planning.hybrid.evaluation import evaluate
from planning.hybrid.hyperparameters import Hyperparameters
from planning.hybrid.policy import Policy, shipped_policy
from tests.helpers import ROOT


def pair(position, other, goal=(5.0, 0.0)):
    return scenes.at_rest(np.array([position, other], float), np.array([goal, (9.0, 9.0)]))


@pytest.mark.parametrize(
    ("other", "goal", "expected"),
    [
        ((0.05, 0.2), (0.15, 0), 1.0),  # the goal comes first, even in a collision
        ((0.05, 0.2), (5, 0), -0.35),
        ((0.05, 0.36), (5, 0), -0.35 + 0.05 * 0.06),
        ((0.05, 0.41), (5, 0), 0.1),
    ],
)
def test_the_reward_is_equation_11(other, goal, expected):
    reward = world.reward(pair((0, 0), other, goal), pair((0.1, 0), other, goal))
    assert reward[0] == pytest.approx(expected)


def test_the_published_observation_is_equation_9():
    seen = world.observe(pair((1, 2), (4, 6)), "published")
    assert seen[1] == pytest.approx([1, 0, 0, 4, 6, 5, 3, -3, -4, 0.3])


def test_a_collision_between_two_steps_counts():
    robots = scenes.at_rest(
        np.array([[[-1.0, 0.1], [1.0, -0.1]]]), np.array([[[1, 0.1], [-1, -0.1]]])
    )
    outcome = evaluate(lambda now: now._replace(position=now.goal), robots)
    assert outcome.arrived[0]
    assert not outcome.succeeded[0]
    assert (outcome.separation[0], outcome.distance[0]) == pytest.approx((0.2, 4.0))


def test_the_shipped_policy_brings_three_robots_home_in_unseen_scenes():
    robots = scenes.random_scenes(np.random.default_rng(2024), 1000, 3)
    assert evaluate(shipped_policy().step, robots).succeeded.mean() >= 0.97


@pytest.mark.parametrize("count", [1, 2, 5, 30])
def test_an_action_needs_nothing_of_the_others_but_where_they_are(count):
    rng, policy = np.random.default_rng(count), shipped_policy()
    robots = scenes.random_scenes(rng, 4, count)
    order, (velocity, goal) = (
        [0, *1 + rng.permutation(count - 1)],
        rng.normal(size=(2, 4, count, 2)),
    )
    velocity[:, 0], goal[:, 0] = robots.velocity[:, 0], robots.goal[:, 0]
    changed = world.Robots(robots.position[:, order], velocity, goal)
    assert policy.pushes(changed)[:, 0] == pytest.approx(policy.pushes(robots)[:, 0])


def test_the_published_preset_has_the_printed_sizes_and_can_be_changed():
    settings = load_settings(Hyperparameters, ["preset=published", "batch=8"])
    assert (settings.actor, settings.critic, settings.batch) == ((500, 128), (1024, 512, 300), 8)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda policy: policy.update(version=2), "reads version 1"),
        (lambda policy: policy["layers"].pop(), "the last layer has"),
        (lambda policy: policy["layers"][0].update(values="AAAA"), "do not fill"),
        (lambda policy: policy.update(observation="published"), "layer 0 has"),
    ],
)
def test_a_damaged_policy_is_refused(damage, cause, tmp_path):
    policy = shipped_policy().model_dump()
    damage(policy)
    (tmp_path / "policy.json").write_text(json.dumps(policy))
    with pytest.raises(Refusal, match=rf"policy\.json.*{cause}"):
        load_mission("hybrid", [f"task.weights={tmp_path / 'policy.json'}"])


def test_training_learns_and_resumes_exactly(tmp_path):
    command = [sys.executable, "-m", "tests.planning.masac_runs", tmp_path]
    env = os.environ | {"XLA_FLAGS": "--xla_backend_optimization_level=0"}  # it compiles sooner
    run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    assert "after 120 episodes" in run.stderr
    for refusal in ("has seed 1, not 2", "not a readable checkpoint", "never overwritten"):
        assert refusal in run.stdout
    whole = tmp_path / "whole.json"
    assert whole.read_bytes() == (tmp_path / "resumed.json").read_bytes()
    assert not (tmp_path / "resumed.json.checkpoint.npz").exists()

    policy = Policy.model_validate_json(whole.read_bytes())
    robots = scenes.random_scenes(np.random.default_rng(0), 200, 2)
    assert evaluate(policy.step, robots).arrived.mean() > 0.5
    assert load_mission("hybrid", [f"task.weights={whole}"]).task.weights.layers == policy.layers
