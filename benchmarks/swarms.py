"""Crowded flights of Crazyflies, for the benchmarks of speed."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.common import mission_with
from benchmarks.pearl import pursuers
from flight.records import Phase, Tick
from missions.files.mission import Mission

SPACING = 1.0  # m


def trading_places(count: int) -> Mission:
    """On a grid, each trades places with another nearby, so that many barriers bind."""
    side, rng = math.ceil(math.sqrt(count)), np.random.default_rng(0)
    starts = np.array([divmod(index, side) for index in range(count)]) * SPACING
    goals = starts.copy()
    for block in np.unique(starts // (3 * SPACING), axis=0):
        rows = np.flatnonzero((starts // (3 * SPACING) == block).all(axis=1))
        goals[rows] = starts[rng.permutation(rows)]
    return mission_with(
        "goto",
        task={"kind": "goto", "settle": 0, "timeout": 4},  # it ends while they are still busy
        arena={"min": [-1, -1, 0], "max": [side * SPACING, side * SPACING, 3]},
        vehicles=[
            {"name": f"v{index}", "start": [*start, 0], "goal": [*goal, 1.0]}
            for index, (start, goal) in enumerate(zip(starts, goals, strict=True))
        ],
    )


def swarms() -> Iterator[tuple[str, Mission]]:
    for count in (10, 100, 300, 1000):
        yield f"{count:,} trade places", trading_places(count)
    yield "1,000 pursue in a pack", pursuers(1000, 20, 0, prey="random", settle=8, timeout=8)


def in_task(tick: Tick) -> bool:
    return bool((tick.decisions["phase"] == Phase.TASK).all())
