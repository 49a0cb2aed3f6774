"""Runs a flight log's inputs through the estimators, the behaviour and safety again."""

import io
import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from flight.errors import Refusal
from flight.log.reader import LoggedTick
from flight.records import Rows
from missions.files.mission import Mission, Sensing
from missions.flying.executor import OrderExecutor
from missions.flying.orders import Order, build_task, orders_of, part_of
from missions.flying.replay.differences import Differences
from missions.flying.replay.logged_lab import (
    EndOfLog,
    HandedOver,
    LoggedCommands,
    LoggedLab,
    LoggedOperator,
    LoggedTask,
)
from missions.flying.replay.settings import is_of_sensing, mission_of, sensing_of
from missions.flying.runner import assemble
from missions.results.findings import Findings
from missions.results.flight_log import FlightLog
from missions.results.outputs import create_file
from missions.tasks import Task
from sim.faulty_behaviour import behaviour_faults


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


def replay_log(
    log: FlightLog, changes: Sequence[str], out: Path | None, progress: Callable[[float], None]
) -> dict[str, Any]:
    sensing = sensing_of(log, changes)
    if "agent" in log.header or ("script" in log.header and "orders" not in log.header):
        who, lack = "an agent", "the others' messages"
        if "script" in log.header:
            who, lack = "a script", "its orders"
        if out or not all(map(is_of_sensing, changes)):
            cause = f"{who} flew this, so only the estimators can run again"
            raise Refusal(f"{log.path}: {cause}; --set takes sensing.* alone, and --out nothing")
        note = (
            f"{who} flew this, and the log does not hold {lack}, so only the estimators ran again"
        )
        found = _run_estimators(log, sensing, progress) | {"setpoints": None, "note": note}
    elif "script" in log.header and any(
        each.strip().lower().startswith("task") for each in changes
    ):
        raise Refusal(f"{log.path}: a script flew this, and its orders have settings of their own")
    else:
        found = _run_loop(log, mission_of(log, changes), sensing, out, progress)
    return found | {"changes": list(changes)}


def _run_estimators(
    log: FlightLog, sensing: Sensing, progress: Callable[[float], None]
) -> dict[str, Any]:
    mission, lab = log.mission, LoggedLab(log)
    flown = (
        np.isin(mission.names, log.header["agent"].split(",")) if "agent" in log.header else None
    )
    plan = mission.plan(sensing, flown=flown)
    estimator = LoggedCommands(mission.estimator(sensing, plan), lab)
    estimates = _Estimates(log, plan.fleet, progress)
    with suppress(EndOfLog, HandedOver):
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
    if "launch" not in log.header:
        plan = replace(plan, starts=None, tests_launch=False)
    inject = behaviour_faults(mission.sim.faults if simulated else (), mission.names)
    executor = OrderExecutor(plan, real_time=False, inject=inject)
    if "script" in log.header:
        lab.on_order = lambda text: executor.give(*_scripted(text, log, mission, sensing, lab))
    else:
        task = build_task(mission, sensing, log.seed)
        for _ in range(log.rehearsals):  # each called the behaviour, which may have drawn numbers
            task.rehearse()
        for order in orders_of(mission, ~plan.fleet["peer"]):
            executor.give(order, LoggedTask(lab, order, task) if order.kind == "run" else None)
    estimator = LoggedCommands(mission.estimator(sensing, plan), lab)
    loop = assemble(mission, plan, lab.parts, estimator, executor, LoggedOperator(lab))
    estimates = _Estimates(log, plan.fleet, progress)
    try:
        with ExitStack() as stack:
            table = (
                stack.enter_context(io.TextIOWrapper(create_file(out), "utf-8")) if out else None
            )
            differences = Differences(mission, table)
            with suppress(EndOfLog):
                for tick in loop.ticks():
                    estimates.add(tick.poses, tick.estimates, lab.tick)
                    differences.add(tick, lab.tick)
    except OSError as error:
        raise Refusal(f"{out or log.path}: {error.strerror}") from error
    setpoints = differences.result(lab.ticks_left())
    return estimates.result() | {"setpoints": setpoints}


def _scripted(
    text: bytes, log: FlightLog, mission: Mission, sensing: Sensing, lab: LoggedLab
) -> tuple[Order, LoggedTask | None]:
    """A task is built again. A controller's code is not in the log, so its answers stand."""
    try:
        order, task = Order(**json.loads(text)), None
        if order.kind != "run":
            return order, None
        if (settings := TypeAdapter[Any](Task).validate_json(order.task)).kind != "controller":
            task = build_task(part_of(mission, order, settings), sensing, log.seed, order)
    except (TypeError, ValueError, IndexError, Refusal) as error:
        cause = error if isinstance(error, Refusal) else "it is damaged, or needs a newer Volary"
        raise Refusal(f"{log.path}: the order at {lab.tick.t:.2f} s: {cause}") from error
    return order, LoggedTask(lab, order, task)
