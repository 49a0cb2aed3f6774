"""Three agents fly `swap` in one emulated lab: python -m benchmarks.agents [REPEATS] [CASE...]

Arrivals, collisions, separation and take-off times are read from the emulator's true state.
"""

import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.agent_lab import AgentLab, agent_lab
from benchmarks.common import print_machine, print_table
from missions.files.loading import load_mission

SHARES = ("e,nw,s", "ne,w,se", "n,sw")  # interleaved, so that every neighbour is another agent's
CASES = {
    "plain": (False, False),
    "killed": (True, False),
    "cut": (False, True),
    "both": (True, True),
}
KILLED = 1  # and the last is cut off
STAGGER = 2.0  # s between their starts, and so between their clocks
CONVERGED = 1.6  # m from the middle, on average, when it happens
ARRIVED = 0.1  # m


@dataclass
class Outcome:
    survivors: int
    succeeded: int
    vehicles: int
    arrived: int
    collisions: int
    other_incidents: int
    closest: float  # m
    spread: float  # s between the first agent's motors starting and the last's
    offset: float  # s, the largest between two agents' clocks
    task_time: float  # s
    tick: float  # ms, the worst agent's 99th percentile
    dropped: int


def fly(lab: AgentLab, seed: int, kill: bool, cut: bool) -> Outcome:
    for number in range(len(SHARES)):
        lab.start(number, "--yes", "--seed", str(seed))
        time.sleep(STAGGER)
    names, goals = lab.mission.names, np.array([each.goal for each in lab.mission.vehicles])
    rows = [[names.index(name) for name in share.split(",")] for share in SHARES]
    nearest, started, struck = np.full(len(names), np.inf), {}, False
    while not lab.ended():
        positions = lab.positions()
        nearest = np.minimum(nearest, np.linalg.norm(positions - goals, axis=1))
        for number, own in enumerate(rows):
            if any(lab.emulator.vehicles[row].running for row in own):
                started.setdefault(number, time.monotonic())
        if not struck and np.hypot(*positions[:, :2].T).mean() < CONVERGED:
            struck = True
            if kill:
                lab.agents[KILLED].kill()
            if cut:
                lab.cut_last_off()
        time.sleep(0.01)
    if not struck:
        raise RuntimeError("\n".join(["they never crossed", *map(lab.said, lab.agents)]))
    survivors = [number for number in lab.agents if not (kill and number == KILLED)]
    summaries, flown = [lab.summary(n) for n in survivors], [r for n in survivors for r in rows[n]]
    for trouble in [*lab.incidents, *filter(None, (each["reason"] for each in summaries))]:
        print(f"seed {seed}: {trouble}", file=sys.stderr)
    collisions = sum(event.kind == "collision" for event in lab.incidents)
    return Outcome(
        survivors=len(survivors),
        succeeded=sum(lab.agents[number].returncode == 0 for number in survivors),
        vehicles=len(flown),
        arrived=int((nearest[flown] < ARRIVED).sum()),
        collisions=collisions,
        other_incidents=len(lab.incidents) - collisions,
        closest=lab.emulator.simulator.referee.min_separation,
        spread=max(started.values()) - min(started.values()),
        offset=max(abs(p["clock_offset"]) for each in summaries for p in each["agent"]["peers"]),
        task_time=max(each["task_time"] or np.inf for each in summaries),
        tick=max(each["tick_ms"]["p99"] for each in summaries),
        dropped=sum(sum(each["agent"]["dropped"].values()) for each in summaries),
    )


def row(case: str, repeats: int) -> list[object]:
    outcomes = []
    for seed in range(repeats):
        with TemporaryDirectory() as folder:
            try:
                with agent_lab(load_mission("swap"), SHARES, Path(folder)) as lab:
                    outcomes.append(vars(fly(lab, seed, *CASES[case])))
            except RuntimeError as error:
                print(f"seed {seed}: {error}", file=sys.stderr)
    if not outcomes:
        return [case, f"0 of {repeats}"]
    of = {key: np.array([each[key] for each in outcomes]) for key in outcomes[0]}
    return [
        case,
        f"{len(outcomes)} of {repeats}",
        f"{of['succeeded'].sum()} of {of['survivors'].sum()}",
        f"{of['arrived'].sum()} of {of['vehicles'].sum()}",
        of["collisions"].sum(),
        of["other_incidents"].sum(),
        f"{of['closest'].min():.2f}",
        f"{np.median(of['task_time']):.1f}",
        f"{of['offset'].max():.1f}",
        f"{1e3 * of['spread'].max():.0f}",
        f"{np.median(of['tick']):.1f}",
        of["dropped"].sum(),
    ]


def main() -> None:
    repeats, cases = int(sys.argv[1]) if sys.argv[1:] else 5, sys.argv[2:] or CASES
    print_machine()
    heading = [
        *("Case", "Flown", "Agents with status 0", "Their vehicles at goal", "Collisions"),
        *("Exits, hard landings", "Closest (m)", "Task (s)", "Clock offset (s)"),
        *("Take-off spread (ms)", "Tick p99 (ms)", "Messages dropped"),
    ]
    print_table(heading, [row(case, repeats) for case in cases])


if __name__ == "__main__":
    main()
