"""Fusion against closed forms, and the level of strangers that the classifier has not seen."""

import json

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.navigate import fusion_errors
from estimation.fusion import Fusion
from estimation.rationality import SHIPPED, Classifier, Committee, rbcm
from estimation.segments import Segmenter
from flight.errors import Refusal
from flight.sensing import GONE, PRESENT, UNSEEN, SensingSettings, Sighting
from missions.files.loading import load_mission
from missions.studies.reproduce.rrtqx import level_of
from missions.studies.training.rationality import run, watch


def sighting(position, std, state=PRESENT):
    return Sighting(np.array([position], float), np.array([std]), np.array([state]))


def test_a_fixed_obstacle_is_the_inverse_variance_mean_of_every_observation():
    rng, agents = np.random.default_rng(0), [Fusion(np.array([False])) for _ in range(3)]
    stds = rng.uniform(0.02, 0.2, 30)
    seen = rng.normal(0, stds[:, None], (30, 3))
    for t, agent in enumerate(rng.integers(3, size=30)):
        agents[agent].observe(float(t), sighting(seen[t], stds[t]))
    (belief,) = agents[0].fuse(30.0, np.stack([each.tracks for each in agents]))
    assert belief["position"] == pytest.approx(np.average(seen, 0, stds**-2), abs=1e-5)
    assert belief["std"] == pytest.approx((stds**-2).sum() ** -0.5, rel=1e-3)


@pytest.mark.parametrize("speed", [0.0, 0.5])
def test_fusion_beats_the_best_agent_and_the_plain_mean(speed):
    fused, best, plain, _ = np.mean([fusion_errors(seed, speed) for seed in range(40)], axis=0)
    assert fused < min(best, plain)


def test_what_is_fixed_is_remembered_until_seen_gone_and_what_moves_is_forgotten():
    for mobile in (False, True):
        agent = Fusion(np.array([mobile]))
        known = []
        for t, state in enumerate((UNSEEN, PRESENT, UNSEEN, GONE)):
            agent.observe(2.0 * t, sighting((1, 2, 3), 0.1, state))
            known.append(agent.fuse(2.0 * t, np.stack([agent.tracks] * 2))["known"][0])
        assert known == [False, True, not mobile, False]


def test_a_noisy_right_angle_is_cut_at_its_corner():
    rng, segmenter, found = np.random.default_rng(0), Segmenter(), []
    for t in 0.1 * np.arange(30):
        position, velocity = ((t, 0, 1), (1, 0, 0)) if t < 2 else ((2, t - 2, 1), (0, 1, 0))
        noisy = rng.normal(position, 0.01).tolist(), rng.normal(velocity, 0.05).tolist()
        found.append(segmenter.add(t, *noisy, 1.0, 1.0))
    (segment,) = filter(None, found)
    assert (segment.length, segment.turn) == pytest.approx((2, np.pi / 2), abs=0.12)
    assert segment.deviation < 0.05


def test_rbcm_ignores_an_expert_who_knows_no_more_than_the_prior():
    means, variances = np.array([2.0, -9.0]), np.array([4.0 / np.e**2, 4.0])  # weights of 1 and 0
    assert rbcm(means, variances, 4.0) == pytest.approx((2.0, variances[0]))


def test_the_shipped_classifier_tells_the_levels_of_unseen_strangers():
    committee = Committee(Classifier.shipped())
    watched = [each for seed in (500, 501, 502) for each in watch(seed, SensingSettings())]
    scores = [level_of(committee, each, 4) for each in watched]
    assert roc_auc_score([each.level for each in watched], scores) >= 0.9


def test_a_trained_classifier_is_read_by_a_mission_and_never_overwritten(tmp_path):
    changes, out = ["scenes=2", "examples=20", "experts=2"], tmp_path / "c.json"
    run(changes, 0, out)
    task = load_mission("urban", [f"task.classifier={out}"]).task
    assert [len(each.labels) for each in task.classifier.experts] == [20, 20]
    with pytest.raises(Refusal, match="never overwritten"):
        run(changes, 0, out)


def test_a_damaged_classifier_is_refused(tmp_path):
    stored = json.loads(SHIPPED.read_text())
    stored["experts"][1]["labels"].pop()
    (tmp_path / "c.json").write_text(json.dumps(stored))
    with pytest.raises(Refusal, match=r"c\.json.*a label for each segment"):
        load_mission("urban", [f"task.classifier={tmp_path / 'c.json'}"])
