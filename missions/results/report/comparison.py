"""How a second flight differs from the first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from flight.records import Array
from missions.results.flight_log import FlightLog
from missions.results.report.clearance import best_positions
from missions.results.report.series import Series

ROUNDING = 1e-6  # s


@dataclass(frozen=True)
class Comparison:
    other: Series
    shift: float  # s, added to the other flight's times
    partners: dict[int, int]  # the first flight's row for a row of the other
    distances: np.ma.MaskedArray  # (the first flight's samples, partners)


def compare(
    first: Series, other: Series, other_log: FlightLog, progress: Callable[[float], None]
) -> Comparison:
    """The tasks' starts are made to meet, since arming takes longer in a lab.

    The other log is read again, because its thinned samples may fall between the first's.
    """
    shift = 0.0
    if first.task_began is not None and other.task_began is not None:
        shift = first.task_began - other.task_began
    partners = {
        row: first.names.index(name) for row, name in enumerate(other.names) if name in first.names
    } or {row: row for row in range(min(len(first.names), len(other.names)))}
    theirs, ours = list(partners), list(partners.values())
    distances = np.ma.masked_all((len(first.t), len(partners)))
    times, sample, before = (first.t - shift).tolist(), 0, None
    for tick in other_log.ticks():
        while sample < len(times) and times[sample] <= tick.t + ROUNDING:
            earlier = before or tick
            if times[sample] >= earlier.t - ROUNDING:
                (start, was_seen), (end, seen) = best_positions(earlier), best_positions(tick)
                share = (times[sample] - earlier.t) / max(tick.t - earlier.t, ROUNDING)
                apart = (
                    first.state["position"][sample, ours] - (start + share * (end - start))[theirs]
                )
                known = first.estimates["tracked"][sample, ours] & (was_seen & seen)[theirs]
                distances[sample] = np.ma.array(np.linalg.norm(apart, axis=1), mask=~known)
            sample += 1
            progress(other_log.share_read)
        before = tick
    return Comparison(other, shift, partners, distances)


def distances_in_task(first: Series, comparison: Comparison) -> Iterator[tuple[str, Array]]:
    """For each pair of vehicles that has any, while both flights were in their task."""
    other = comparison.other
    task = other.t[other.in_task] + comparison.shift
    both = first.in_task & (first.t <= task.max(initial=-np.inf) + ROUNDING)
    for column, (theirs, ours) in enumerate(comparison.partners.items()):
        names = dict.fromkeys([first.names[ours], other.names[theirs]])
        if len(distances := comparison.distances[both, column].compressed()):
            yield " and ".join(names), distances
