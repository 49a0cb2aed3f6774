import numpy as np
import pytest

from sim.wanderers import Wanderers


def test_the_crowd_has_the_papers_speeds_and_keeps_its_density():
    crowd = Wanderers(3000, 10.0, np.array([[5.0, 0.0]]), 2.0, np.random.default_rng(0))
    assert np.linalg.norm(crowd.rows["position"] - (5, 0), axis=1).min() > 2
    speeds = []
    for _ in range(600):
        before = crowd.rows["position"].copy()
        crowd.step(0.1)
        steps = np.linalg.norm(crowd.rows["position"] - before, axis=1)
        speeds.append(steps[steps < 1].mean() / 0.1)  # the rest came back in on the other side
    radii = np.linalg.norm(crowd.rows["position"], axis=1)
    assert np.mean(speeds) == pytest.approx(0.37, abs=0.01)
    assert radii.max() <= 10 + 1e-9
    assert (radii < 10 / np.sqrt(2)).mean() == pytest.approx(0.5, abs=0.04)
