"""Thins a log of any length to what a plot can show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.log.reader import converted
from flight.notes import PATH
from flight.records import ESTIMATE, MOVER, TRUTH, Array, Event, Mask, Note, Phase, Rows
from flight.settings import LARGEST
from missions.files.mission import Mission
from missions.results.flight_log import FlightLog
from missions.results.report.clearance import Clearance, Moment

MAX_SAMPLES = 3000
MAX_VEHICLES = 20  # more lines than this cannot be told apart
MAX_EVENTS = 500
MAX_PLANS = 60  # for each vehicle
MAX_PLOTS = 6  # of what the behaviour noted
ROUTINE = ("phase", "intervention", "cleared", "replan")


@dataclass(frozen=True)
class Series:
    mission: Mission
    t: Array
    task_began: float | None
    estimates: Rows  # (samples, vehicles)
    truth: Rows | None
    movers: Rows  # (samples, `named_bodies`), as estimated
    clearance: Array  # (samples, vehicles), the least of the ticks that each sample stands for
    narrowest: Moment | None
    plans: dict[str, list[Note]]  # by vehicle
    noted: dict[str, dict[str, list[Note]]]  # by name, then subject
    in_task: Mask  # whether any vehicle was
    tick_ms: Array  # the longest of the ticks that each sample stands for
    events: list[Event]
    events_left_out: int

    @property
    def state(self) -> Rows:
        """The simulator's truth where the log has it, and estimates otherwise."""
        return self.estimates if self.truth is None else self.truth

    @property
    def names(self) -> list[str]:
        return self.mission.names[:MAX_VEHICLES]


def crowd_rows(mission: Mission) -> range:
    """Among the tracked bodies."""
    end = len(mission.tracked_obstacles())
    return range(end - (mission.sim.crowd.count if mission.sim.crowd else 0), end)


def named_bodies(mission: Mission) -> list[int]:
    """The tracked bodies whose tracks are drawn: rovers and obstacles, but not the crowd."""
    crowd = crowd_rows(mission)
    rovers = range(crowd.stop, crowd.stop + len(mission.rovers))
    return [*rovers, *range(crowd.start)][:MAX_VEHICLES]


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
            values = tuple(each if abs(each) <= LARGEST else np.nan for each in note.values)
            lines[note.subject].add(note._replace(values=values))


def _drawable(rows: Rows) -> Rows:
    """No axis can span the largest floats, so what is huge becomes a gap in its line."""
    for name in rows.dtype.names or ():
        if (values := rows[name]).dtype.kind == "f":
            values[np.abs(values) > LARGEST] = np.nan
    return rows


def read_series(log: FlightLog, progress: Callable[[float], None]) -> Series:
    samples: list[tuple[Any, ...]] = []  # time, estimates, truth, movers, in task
    longest: list[float] = []
    nearest: list[Array] = []
    count, named = min(len(log.mission.vehicles), MAX_VEHICLES), named_bodies(log.mission)
    clearance, task_began = Clearance(log.mission, count), None
    events: list[Event] = []
    routine: list[Event] = []
    stride, total, layouts = 1, 0, [ESTIMATE, TRUTH, MOVER]
    notes: dict[str, dict[str, _Thinned]] = {PATH: {}}
    for number, tick in enumerate(log.ticks()):
        rows = tick.rows
        in_task = Phase.TASK in rows["/decisions"]["phase"].tobytes()
        if in_task and task_began is None:
            task_began = tick.t
        if number % stride == 0 and len(samples) == MAX_SAMPLES:
            samples, stride = samples[::2], 2 * stride
            longest = [max(pair) for pair in zip(longest[::2], longest[1::2], strict=True)]
            nearest = list(np.minimum(nearest[::2], nearest[1::2]))
        if number % stride == 0:
            estimates, truth = rows["/estimates"], rows.get("/truth", np.zeros(0, TRUTH))
            parts = (estimates, truth, rows.get("/movers", np.zeros(0, MOVER)))
            layouts = [part.dtype for part in parts]
            shown = [part[:MAX_VEHICLES].tobytes() for part in parts[:2]]
            shown.append(parts[2][named].tobytes())
            samples.append((tick.t, *shown, in_task))
            longest.append(0.0)
            nearest.append(np.full(count, np.inf))
            progress(log.share_read)
        longest[-1] = max(longest[-1], 1e3 * float(rows["/timing"]["tick_seconds"][0]))
        nearest[-1] = np.minimum(nearest[-1], clearance.of(tick))
        for note in tick.notes:
            _keep(notes, note)
        total += len(tick.events)
        for event in tick.events:
            kept = routine if event.kind in ROUTINE else events
            if len(kept) < MAX_EVENTS:
                kept.append(event)

    estimates, truth, movers = (
        _drawable(converted(np.frombuffer(b"".join(s[part] for s in samples), stored), current))
        for part, stored, current in zip((1, 2, 3), layouts, (ESTIMATE, TRUTH, MOVER), strict=True)
    )
    events = sorted((events + routine)[:MAX_EVENTS], key=lambda event: event.t)  # faults first
    noted = {name: {who: line.kept for who, line in lines.items()} for name, lines in notes.items()}
    return Series(
        mission=log.mission,
        t=np.array([sample[0] for sample in samples]),
        task_began=task_began,
        estimates=estimates.reshape(-1, count),
        truth=truth.reshape(-1, count) if len(truth) else None,
        movers=movers.reshape(len(samples), len(named)),
        clearance=np.reshape(nearest, (-1, count)),
        narrowest=clearance.narrowest,
        plans=noted.pop(PATH),
        noted=noted,
        in_task=np.array([sample[4] for sample in samples], bool),
        tick_ms=np.array(longest),
        events=events,
        events_left_out=total - len(events),
    )
