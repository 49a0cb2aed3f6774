"""volary train rationality"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from estimation.perception import AgentPerception
from estimation.rationality import Classifier
from estimation.segments import Segment
from flight.errors import Refusal
from flight.geometry import Box, Obstacle, Room
from flight.records import ESTIMATE, MOVER, NUMBER, VECTOR, Array, Situation, record
from flight.sensing import SensingSettings, Surroundings
from flight.settings import Settings
from missions.common.console import print_facts, progress
from missions.files.loading import load_settings
from missions.results import outputs
from missions.studies.dense_scenes import dense_scene
from sim.motion import TrueScene
from sim.strangers import Stranger, Strangers

WATCHERS, STRANGERS = 4, 6
WATCHER_RADIUS = 0.07  # m, a Crazyflie's
DURATION = 22.0  # s
SAMPLING = 0.1  # s
NOTICED = 0.5  # s after a replan by which its turn shows
FIRST_SCENE = 10**6  # so that no training scene is one that a benchmark flies


class ClassifierTraining(Settings):
    scenes: Annotated[int, Field(ge=2, le=10_000)] = 40
    experts: Annotated[int, Field(ge=1, le=16)] = 4
    examples: Annotated[int, Field(ge=20, le=1000)] = 200  # for each expert
    sensing: SensingSettings = SensingSettings()


@dataclass
class Watched:
    """One stranger, as the watchers cut its track."""

    level: int
    segments: list[list[Segment]] = field(default_factory=lambda: [[] for _ in range(WATCHERS)])
    replanned: list[bool] = field(default_factory=list)  # for each of the first watcher's


def watch(seed: int, sensing: SensingSettings) -> list[Watched]:
    """Simulate strangers in a random room, under the noisy eyes of hovering teammates."""
    parts, rng = dense_scene(seed, WATCHERS, STRANGERS), np.random.default_rng(seed)
    room = Room(Box(**parts["arena"]), [Obstacle(**each) for each in parts["obstacles"]])
    motions = [Stranger(**each) for each in parts["sim"]["motions"]]
    movers, estimates = np.zeros(STRANGERS, MOVER), np.zeros(WATCHERS, ESTIMATE)
    bodies = np.zeros(WATCHERS, record(position=VECTOR, velocity=VECTOR, radius=NUMBER))
    movers["position"] = [each.start for each in room.tracked]
    bodies["position"] = estimates["position"] = [each["goal"] for each in parts["vehicles"]]
    bodies["radius"], estimates["tracked"] = WATCHER_RADIUS, True
    strangers = Strangers(motions, np.arange(STRANGERS), TrueScene(room, bodies, movers), rng)
    surroundings = Surroundings(room, [WATCHER_RADIUS] * WATCHERS, sensing)
    watchers = [AgentPerception(index, surroundings, None) for index in range(WATCHERS)]
    watched = [Watched(motion.level) for motion in motions]
    tracks = np.stack([each.tracks for each in watchers])
    opinions = np.stack([each.opinions for each in watchers])
    for step in range(round(DURATION / SAMPLING * WATCHERS)):
        now, index = step * SAMPLING / WATCHERS, step % WATCHERS
        strangers.step(now, SAMPLING / WATCHERS)
        surroundings.update(Situation(now, estimates, estimates["tracked"], movers, now))
        watcher, position = watchers[index], estimates["position"][index].copy()
        watcher.observe(now, surroundings.seen_from(position, rng), position, np.zeros(3))
        tracks[index] = watcher.tracks
        for which, segment, (_, end) in watcher.segments(
            now, watcher.believe(now, tracks, opinions)
        ):
            watched[which].segments[index].append(segment)
            if index == 0:
                replans = strangers.walkers[which].replanned_at
                watched[which].replanned.append(any(end - NOTICED <= t <= end for t in replans))
    return watched


def training_scenes(seed: int, count: int) -> range:
    return range(FIRST_SCENE * (1 + seed), FIRST_SCENE * (1 + seed) + count)


def watch_scenes(
    seeds: range, sensing: SensingSettings, advance: Callable[[float], None] = lambda share: None
) -> list[Watched]:
    watched = []
    for done, seed in enumerate(seeds, 1):
        watched += watch(seed, sensing)
        advance(done / len(seeds))
    return watched


def balanced(
    segments: Sequence[Segment], labels: Sequence[int], most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """As many of each label, in runs that deal out evenly, so that the prior odds are even."""
    groups = [rng.permutation(np.flatnonzero(np.equal(labels, label))) for label in (0, 1)]
    size = min(most // 2, *map(len, groups))
    chosen = np.concatenate([group[:size] for group in groups])
    return np.array(segments)[chosen], np.array(labels, int)[chosen]


def level_classifier(
    watched: Sequence[Watched],
    settings: ClassifierTraining,
    seed: int,
    width: int = len(Segment._fields),
) -> Classifier:
    segments = [segment for each in watched for segment in each.segments[0]]
    levels = [each.level for each in watched for _ in each.segments[0]]
    most, rng = settings.experts * settings.examples, np.random.default_rng(seed)
    if min(levels.count(0), levels.count(1)) < 5 * settings.experts:
        raise Refusal(f"only {len(levels)} segments were seen; use more scenes or fewer experts")
    features, labels = balanced(segments, levels, most, rng)
    return Classifier.fit(features[:, :width], labels, settings.experts)


def run(changes: Sequence[str], seed: int, out: Path | None) -> None:
    outputs.refuse_existing(out)
    settings, began = load_settings(ClassifierTraining, changes), time.perf_counter()
    with progress("Simulating strangers") as advance:
        seeds = training_scenes(seed, settings.scenes)
        watched = watch_scenes(seeds, settings.sensing, advance)
    classifier = level_classifier(watched, settings, seed)
    out = out or outputs.free_name(Path("rationality.json"))
    outputs.write_text(out, classifier.model_dump_json() + "\n")
    examples = sum(len(each.labels) for each in classifier.experts)
    source = f"{settings.experts} experts on {examples} segments of {len(watched)} strangers"
    trained = ("Trained", f"{source} in {time.perf_counter() - began:.0f} s")
    print_facts([trained, ("Classifier", f"{out}; fly it with --set task.classifier={out}")])
