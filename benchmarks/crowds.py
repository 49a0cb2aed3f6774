"""Crowds and clutter on other planners' published problems, with imperfect vehicles."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import print_table, run_parts
from flight.errors import Refusal
from flight.records import Tick
from missions.flying.runner import Flight
from missions.studies import crowd_scenes as scenes
from missions.studies.dense_scenes import Part, dense_scene
from missions.studies.reproduce.rrtqx import scene_mission

ARRIVED = 0.1  # m
GOTO = ("task.kind=goto",)
HEADING = ["Scene", "Flights", "All arrived", "Collided or grounded", "Time (s): mean, worst"]
HEADING += ["Closest (m)", "Lowest (m)"]


class Outcome(NamedTuple):
    time: float  # s until all are within ARRIVED; infinite if never
    harmed: bool
    closest: float
    lowest: float
    ticks: list[float]  # s of CPU, without the simulator


def until_arrived(scene: Part, seed: int, changes: Sequence[str] = ()) -> Outcome:
    """The landing is left out, since the densest rooms have no floor for it."""
    mission = scene_mission(scene, changes)
    flight, goals = Flight(mission, seed), mission.task_context().goals
    began, arrived, harmed, lowest, ticks = math.nan, math.inf, False, math.inf, []
    for tick in flight.ticks():
        harmed |= any(e.kind in ("collision", "grounded", "arena_exit") for e in tick.events)
        if tick.status["active"].any():
            began, positions = (
                tick.t if math.isnan(began) else began,
                flight.world.truth()["position"],
            )
            lowest = min(lowest, positions[:, 2].min())
            ticks.append(float(tick.timing["tick_seconds"][0]))
            if np.linalg.norm(positions - goals, axis=1).max() < ARRIVED:
                arrived = tick.t - began
                break
        elif ticks:
            break
    return Outcome(arrived, harmed, flight.world.referee.min_separation or math.inf, lowest, ticks)


def row(
    name: str, draw: Callable[[int], Part], seeds: range, changes: Sequence[str] = ()
) -> list[object]:
    times, harmed, closest, lowest = np.array(
        [until_arrived(draw(s), s, changes)[:4] for s in seeds]
    ).T
    done = times[np.isfinite(times)]
    taken = f"{done.mean():.1f}, {done.max():.1f}" if len(done) else ""
    return [
        name,
        len(seeds),
        len(done),
        int(harmed.sum()),
        taken,
        f"{closest.min():.2f}",
        f"{lowest.min():.2f}",
    ]


def _seeds(seed: int, count: float) -> range:
    return range(seed, seed + max(round(count), 1))


def transitions(seed: int, share: float) -> None:
    cases = [(10, 4.0), (30, 4.0), (50, 4.0), (60, 3.0)]
    rows = (
        row(
            f"{count} in {side:g} m, {kind}",
            partial(scenes.transition, count=count, side=side),
            _seeds(seed, 30 * share),
            changes,
        )
        for kind, changes in (("navigate", ()), ("goto", GOTO))
        for count, side in cases
    )
    print_table(HEADING, rows)


def clutter(seed: int, share: float) -> None:
    cases = {f"cylinders, {n}": partial(scenes.cylinders, count=n) for n in (10, 20, 30)}
    cases |= {"forest": partial(scenes.forest), "dense maze": partial(scenes.maze)}
    cases["sparse maze"] = partial(scenes.maze, dense=False)
    print_table(HEADING, [row(*case, _seeds(seed, 30 * share)) for case in cases.items()])


def meeting_errors(seed: int, at: float = 14.0) -> tuple[bool, float, float, float]:
    """Success; how early the first and how late the last is within 5 cm; the worst miss then."""
    flight, path, times = Flight(scene_mission(scenes.meeting(seed, at=at)), seed), [], []

    class Watch:
        def observe(self, tick: Tick) -> None:
            if tick.status["active"].any():
                path.append(flight.world.truth()["position"].copy())
                times.append(tick.t)

    summary = flight.run(observers=[Watch()])
    misses = np.linalg.norm(np.array(path) - list(summary["task"]["places"].values()), axis=2)
    clock = np.array(times) - times[0] - at
    arrivals = clock[-1 - (misses[::-1] > 0.05).argmax(axis=0)]
    return summary["success"], -arrivals.min(), arrivals.max(), misses[abs(clock).argmin()].max()


def meetings(seed: int, share: float) -> None:
    success, early, late, miss = np.array([meeting_errors(s) for s in _seeds(seed, 100 * share)]).T
    met = (success > 0) & (np.maximum(early, late) <= 0.3) & (miss <= 0.05)
    figures = [
        len(met),
        met.sum(),
        f"{early.max():.2f}",
        f"{late.max():.2f}",
        f"{100 * miss.max():.1f}",
    ]
    print_table(["Flights", "Met", "Earliest (s)", "Latest (s)", "Farthest (cm)"], [figures])


def ticks(seed: int, share: float) -> None:
    """On the wall clock, so nothing else may run."""
    rows = []
    for count, side in ((30, 4.0), (50, 4.0), (100, 8.0)):
        until_arrived(scenes.transition(seed, 2), seed)
        found = [
            until_arrived(scenes.transition(s, count, side), s) for s in _seeds(seed, 3 * share)
        ]
        figures = 1e3 * np.percentile([t for each in found for t in each.ticks], (50, 99, 100))
        rows.append(
            [f"{count} in {side:g} m", *figures.round(1), f"{max(e.time for e in found):.1f}"]
        )
    print_table(["Vehicles", "Median (ms)", "99th percentile", "Longest", "Time (s)"], rows)


def planned(seed: int, share: float) -> None:
    """`hybrid` and `cooperative`, with their preparation's CPU time."""
    draws = (partial(scenes.cylinders, count=10), scenes.forest, scenes.maze, dense_scene)
    rows = []
    for kind in ("hybrid", "cooperative"):
        counts, longest = np.zeros(4, int), 0.0
        for draw, each in ((draw, each) for draw in draws for each in _seeds(seed, 5 * share)):
            changes = (f"task.kind={kind}", "task.timeout=120", "sim.imperfections=typical")
            mission, began = scene_mission(draw(each), changes), time.process_time()
            try:
                flight = Flight(mission, each)
            except Refusal:
                flight = None
            longest, summary = max(longest, time.process_time() - began), flight and flight.run()
            fell_back = summary and any("navigate" in e["detail"] for e in summary["events"])
            counts += (1, not summary, bool(summary and summary["success"]), bool(fell_back))
        rows.append([kind, *counts, f"{longest:.1f}"])
    print_table(
        ["Task", "Missions", "Refused", "Succeeded", "By the fallback", "Longest (s)"], rows
    )


if __name__ == "__main__":
    run_parts((transitions, clutter, meetings, planned, ticks), 1000, __doc__)
