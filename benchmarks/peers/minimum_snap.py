"""Minimum snap's speed, beside minsnap-trajectories where that solves the same problem."""

from functools import partial

import numpy as np

from benchmarks.common import print_table
from benchmarks.peers.process import Peer, started
from benchmarks.peers.work import seconds_a_call
from planning import minimum_snap
from planning.polynomials import peaks

COURSES = 5
PEER_UP_TO = 100  # waypoints; its time grows with their cube


def _measure(peer: Peer | None, count: int, seed: int) -> list[float]:
    points = np.random.default_rng(seed).normal(size=(count, 3)).cumsum(axis=0)
    times = 1.5 * np.arange(count)
    ours = partial(minimum_snap, points, times)
    speed = 0.85 * peaks(ours(), 1).max()
    problems = (
        ours,
        partial(ours, corridor=0.2),
        partial(ours, corridor=0.2, max_speed=speed),
        partial(minimum_snap, points, max_speed=1.0, max_acceleration=2.0),
    )
    figures = [1e3 * seconds_a_call(problem) for problem in problems]
    if count > PEER_UP_TO or not peer:
        return figures
    between = times[:-1] + 0.7
    seconds, positions = peer("solve", points, times, between)
    return [*figures, 1e3 * seconds, np.abs(positions - ours()(between)).max()]


def compare(python: str) -> None:
    rows = []
    with started(python, "minsnap_trajectories") as peer:
        _measure(peer, 5, 0)  # imports
        for count in (20, 100, 300, 1000):
            figures = np.median([_measure(peer, count, seed) for seed in range(COURSES)], axis=0)
            rows.append([count, *(f"{each:.3g}" for each in figures), *"-" * (6 - len(figures))])
    ours = ["Given times (ms)", "With a corridor", "And a speed limit", "Allocated times"]
    print_table(["Waypoints", *ours, "minsnap-trajectories", "Difference (m)"], rows)
