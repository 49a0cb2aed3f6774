"""The separation filter beside pyrvo's ORCA, on the same moments of the same flights."""

import time
from functools import partial

import numpy as np

from benchmarks.common import print_table
from benchmarks.peers.process import Peer, in_turns, started
from benchmarks.swarms import in_task, swarms
from flight.safety.barriers import APPROACH_RATE
from flight.safety.separation import SeparationFilter
from missions.files.mission import Mission
from missions.flying.runner import Flight

EVERY = 5  # ticks
ROUNDS = 7


def _row(pyrvo: Peer, mission: Mission) -> list[str]:
    ticks = filter(in_task, Flight(mission).ticks())
    moments = [(tick.status, tick.estimates.copy(), tick.decisions.copy()) for tick in ticks][
        ::EVERY
    ]
    fleet, safety = mission.fleet(), mission.safety
    separation = SeparationFilter(fleet, mission.room(), safety)

    def ours() -> float:
        spent = 0.0
        for status, estimates, decisions in moments:
            estimates, decisions = estimates.copy(), decisions.copy()
            began = time.process_time()
            separation.apply(status, estimates, decisions)
            spent += time.process_time() - began
        return spent / (len(moments) * len(fleet))

    _, estimates, decisions = (np.array(each) for each in zip(*moments, strict=True))
    preferred = estimates["velocity"] + decisions["requested"] / APPROACH_RATE
    level = np.stack([estimates["position"], estimates["velocity"], preferred], axis=2)[..., :2]
    radius = float(fleet["radius"][0]) + safety.margin / 2
    orca = partial(pyrvo, "agent_seconds", level, radius, safety.max_speed, 1 / mission.rate)
    theirs, mine = in_turns(ROUNDS, orca, ours)
    changed = f"{100 * decisions['filtered'].mean():.0f}"
    return [changed, f"{1e6 * theirs:.2f}", f"{1e6 * mine:.2f}", f"{theirs / mine:.1f}"]


def compare(python: str) -> None:
    with started(python, "pyrvo") as pyrvo:
        if pyrvo:
            rows = [[name, *_row(pyrvo, mission)] for name, mission in swarms()]
            heading = ["Scene", "Commands changed (%)", "ORCA (µs an agent)", "Ours", "Ratio"]
            print_table(heading, rows)
