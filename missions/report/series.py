"""Thins a log of any length to what a plot can show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.log.reader import converted
from flight.notes import PATH
from flight.records import ESTIMATE, MOVER, TRUTH, Array, Event, Mask, Note, Phase, Rows
from missions.flight_log import FlightLog

MAX_SAMPLES = 3000
MAX_VEHICLES = 20  # more lines than this cannot be told apart
MAX_EVENTS = 500
MAX_PLANS = 60  # for each vehicle
MAX_PLOTS = 6  # of what the behaviour noted
ROUTINE = ("phase", "intervention", "cleared", "replan")


@dataclass(frozen=True)
class Series:
    t: Array
    estimates: Rows  # (samples, vehicles)
    truth: Rows | None
    movers: Rows  # (samples, tracked bodies), as estimated
    plans: dict[str, list[Note]]  # by vehicle
    noted: dict[str, dict[str, list[Note]]]  # by name, then subject
    in_task: Mask  # whether any vehicle was
    tick_ms: Array  # the longest of the ticks that each sample stands for
    events: list[Event]
    events_left_out: int


class _Thinned:
    """Every so-manyth note, the more sparsely the more there are."""

    def __init__(self, most: int) -> None:
        self.kept: list[Note] = []
        self._most, self._seen, self._stride = most, 0, 1

    def add(self, note: Note) -> None:
        if self._seen % self._stride == 0:
            if len(self.kept) == self._most:
                self.kept, self._stride = self.kept[::2], 2 * self._stride
            self.kept.append(note)
        self._seen += 1


def _keep(notes: dict[str, dict[str, _Thinned]], note: Note) -> None:
    if note.name in notes or len(notes) <= MAX_PLOTS:
        lines = notes.setdefault(note.name, {})
        if note.subject not in lines and len(lines) < MAX_VEHICLES:
            lines[note.subject] = _Thinned(MAX_PLANS if note.name == PATH else MAX_SAMPLES)
        if note.subject in lines:
            lines[note.subject].add(note)


def read_series(log: FlightLog, progress: Callable[[float], None]) -> Series:
    samples: list[tuple[Any, ...]] = []  # time, estimates, truth, movers, in task
    longest: list[float] = []
    events: list[Event] = []
    routine: list[Event] = []
    stride, total, layouts = 1, 0, [ESTIMATE, TRUTH, MOVER]
    notes: dict[str, dict[str, _Thinned]] = {PATH: {}}
    for number, tick in enumerate(log.ticks()):
        rows = tick.rows
        if number % stride == 0 and len(samples) == MAX_SAMPLES:
            samples, stride = samples[::2], 2 * stride
            longest = [max(pair) for pair in zip(longest[::2], longest[1::2], strict=True)]
        if number % stride == 0:
            estimates, truth = rows["/estimates"], rows.get("/truth", np.zeros(0, TRUTH))
            parts = (estimates, truth, rows.get("/movers", np.zeros(0, MOVER)))
            layouts = [part.dtype for part in parts]
            in_task = bool((rows["/decisions"]["phase"] == Phase.TASK.value).any())
            shown = [part[:MAX_VEHICLES].tobytes() for part in parts[:2]]
            shown.append(parts[2][-MAX_VEHICLES:].tobytes())  # rovers are the last
            samples.append((tick.t, *shown, in_task))
            longest.append(0.0)
            progress(log.share_read)
        longest[-1] = max(longest[-1], 1e3 * float(rows["/timing"]["tick_seconds"][0]))
        for note in tick.notes:
            _keep(notes, note)
        total += len(tick.events)
        for event in tick.events:
            kept = routine if event.kind in ROUTINE else events
            if len(kept) < MAX_EVENTS:
                kept.append(event)

    count = min(len(log.mission.vehicles), MAX_VEHICLES)
    estimates, truth, movers = (
        converted(np.frombuffer(b"".join(sample[part] for sample in samples), stored), current)
        for part, stored, current in zip((1, 2, 3), layouts, (ESTIMATE, TRUTH, MOVER), strict=True)
    )
    events = sorted((events + routine)[:MAX_EVENTS], key=lambda event: event.t)  # faults first
    noted = {name: {who: line.kept for who, line in lines.items()} for name, lines in notes.items()}
    return Series(
        t=np.array([sample[0] for sample in samples]),
        estimates=estimates.reshape(-1, count),
        truth=truth.reshape(-1, count) if len(truth) else None,
        movers=movers.reshape(len(samples), len(movers) // max(len(samples), 1)),
        plans=noted.pop(PATH),
        noted=noted,
        in_task=np.array([sample[4] for sample in samples], bool),
        tick_ms=np.array(longest),
        events=events,
        events_left_out=total - len(events),
    )
