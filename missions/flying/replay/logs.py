"""Runs a flight log's inputs through the estimators, the behaviour and safety again."""

import io
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from estimation.estimator import StateEstimator
from flight.errors import Refusal
from flight.log.reader import LoggedTick
from flight.loop import Loop
from flight.records import Rows, Tick
from flight.safety.guard import BehaviourGuard
from missions.files.mission import Mission, Sensing
from missions.flying.replay.differences import Differences
from missions.flying.replay.logged_lab import (
    EndOfLog,
    LoggedCommands,
    LoggedLab,
    LoggedLateness,
    LoggedOperator,
)
from missions.flying.replay.settings import is_of_sensing, mission_of, sensing_of
from missions.results.findings import Findings
from missions.results.flight_log import FlightLog
from missions.results.outputs import create_file
from sim.faulty_behaviour import FaultyBehaviour

# By a key of the log's header: who flew it, and what the log therefore lacks.
PARTLY_LOGGED = (("script", "a script", "its code"), ("agent", "an agent", "the others' messages"))


class _Estimates:
    """Compares them with the truth and with the log's."""

    def __init__(self, log: FlightLog, fleet: Rows, progress: Callable[[float], None]) -> None:
        self._log, self._progress = log, progress
        self._findings, self._moved = Findings(log.mission.names, fleet), 0.0

    def add(self, poses: Rows, estimates: Rows, logged: LoggedTick) -> None:
        rows = logged.rows
        reference, known = rows.get("/truth", estimates)["velocity"], "/truth" in rows
        self._findings.add(logged.t, poses, estimates, reference, np.full(len(estimates), known))
        moved = np.abs(estimates["position"] - rows["/estimates"]["position"]).max()
        self._moved = max(self._moved, float(moved))
        self._progress(self._log.share_read)

    def result(self) -> dict[str, Any]:
        found = self._findings.result()
        if not found["samples"]:
            raise Refusal(f"{self._log.path}: the log ends before its first tick")
        dropped = ((self._log.summary or {}).get("log") or {}).get("dropped_ticks", 0)
        source = {"layout": "volary", "complete": self._log.complete, "dropped_ticks": dropped}
        return source | {"difference_from_log": self._moved} | found


class _Comparison:
    """The loop's observer. The loop would swallow its errors, so it ends the replay with them."""

    def __init__(self, lab: LoggedLab, estimates: _Estimates, differences: Differences) -> None:
        self._lab, self._estimates, self._differences = lab, estimates, differences
        self.error: Exception | None = None

    def observe(self, tick: Tick) -> None:
        try:
            self._estimates.add(tick.poses, tick.estimates, self._lab.tick)
            self._differences.add(tick, self._lab.tick)
        except Exception as error:
            self.error = self.error or error


def replay_log(
    log: FlightLog, changes: Sequence[str], out: Path | None, progress: Callable[[float], None]
) -> dict[str, Any]:
    sensing = sensing_of(log, changes)
    if partly := [each for key, *each in PARTLY_LOGGED if key in log.header]:
        who, lack = partly[0]
        if out or not all(map(is_of_sensing, changes)):
            cause = f"{who} flew this, so only the estimators can run again"
            raise Refusal(f"{log.path}: {cause}; --set takes sensing.* alone, and --out nothing")
        note = f"{who} flew this, and a log does not hold {lack}, so only the estimators ran again"
        found = _run_estimators(log, sensing, progress) | {"setpoints": None, "note": note}
    else:
        found = _run_loop(log, mission_of(log, changes), sensing, out, progress)
    return found | {"changes": list(changes)}


def _run_estimators(
    log: FlightLog, sensing: Sensing, progress: Callable[[float], None]
) -> dict[str, Any]:
    lab, fleet = LoggedLab(log), log.mission.fleet(sensing)
    estimator = LoggedCommands(StateEstimator(fleet, sensing.tuning()), lab)
    estimates = _Estimates(log, fleet, progress)
    with suppress(EndOfLog):
        while True:
            now = lab.wait_until(0.0)
            poses = lab.poses(now)
            estimates.add(poses, estimator.update(now, poses, lab.telemetry(now)), lab.tick)
            estimator.commanded(now)
    return estimates.result()


def _run_loop(
    log: FlightLog,
    mission: Mission,
    sensing: Sensing,
    out: Path | None,
    progress: Callable[[float], None],
) -> dict[str, Any]:
    lab, simulated = LoggedLab(log), "lab" not in log.header
    plan = mission.plan(sensing, mission.sim.safety_filter or not simulated)
    context = mission.task_context(sensing)
    _, planner = np.random.SeedSequence(log.seed).spawn(2)  # as `Flight` does
    behaviour = FaultyBehaviour(
        mission.task.behaviour(context, np.random.default_rng(planner)),
        mission.sim.faults if simulated else (),
        mission.names,
        lab.physics_time,
        real_time=False,
    )
    estimator = StateEstimator(plan.fleet, sensing.tuning(), movers=len(plan.room.tracked))
    for _ in range(log.rehearsals):  # each called the behaviour, which may have drawn numbers
        BehaviourGuard(behaviour, len(plan.fleet), 0.0, 0.0, False, len(plan.rovers)).start(
            estimator.movers
        )
    estimates = _Estimates(log, plan.fleet, progress)
    try:
        with ExitStack() as stack:
            table = None
            if out:
                table = stack.enter_context(io.TextIOWrapper(create_file(out), "utf-8"))
            differences = Differences(mission, table)
            comparison = _Comparison(lab, estimates, differences)
            loop = Loop(
                plan,
                lab.parts,
                LoggedCommands(estimator, lab),
                LoggedLateness(behaviour, lab),
                LoggedOperator(lab),
                [comparison],
                may_hang=False,
                notes=context.notes,
            )
            with suppress(EndOfLog):
                loop.run()
            if comparison.error:
                raise comparison.error
    except OSError as error:
        raise Refusal(f"{out or log.path}: {error.strerror}") from error
    setpoints = differences.result(lab.ticks_left())
    return estimates.result() | {"setpoints": setpoints}
