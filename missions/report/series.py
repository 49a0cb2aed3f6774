"""Thins a log of any length to what a plot can show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.log.reader import converted
from flight.records import ESTIMATE, TRUTH, Array, Event, Mask, Phase, Rows
from missions.flight_log import FlightLog

MAX_SAMPLES = 3000
MAX_VEHICLES = 20  # more lines than this cannot be told apart
MAX_EVENTS = 500


@dataclass(frozen=True)
class Series:
    t: Array
    estimates: Rows  # (samples, vehicles)
    truth: Rows | None
    in_task: Mask  # whether any vehicle was
    tick_ms: Array  # the longest of the ticks that each sample stands for
    events: list[Event]
    events_left_out: int


def read_series(log: FlightLog, progress: Callable[[float], None]) -> Series:
    samples: list[tuple[Any, ...]] = []  # time, estimates, truth, in task
    longest: list[float] = []
    events: list[Event] = []
    routine: list[Event] = []
    stride, total, layouts = 1, 0, [ESTIMATE, TRUTH]
    for number, tick in enumerate(log.ticks()):
        rows = tick.rows
        if number % stride == 0 and len(samples) == MAX_SAMPLES:
            samples, stride = samples[::2], 2 * stride
            longest = [max(pair) for pair in zip(longest[::2], longest[1::2], strict=True)]
        if number % stride == 0:
            estimates, truth = rows["/estimates"], rows.get("/truth", np.zeros(0, TRUTH))
            layouts = [estimates.dtype, truth.dtype]
            in_task = bool((rows["/decisions"]["phase"] == Phase.TASK.value).any())
            shown = (estimates[:MAX_VEHICLES].tobytes(), truth[:MAX_VEHICLES].tobytes())
            samples.append((tick.t, *shown, in_task))
            longest.append(0.0)
            progress(log.share_read)
        longest[-1] = max(longest[-1], 1e3 * float(rows["/timing"]["tick_seconds"][0]))
        total += len(tick.events)
        for event in tick.events:
            kept = routine if event.kind in ("phase", "intervention", "cleared") else events
            if len(kept) < MAX_EVENTS:
                kept.append(event)

    count = min(len(log.mission.vehicles), MAX_VEHICLES)
    estimates, truth = (
        converted(np.frombuffer(b"".join(sample[part] for sample in samples), stored), current)
        for part, stored, current in zip((1, 2), layouts, (ESTIMATE, TRUTH), strict=True)
    )
    events = sorted((events + routine)[:MAX_EVENTS], key=lambda event: event.t)  # faults first
    return Series(
        t=np.array([sample[0] for sample in samples]),
        estimates=estimates.reshape(-1, count),
        truth=truth.reshape(-1, count) if len(truth) else None,
        in_task=np.array([sample[3] for sample in samples], bool),
        tick_ms=np.array(longest),
        events=events,
        events_left_out=total - len(events),
    )
