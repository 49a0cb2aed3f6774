"""Where a replay's setpoints differ from the log's."""

import csv
from typing import IO, Any

import numpy as np

from flight.log.reader import LoggedTick, converted
from flight.records import SETPOINT, Array, Mask, Mode, Phase, Rows, Tick
from missions.files.mission import Mission

NOTICEABLE = 0.01  # m/s^2, or m/s for a rover
SPAN_GAP = 0.5  # s; differences closer together than this are one span
MAX_SPANS = 100  # for a vehicle; the last takes in all that follow
COLUMNS = ("phase", "x", "y", "z")


def _differing(ours: Rows, logged: Rows) -> Mask:
    logged = converted(logged, SETPOINT)
    unequal = [(ours[name] != logged[name]).reshape(len(ours), -1) for name in SETPOINT.names or ()]
    return np.asarray(np.hstack(unequal).any(axis=1))


def _commands(setpoints: Rows, decisions: Rows, rovers: Rows | None) -> tuple[Array, list[int]]:
    """Each vehicle's acceleration and each rover's velocity, and their phases."""
    commands, phases = setpoints["acceleration"], decisions["phase"].tolist()
    if rovers is not None and len(rovers):
        commands = np.vstack([commands, rovers["velocity"]])
        phases += [Phase.GROUND if mode == Mode.OFF else Phase.TASK for mode in rovers["mode"]]
    return commands, phases


class Differences:
    """`table` gets both setpoints of every vehicle and tick as CSV."""

    def __init__(self, mission: Mission, table: IO[str] | None) -> None:
        self._names = mission.names + [rover.name for rover in mission.rovers]
        self._units = ["m/s^2"] * len(mission.vehicles) + ["m/s"] * len(mission.rovers)
        count = len(self._names)
        self._ticks, self._unequal = 0, np.zeros(count, int)
        self._largest, self._squares = np.zeros(count), np.zeros(count)
        self._first: float | None = None
        self._spans: list[list[dict[str, Any]]] = [[] for _ in range(count)]
        self._table = csv.writer(table, lineterminator="\n") if table else None
        if self._table:
            sides = (f"{side}_{column}" for side in ("logged", "replayed") for column in COLUMNS)
            self._table.writerow(["t", "name", *sides])

    def add(self, tick: Tick, logged: LoggedTick) -> None:
        rows = logged.rows
        self._ticks += 1
        unequal = _differing(tick.setpoints, rows["/setpoints"])
        if len(tick.rovers):
            unequal = np.append(unequal, _differing(tick.rovers, rows["/rovers"]))
        if not (unequal.any() or self._table):
            return
        ours, phases = _commands(tick.setpoints, tick.decisions, tick.rovers)
        theirs, were = _commands(rows["/setpoints"], rows["/decisions"], rows.get("/rovers"))
        sizes = np.linalg.norm(ours - theirs, axis=1)
        self._unequal += unequal
        self._largest, self._squares = np.maximum(self._largest, sizes), self._squares + sizes**2
        if self._first is None and unequal.any():
            self._first = tick.t
        for index, name in enumerate(self._names):
            was, phase = (Phase(each[index]).name.lower() for each in (were, phases))
            if sizes[index] > NOTICEABLE or was != phase:
                self._extend(self._spans[index], tick.t, float(sizes[index]), was, phase)
            if self._table:
                both = [was, *theirs[index].tolist(), phase, *ours[index].tolist()]
                self._table.writerow([round(tick.t, 6), name, *both])

    def _extend(
        self, spans: list[dict[str, Any]], t: float, size: float, was: str, phase: str
    ) -> None:
        phases = {"logged_phase": was, "replayed_phase": phase}
        continues = (
            spans and t - spans[-1]["end"] <= SPAN_GAP and phases.items() <= spans[-1].items()
        )
        if not continues and len(spans) < MAX_SPANS:
            spans.append({"start": t, "end": t, "largest": size} | phases)
        spans[-1] |= {"end": t, "largest": max(spans[-1]["largest"], size)}

    def result(self, ticks_left: int) -> dict[str, Any]:
        vehicles = {
            name: {
                "differing_ticks": int(self._unequal[index]),
                "unit": self._units[index],
                "largest": float(self._largest[index]),
                "rms": float(np.sqrt(self._squares[index] / max(self._ticks, 1))),
                "spans": self._spans[index],
            }
            for index, name in enumerate(self._names)
        }
        return {
            "identical": self._first is None and not ticks_left,
            "first_difference": self._first,
            "ticks_not_replayed": ticks_left,
            "vehicles": vehicles,
        }
