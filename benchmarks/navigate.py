"""The `navigate` task in the full simulator. Arguments choose among fusion, hard and dense."""

import sys
import time
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import navigate_scenes as layouts
from benchmarks.common import print_machine, print_table
from estimation.fusion import Fusion
from flight.geometry import Box, Obstacle, Room
from flight.records import ESTIMATE, MOVER, Array, Situation
from flight.sensing import PRESENT, SensingSettings, Surroundings
from missions.flying.scoring import Summary
from missions.studies.dense_scenes import Part, dense_scene
from missions.studies.reproduce.rrtqx import fly_scene, is_deadlock

UNFILTERED = "sim.safety_filter=false"
LEVEL_1 = "task.planner.strategy=level-1"
LOSSY = "task.bus={loss: 0.3, delay: 0.1}"
SILENT = "task.bus.silences=[{vehicle: v0, at: 3}]"

# Seeds, strangers among the 10 agents, and changes.
DENSE = {
    "level-∞": (15, 0, ()),
    "level-∞, fixed gains": (15, 0, ("task.learning.method=none",)),
    "goto": (15, 0, ("task.kind=goto",)),
    "level-∞, filter off": (15, 0, (UNFILTERED,)),
    "level-1, filter off": (15, 0, (UNFILTERED, LEVEL_1)),
    "bad bus, one silent, filter off": (15, 0, (UNFILTERED, LOSSY, SILENT)),
    "4 strangers, filter off": (15, 4, (UNFILTERED,)),
}
HARD: dict[str, Callable[[], Part]] = {
    "gap, 2 from each side": layouts.gap,
    "1.5 m tunnel, 3 from each side": lambda: layouts.gap(3, 1.5),
    "slot of 0.48 m": lambda: layouts.slot(0.48),
    "corridor of 0.48 m by 3 m": lambda: layouts.slot(0.48, 3.0),
    "alcove": layouts.alcove,
    "alcove, behind the one in the way": lambda: layouts.alcove(4.5),
    "U-shaped trap": layouts.trap,
    "antipodal swap of 10": layouts.antipodal,
    "walled-off goal": layouts.walled_off,
}
HEADING = [
    "Flights",
    "Collisions",
    "Not all arrived",
    "Closest (m)",
    "Replans",
    "Flown (m)",
    "Time (s)",
]


def outcome(flights: Sequence[Summary]) -> list[object]:
    times = [each["task_time"] for each in flights if not is_deadlock(each)]
    return [
        len(flights),
        sum(each["collisions"] + each["arena_exits"] + each["hard_landings"] for each in flights),
        sum(map(is_deadlock, flights)),
        f"{min(each['min_separation'] for each in flights):.2f}",
        *(
            f"{np.mean([each['task'].get(key, np.nan) for each in flights]):.1f}"
            for key in ("replans", "path_length")
        ),
        f"{np.mean(times):.1f}" if times else "-",
    ]


def dense_row(name: str) -> list[object]:
    from sklearn.metrics import roc_auc_score

    count, strangers, changes = DENSE[name]
    changes = [*changes, "sim.imperfections=typical"]
    fly_scene(dense_scene(0, 2, strangers), 0, changes)  # compiles
    began = time.process_time()
    flights = [
        fly_scene(dense_scene(seed, 10 - strangers, strangers), seed, changes)
        for seed in range(1000, 1000 + count)
    ]
    load = (time.process_time() - began) / sum(each["duration"] for each in flights)
    levels = [level for each in flights for level in each["task"].get("levels", {}).values()]
    auc = f"{roc_auc_score(np.arange(len(levels)) % 2, levels):.3f}" if levels else "-"
    for each in flights:
        if not each["success"]:
            print(f"{name}, seed {each['seed']}: {each['reason']}", file=sys.stderr)
    slowest = np.median([each["tick_ms"]["p99"] for each in flights])
    return [name, *outcome(flights), auc, f"{load:.0%}", f"{slowest:.1f}"]


def dense() -> None:
    print_table(["Case", *HEADING, "AUC", "Of one core", "Tick p99 (ms)"], map(dense_row, DENSE))


def hard() -> None:
    def row(name: str) -> list[object]:
        runs = [(seed, changes) for seed in range(100, 105) for changes in ((), (UNFILTERED,))]
        return [name, *outcome([fly_scene(HARD[name](), *run) for run in runs])]

    print_table(["Layout", *HEADING], map(row, HARD))


def fusion_errors(seed: int, speed: float, agents: int = 5, samples: int = 20) -> Array:
    """Squared errors on a sphere: fused, the nearest agent, the plain mean, equation 15."""
    rng = np.random.default_rng(seed)
    ball = Obstacle(sphere={"center": (0, 0, 0), "radius": 0.2}, velocity=(speed, 0, 0))
    room, estimates = Room(Box(min=(-9, -9, -9), max=(9, 9, 9)), [ball]), np.zeros(agents, ESTIMATE)
    ways = rng.normal(size=(agents, 3))
    places = ways / np.linalg.norm(ways, axis=1, keepdims=True) * rng.uniform(1.5, 4, (agents, 1))
    world = Surroundings(room, [0.07] * agents, SensingSettings(range=9, noise=0.02))
    trackers, sums = [Fusion(world.mobile) for _ in places], np.zeros((agents, 3))
    for now in 0.1 * np.arange(samples):
        world.update(Situation(now, estimates, estimates["tracked"], np.zeros(0, MOVER), now))
        for tracker, place, total in zip(trackers, places, sums, strict=True):
            tracker.observe(now, sighting := world.seen_from(place, rng))
            total += sighting.positions[0]
    tracks, truth = np.stack([each.tracks for each in trackers]), room.shapes["low"][0]
    assert (tracks["state"][:, 0] == PRESENT).all()
    own, weights = tracks["position"][:, 0], np.linalg.norm(places - truth, axis=1) ** -2
    fused = trackers[0].fuse(now, tracks)["position"][0]
    guesses = (
        fused,
        own[weights.argmax()],
        own.mean(axis=0),
        np.average(sums / samples, 0, weights),
    )
    return ((np.array(guesses) - truth) ** 2).sum(axis=1)


def fusion() -> None:
    rows = []
    for name, speed in (("fixed", 0.0), ("moving at 0.5 m/s", 0.5)):
        errors = np.sqrt(np.mean([fusion_errors(seed, speed) for seed in range(500)], axis=0))
        rows.append([name, *(f"{1e3 * each:.1f}" for each in errors)])
    print_table(["Obstacle", "Fused (mm)", "Best agent", "Plain mean", "Equation 15"], rows)


if __name__ == "__main__":
    print_machine()
    parts = {"fusion": fusion, "hard": hard, "dense": dense}
    for part in sys.argv[1:] or parts:
        parts[part]()
