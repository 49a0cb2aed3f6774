"""volary reproduce rrtqx: Tables II and III of Distributed RRT-Q^X."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimation.rationality import Classifier, Committee, ThresholdTest, probability
from estimation.segments import Segment
from flight.sensing import OPINION
from missions.common.console import progress
from missions.files.loading import load_mission
from missions.files.mission import Mission
from missions.flying.runner import Flight
from missions.flying.scoring import Summary
from missions.studies.dense_scenes import Part, dense_scene
from missions.studies.reproduce import Reproduction
from missions.studies.training.rationality import (
    ClassifierTraining,
    Watched,
    balanced,
    level_classifier,
    training_scenes,
    watch_scenes,
)

PAPER_II = {"level-1": (14.3, 3.6, 40), "level-infinity": (10.7, 1.7, 10)}
PAPER_III = ((0.36, 0.71), (0.22, 0.68), (0.38, 0.71), (0.18, 0.64))
HEADING_II = ["Strategy", "Replans", "paper", "Overshoots", "paper", "Deadlock %", "paper"]
HEADING_II += ["Flown (m)", "Collisions"]
HEADING_III = ["Expert", "Paper: original", "replanned"]
HEADING_III += ["2 inputs: original", "replanned", "5 inputs: original", "replanned"]
PAPER_FEATURES = 2  # length and kinodynamic distance
SEEDS_APART = 10_000  # scenes between those of one --seed and the next


def scene_mission(scene: Part, changes: Sequence[str] = ()) -> Mission:
    sections = [f"{key}={json.dumps(value)}" for key, value in scene.items()]
    return load_mission("swap", [*sections, *changes])


def fly_scene(scene: Part, seed: int, changes: Sequence[str] = ()) -> Summary:
    return Flight(scene_mission(scene, changes), seed).run()


def is_deadlock(summary: Summary) -> bool:
    """Some vehicle did not arrive, whatever the cause."""
    return summary["task_time"] is None or any(
        event["kind"] == "unreachable" for event in summary["events"]
    )


def reproduce(run: Reproduction) -> None:
    first = run.seed * SEEDS_APART
    _table_two(run, range(first, first + (2 if run.quick else 30)))
    settings = ClassifierTraining(scenes=6, examples=60) if run.quick else ClassifierTraining()
    with progress("Simulating strangers"):
        known = watch_scenes(training_scenes(run.seed, settings.scenes), settings.sensing)
        unseen = watch_scenes(range(first, first + settings.scenes), settings.sensing)
    _table_three(run, known, unseen, settings)
    _levels(run, known, unseen, settings)


def _table_two(run: Reproduction, seeds: range) -> None:
    rows = []
    for strategy, (replans, overshoots, deadlocks) in PAPER_II.items():
        flights, changes = [], [f"task.planner.strategy={strategy}", "sim.imperfections=typical"]
        with progress(f"Flying {strategy}") as advance:
            for seed in seeds:
                flights.append(fly_scene(dense_scene(seed), seed, changes))
                advance(len(flights) / len(seeds))
        mean = {
            key: np.mean([each["task"][key] for each in flights])
            for key in ("replans", "overshoots", "path_length")
        }
        stuck = 100 * np.mean([is_deadlock(each) for each in flights])
        ours = (mean["replans"], replans, mean["overshoots"], overshoots, stuck, deadlocks)
        collisions = sum(each["collisions"] for each in flights)
        rows.append((strategy, *ours, mean["path_length"], collisions))
    run.table(
        f"Table II: 10 agents in {len(seeds)} dense scenes",
        HEADING_II,
        rows,
        "Means of the team's totals. An overshoot, the paper's potential kinodynamic collision,\n"
        "is a stray beyond the kinodynamic distance. The paper's scenes are not published.",
    )


def _labelled(watched: Sequence[Watched]) -> tuple[list[Segment], list[bool]]:
    segments = [segment for each in watched for segment in each.segments[0]]
    return segments, [label for each in watched for label in each.replanned]


def _table_three(
    run: Reproduction, known: list[Watched], unseen: list[Watched], settings: ClassifierTraining
) -> None:
    most, rng = settings.experts * settings.examples, np.random.default_rng(run.seed)
    features, labels = balanced(*_labelled(known), most, rng)
    segments, replanned = _labelled(unseen)
    rows: list[list[Any]] = [[f"Model {i + 1}", *paper] for i, paper in enumerate(PAPER_III)]
    for width in (PAPER_FEATURES, len(Segment._fields)):
        committee = Committee(Classifier.fit(features[:, :width], labels, len(rows)))
        for expert, row in enumerate(rows):
            p = np.array(list(map(probability, *committee.latent(expert, segments))))
            row += [p[np.logical_not(replanned)].mean(), p[replanned].mean()]
    run.table(
        f"Table III: mean probability of a replan, over {len(segments)} unseen segments",
        HEADING_III,
        rows,
        "The paper's two inputs are a segment's length and kinodynamic distance.",
    )


def level_of(committee: Committee, stranger: Watched, experts: int) -> float:
    opinions = np.zeros(experts, OPINION)
    opinions["expert"] = range(experts)
    for opinion, segments in zip(opinions, stranger.segments, strict=False):
        for segment in segments:
            committee.weigh(opinion, segment)
    return committee.level(opinions)


def _levels(
    run: Reproduction, known: list[Watched], unseen: list[Watched], settings: ClassifierTraining
) -> None:
    from matplotlib.figure import Figure
    from sklearn.metrics import roc_auc_score, roc_curve

    ours = Committee(level_classifier(known, settings, run.seed))
    papers = Committee(level_classifier(known, settings, run.seed, PAPER_FEATURES))
    test = ThresholdTest(
        [s for s, replanned in zip(*_labelled(known), strict=True) if not replanned]
    )
    scores = {
        "rBCM, 4 experts": [level_of(ours, each, settings.experts) for each in unseen],
        "one expert": [level_of(ours, each, 1) for each in unseen],
        "rBCM, the paper's 2 inputs": [level_of(papers, each, settings.experts) for each in unseen],
        "threshold test": [test.excess(each.segments[0]) for each in unseen],
    }
    levels, figure, rows = [each.level for each in unseen], Figure(figsize=(5, 5)), []
    plot = figure.subplots()
    for name, score in scores.items():
        verdicts = np.greater(score, test.THRESHOLD if name == "threshold test" else 0.5)
        rows.append((name, roc_auc_score(levels, score), 100 * np.mean(verdicts == levels)))
        plot.plot(*roc_curve(levels, score)[:2], label=name)
    plot.set(xlabel="level 0 taken for level 1", ylabel="level 1 found", title="Unseen strangers")
    plot.legend()
    run.table(f"The level of {len(unseen)} unseen strangers", ("Method", "AUC", "Right %"), rows)
    run.plot("levels", figure)
