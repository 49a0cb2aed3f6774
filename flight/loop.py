"""The loop: estimate, supervise, behave, keep apart, send. One for every kind of lab."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flight.actuation import vet_poses, write_setpoints
from flight.errors import describe_error
from flight.geometry import Room
from flight.handover import HandOver
from flight.journal import Journal
from flight.pilot import Pilot
from flight.protocols import Clock, Estimator, Executor, Link, Observer, Tracker
from flight.records import POSE, Array, Event, Fault, Rows, Tick
from flight.safety.detection import FAILED_TEST, Detector
from flight.safety.launch_test import explain_failure
from flight.safety.operator import Operator
from flight.safety.separation import SeparationFilter
from flight.safety.settings import SafetySettings
from flight.safety.supervisor import VERDICT, escalation_table, supervise
from flight.status import next_status, rule_table
from flight.touchdown import DESCENT_SPEED
from flight.vehicles import body_count

LONGEST_STEP = 0.1  # s that controllers take a late tick to have lasted


@dataclass(frozen=True)
class FlightPlan:
    names: Sequence[str]
    fleet: Rows
    room: Room
    safety: SafetySettings
    rate: float  # Hz
    filtered: bool = True  # whether the task's commands are kept apart; only a simulation omits it
    starts: Array | None = None  # where the vehicles must stand; an old log's replay has none
    tests_launch: bool = False


@dataclass(frozen=True)
class Lab:
    clock: Clock
    tracker: Tracker
    link: Link
    rovers: Link | None = None


class Loop:
    def __init__(
        self,
        plan: FlightPlan,
        lab: Lab,
        estimator: Estimator,
        executor: Executor,
        operator: Operator,
        observers: Sequence[Observer] = (),
    ) -> None:
        fleet, room, safety, count = estimator.fleet, plan.room, plan.safety, len(plan.fleet)
        self._plan, self._lab, self._period = plan, lab, 1.0 / plan.rate
        self._estimator, self._executor = estimator, executor
        self._operator, self._observers = operator, observers
        self._height = room.bounds[1, 2] - room.bounds[0, 2]
        self._rules = rule_table(self._height / DESCENT_SPEED)
        self._detector = Detector(fleet, room, safety, plan.tests_launch)
        self._escalation = escalation_table(safety)
        self._verdicts: Rows = np.zeros(count, VERDICT)
        self._pilot = Pilot(fleet, room, safety.margin, self._period)
        self._filter = SeparationFilter(fleet, room, safety, plan.filtered)
        self._journal = Journal(plan.names)
        self._vetted: Rows = np.zeros(count, POSE)
        self._handover: HandOver | None = None
        self._errors: set[str] = set()
        self._unreported: list[Event] = []
        self._tick = Tick.blank(-self._period, count, body_count(fleet) + len(room.tracked))
        self._tick.movers = estimator.movers

    def ticks(self, until: float = math.inf) -> Iterator[Tick]:
        """Fly until the executor's flight is over. `until` cuts a simulation short."""
        number = 0
        while not self._executor.over and number * self._period < until:
            due = number * self._period
            now = self._lab.clock.wait_until(due)
            self._step(now, due)
            yield self._tick
            # Ticks that are already past are skipped, never made up in a burst.
            number = max(number + 1, math.ceil(now / self._period - 0.5) + 1)

    def _control(self, now: float, dt: float) -> None:
        tick, fleet, executor, pilot = (
            self._tick,
            self._estimator.fleet,
            self._executor,
            self._pilot,
        )
        tick.estimates = estimates = self._estimator.update(now, tick.poses, tick.telemetry)
        self._plan.room.at(now)
        if len(tick.movers):
            self._plan.room.move(tick.movers["position"], tick.movers["velocity"])

        self._supervise(now, dt)
        decisions, intents = tick.decisions, executor.intents
        on_floor = pilot.touchdowns(dt, tick.status, estimates, decisions)
        evidence = (estimates, decisions, intents, tick.claims, on_floor)
        tick.status = status = next_status(now, tick.status, self._rules, fleet, *evidence)

        pilot.fly(now, dt, status, intents, estimates, decisions)
        executor.behave(tick)
        self._filter.apply(status, estimates, decisions)

        write_setpoints(fleet, status, intents, estimates, decisions, tick.setpoints)
        vet_poses(tick.poses, estimates, self._vetted)
        self._attempt("link", None, self._send, self._vetted)
        self._estimator.commanded(now, tick.setpoints)

        if events := self._journal.events(now, tick.status, decisions):
            tick.events += map(self._explained, events)
        executor.review(tick)

    def _explained(self, event: Event) -> Event:
        if event.kind not in FAILED_TEST:
            return event
        names = self._plan.names
        index = names.index(event.vehicle)
        if self._plan.fleet["peer"][index]:
            return event
        plain = explain_failure(
            self._plan.fleet[index],
            self._tick.estimates[index],
            self._tick.decisions["shaken_for"][index],
        )
        return replace(event, detail=plain or self._estimator.diagnose(index, names))

    def _step(self, now: float, due: float) -> None:
        began, tick, lab = time.perf_counter(), self._tick, self._lab
        dt, tick.t = min(now - tick.t, LONGEST_STEP), now
        tick.events, tick.notes, tick.orders = [], [], []
        tick.telemetry = self._attempt("link", tick.telemetry, lab.link.telemetry, now)
        tick.poses = self._attempt("tracker", tick.poses, lab.tracker.poses, now)
        try:
            if not self._handover:
                self._control(now, dt)
        except Exception as error:
            self._report("the tick", error)
            self._executor.fail(f"the drivers had to land, after {describe_error(error)}")
            self._handover = HandOver(tick, self._plan.fleet, self._rules, self._height)
        if self._handover:
            self._executor.over = self._handover.step(tick, self._operator.faults)
            self._attempt("link", None, self._send, self._handover.poses)
            parts = (now, tick.status, tick.decisions)
            tick.events += self._attempt("the tick", [], self._journal.events, *parts)
        tick.events, self._unreported = self._unreported + tick.events, []
        spent, late = time.perf_counter() - began, now - due
        tick.timing[0] = (spent, late, lab.clock.real_time and late + spent > self._period)
        for observer in self._observers:
            self._attempt(type(observer).__name__, None, observer.observe, tick)

    def _supervise(self, now: float, dt: float) -> None:
        """On the floor a fault only keeps a vehicle there, so it escalates in the air alone."""
        tick, executor, patience = self._tick, self._executor, self._plan.safety.hold_timeout
        shared = self._operator.faults | bool(self._errors) << Fault.INTERNAL_ERROR
        faults = self._detector.detect(tick, dt, executor.faults, shared)
        executor.direct(tick, faults)
        aloft = faults * tick.status["steered"]
        self._verdicts = supervise(now, self._verdicts, aloft, self._escalation, patience)
        tick.decisions["faults"] = faults if executor.launched else 0  # sensors start up slowly
        tick.decisions["response"] = self._verdicts["response"] | tick.claims["response"]

    def _send(self, poses: Rows) -> None:
        self._lab.link.arm(self._tick.status["to_arm"])
        self._lab.link.send(self._tick.t, self._tick.setpoints, poses)

    def _attempt(self, part: str, fallback: Any, call: Callable[..., Any], *arguments: Any) -> Any:
        """The loop can still fly after an exception in a driver or an observer, so it lands all."""
        try:
            return call(*arguments)
        except Exception as error:
            self._report(part, error)
            return fallback

    def _report(self, part: str, error: Exception) -> None:
        if part not in self._errors:
            self._errors.add(part)
            detail = f"{part}: {describe_error(error)}"
            self._unreported.append(Event(self._tick.t, "error", detail=detail))
