"""Q-learning against SciPy's solution of the Riccati equation."""

import numpy as np
import pytest

from benchmarks.qlearning import learned_errors, practise, random_plant
from planning.rrtqx.learning import (
    KNOTS,
    ActorCritic,
    Experience,
    GainLearner,
    LeastSquares,
    Windows,
)


@pytest.mark.parametrize("seed", range(3))
def test_least_squares_finds_the_riccati_gain_over_the_whole_horizon(seed):
    assert learned_errors(LeastSquares, 0, seed).min() > 0.2
    assert learned_errors(LeastSquares, 60, seed).max() < 0.05


def test_the_actor_critic_finds_the_gain_at_the_start_of_the_horizon():
    assert learned_errors(ActorCritic, 100, 1)[0] < 0.05


class Proposing:
    def __init__(self, gain):
        self.gain = gain

    def propose(self, windows, experience):
        self.windows, self.experience = windows, experience
        return np.tile(self.gain, (KNOTS, 1, 1))


def test_the_verdict_on_a_gain_agrees_with_the_plants_eigenvalues():
    """The data are finite, so it may refuse a stable gain now and then, as with seed 37122."""
    stable, unstable = [], []
    for rng in map(np.random.default_rng, (*range(12), 37122)):
        (a, b), _, gain = random_plant(rng)
        practise(GainLearner(method := Proposing(gain), gain), (a, b), 10.0, 20, rng)
        for other in rng.normal(gain, 1.0, (20, 2, 4)):
            slowest = np.linalg.eigvals(a - b @ other).real.max()
            if abs(slowest) > 0.15:
                verdicts = stable if slowest < 0 else unstable
                verdicts.append(method.experience.stabilises(other[None]))
    assert np.mean(unstable) == 0
    assert np.mean(stable) > 0.97


@pytest.mark.parametrize("factor", [-1.0, 100.0, np.nan])
def test_an_unsafe_proposal_is_rejected(factor):
    rng = np.random.default_rng(0)
    plant, _, gain = random_plant(rng)
    practise(learner := GainLearner(Proposing(factor * gain), gain), plant, 10.0, 10, rng)
    assert (learner.accepted, learner.rejected) == (0, 5)
    assert (learner.gains == gain).all()


def test_data_without_exploration_or_without_a_plant_prove_nothing():
    rng = np.random.default_rng(0)
    states, left = rng.normal(size=(200, 6, 2)), np.ones(200)
    feedback = -0.5 * (states[:, 1:, :1] + states[:, :-1, :1])
    for inputs in (feedback, rng.normal(size=feedback.shape)):
        assert not Experience(2, 1).add(Windows.of(states, inputs, left, 0.02))
