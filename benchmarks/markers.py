"""Ten vehicles with single markers cross, through dropouts and reflections, in simulated time.

python -m benchmarks.markers [FLIGHTS [FIRST_SEED]]
"""

import math
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.common import TYPICAL, mission_with, print_table
from drivers.trackers.settings import Body
from drivers.trackers.single_markers import SingleMarkers
from flight.loop import Lab
from flight.records import POSE, Array, Rows, Tick
from missions.files.mission import Mission
from missions.flying.backends import simulated
from missions.flying.runner import Flight
from sim.sensors import receive_poses
from sim.simulator import Simulator

QUIET = 0.3  # s at the start, which stand for the check
DROPOUTS, LONGEST = 0.2, 0.4  # a second for each marker; s
BLACKOUTS = 0.05  # a second, of all markers at once
FLICKER = 0.02  # of the frames in which a marker is missing
SPARKS = 0.3  # reflections of one frame, in each frame
GHOSTS = 1.0  # a second that last 0.1 to 1.5 s, within 0.5 m of a marker; half of them move with it
ASTRAY = 0.1  # m from a body's own marker


class Clutter:
    """Takes a frame's true markers, and gives those that a tracker would see."""

    def __init__(self, count: int, rate: float, rng: np.random.Generator) -> None:
        self._rng, self._step, self._hidden_until = rng, 1 / rate, np.zeros(count)
        self._ghosts: list[tuple[float, int | None, Array]] = []  # end, whom it follows, place
        self.visible = np.ones(count, bool)

    def seen(self, t: float, markers: Array) -> Array:
        rng, count = self._rng, len(markers)
        if t < QUIET:
            return markers
        covered = rng.random(count) < DROPOUTS * self._step
        self._hidden_until[covered] = t + rng.uniform(0.02, LONGEST, covered.sum())
        if rng.random() < BLACKOUTS * self._step:
            self._hidden_until = np.maximum(self._hidden_until, t + rng.uniform(0.02, 0.25))
        if rng.random() < GHOSTS * self._step:
            host, way, end = int(rng.integers(count)), rng.normal(size=3), t + rng.uniform(0.1, 1.5)
            way *= rng.uniform(0.05, 0.5) / np.linalg.norm(way)
            moving = rng.random() < 0.5
            self._ghosts.append((end, host, way) if moving else (end, None, markers[host] + way))
        self._ghosts = [ghost for ghost in self._ghosts if ghost[0] > t]
        ghosts = [at if host is None else markers[host] + at for _, host, at in self._ghosts]
        sparks = markers[rng.integers(count, size=rng.poisson(SPARKS))]
        false = np.vstack([*ghosts, sparks + rng.normal(0, 0.3, sparks.shape)])
        self.visible = (self._hidden_until <= t) & (rng.random(count) >= FLICKER)
        return rng.permutation(np.vstack([markers[self.visible], rng.normal(false, 1e-3)]))


class MarkerTracker:
    """The simulator's frames as unlabelled markers. It counts whose each body was given."""

    def __init__(self, mission: Mission, simulator: Simulator, seed: int, labelled: bool) -> None:
        """`labelled` gives rigid bodies with the same dropouts, to compare with."""
        self._simulator, self._labelled, bodies = simulator, labelled, simulator.bodies
        carriers = np.flatnonzero(bodies["has_load"]).tolist()
        starts = [*bodies["position"].tolist(), *bodies["load_position"][carriers].tolist()]
        yaws = [vehicle.yaw for vehicle in mission.vehicles] + [0.0] * len(carriers)
        single = [
            Body(name=str(row), marker="single", start=start, yaw=yaw)
            for row, (start, yaw) in enumerate(zip(starts, yaws, strict=True))
        ]
        self._markers = SingleMarkers(single, mission.sensing().position_noise)
        movers = [*range(len(bodies)), *carriers]
        self._markers.listen(simulator.telemetry(0.0), movers, lambda name, text: None)
        self._clutter = Clutter(len(starts), mission.sim.mocap.rate, np.random.default_rng(seed))
        self._poses: Rows = np.zeros(len(starts), POSE)
        self._astray = np.zeros(len(starts), bool)
        self.counts: Counter[str] = Counter()

    def poses(self, now: float) -> Rows:
        for true in self._simulator.frames.pop_due(now):
            stamp = float(true["stamp"][0])
            points = self._clutter.seen(stamp, true["position"])
            true["seen"] = self._clutter.visible
            frame = true if self._labelled else self._markers.complete(true, points, stamp, 0.0)
            receive_poses(self._poses, frame)
            errors, seen = cdist(frame["position"], true["position"]), frame["seen"]
            self._astray[seen] = errors.diagonal()[seen] > ASTRAY
            exchanged = seen & self._astray & (errors.min(axis=1) < 1e-9)
            self.counts.update(
                poses=int(seen.sum()),
                exchanged=int(exchanged.sum()),
                reflected=int(np.sum(seen & self._astray & ~exchanged)),
            )
        return self._poses

    def observe(self, tick: Tick) -> None:
        believed = self._astray[: len(tick.estimates)] & (tick.estimates["pose_silence"] == 0)
        self.counts["believed"] += int(believed.sum())


def crossing(seed: int) -> Mission:
    """From a ring to the far side, all at one height. Every fourth flight has two loads."""
    rng, vehicles = np.random.default_rng(seed), []
    for index in range(10):
        here, there = (index + np.array([0, 5]) + rng.uniform(-0.15, 0.15, 2)) * math.tau / 10
        loaded = seed % 4 == 0 and index % 5 == 0
        vehicles.append(
            {
                "name": f"v{index}",
                "model": "crazyflie-brushless",
                "start": [2 * math.cos(here), 2 * math.sin(here), 0],
                "goal": [2 * math.cos(there), 2 * math.sin(there), 1.2],
                "yaw": rng.uniform(-3, 3),
                "load": {"mass": 0.005, "cable": 0.5} if loaded else None,
            }
        )
    return mission_with("goto", vehicles=vehicles, task={"kind": "goto", "settle": 1}, sim=TYPICAL)


def fly(seed: int, labelled: bool = False) -> Counter[str]:
    mission = crossing(seed)
    simulator = Flight(mission, seed).simulator
    assert simulator
    tracker = MarkerTracker(mission, simulator, seed, labelled)
    backend = replace(simulated(mission, simulator), lab=Lab(simulator, tracker, simulator))
    summary = Flight(mission, seed, backend=backend).run(None, [tracker])
    incidents = sum(summary[kind] for kind in ("collisions", "arena_exits", "hard_landings"))
    return tracker.counts + Counter(succeeded=int(summary["success"]), incidents=incidents)


def main(flights: int = 100, first: int = 5000) -> None:
    seeds = range(first, first + flights)
    results = [[fly(seed, labelled) for seed in seeds] for labelled in (False, True)]
    labels = {
        "poses": "poses given",
        "exchanged": "of another body's marker",
        "reflected": "of a reflection over 10 cm away",
        "believed": "of either, that the estimator took",
        "incidents": "collisions, exits and hard landings",
        "succeeded": "missions that succeeded",
    }
    rows = [
        (label, *(sum(each[key] for each in kind) for kind in results))
        for key, label in labels.items()
    ]
    print_table([f"In {flights} flights", "Single markers", "Rigid bodies"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
