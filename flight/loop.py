"""The loop: estimate, behave, keep apart, supervise, send. One for every kind of lab."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.actuation import vet_poses, write_setpoints
from flight.geometry import Room
from flight.journal import Journal
from flight.notes import Notes
from flight.others import OtherVehicles
from flight.pilot import Pilot, Stage
from flight.protocols import Behaviour, Clock, Estimator, Link, Observer, Tracker
from flight.records import (
    DECISION,
    ESTIMATE,
    POSE,
    SETPOINT,
    TELEMETRY,
    TIMING,
    Event,
    Fault,
    Phase,
    Rows,
    Situation,
    Tick,
)
from flight.rovers import RoverPilot
from flight.safety.detection import Detector
from flight.safety.guard import BehaviourGuard, describe_error
from flight.safety.operator import Operator
from flight.safety.separation import SeparationFilter
from flight.safety.settings import SafetySettings
from flight.safety.supervisor import VERDICT, escalation_table, supervise
from flight.sequence import MissionSequence
from flight.vehicles import Rover, body_count

BEHAVIOUR_SHARE = 0.6  # of a tick that the behaviour may take in real time
SIMULATED_PATIENCE = 3.0  # s of wall time; long, so that a busy machine changes no flight
LONGEST_STEP = 0.1  # s that controllers take a late tick to have lasted


def patience_for(period: float, real_time: bool) -> float:
    """The seconds of wall time for which a tick waits for its behaviour."""
    return BEHAVIOUR_SHARE * period if real_time else SIMULATED_PATIENCE


@dataclass(frozen=True)
class FlightPlan:
    names: Sequence[str]
    fleet: Rows
    room: Room
    safety: SafetySettings
    rate: float  # Hz
    timeout: float  # s for the task
    settle: float  # s in the task once it is done
    filtered: bool = True  # whether the task's commands are kept apart; only a simulation omits it
    rovers: Sequence[Rover] = ()


@dataclass(frozen=True)
class Lab:
    clock: Clock
    tracker: Tracker
    link: Link
    rovers: Link | None = None
    others: OtherVehicles | None = None  # those of the fleet that other agents fly


class Loop:
    def __init__(
        self,
        plan: FlightPlan,
        lab: Lab,
        estimator: Estimator,
        behaviour: Behaviour,
        operator: Operator,
        observers: Sequence[Observer] = (),
        may_hang: bool = True,
        notes: Notes | None = None,
        sequence: MissionSequence | None = None,
    ) -> None:
        count, safety = len(plan.fleet), plan.safety
        self._plan, self._lab, self._period = plan, lab, 1.0 / plan.rate
        self._estimator, self._operator, self._observers = estimator, operator, list(observers)
        # In simulated time a stalled machine must not change a flight whose behaviour cannot hang.
        timed = may_hang or lab.clock.real_time
        patience = patience_for(self._period, lab.clock.real_time) if timed else math.inf
        self._guard = BehaviourGuard(
            behaviour, count, patience, safety.behaviour_timeout, may_hang, len(plan.rovers)
        )
        self._rovers = RoverPilot(plan.rovers, plan.room, safety.margin)
        self._rover_telemetry: Rows = np.zeros(len(plan.rovers), TELEMETRY)
        self._detector = Detector(plan.fleet, plan.room.bounds, safety)
        self._escalation = escalation_table(safety)
        self._verdicts: Rows = np.zeros(count, VERDICT)
        self._pilot = Pilot(plan.fleet, plan.room, safety.margin, self._period)
        self._filter = SeparationFilter(plan.fleet, plan.room, safety, plan.filtered)
        self._notes = notes or Notes()
        self._journal = Journal(plan.names)
        self._vetted: Rows = np.zeros(count, POSE)
        self._errors: set[str] = set()
        self._unreported: list[Event] = []
        self.sequence = sequence or MissionSequence(
            [*plan.names, *(rover.name for rover in plan.rovers)], plan.timeout, plan.settle
        )
        self._tick = Tick(
            t=-self._period,
            poses=np.zeros(body_count(plan.fleet) + len(plan.room.tracked), POSE),
            telemetry=np.zeros(count, TELEMETRY),
            estimates=np.zeros(count, ESTIMATE),
            movers=estimator.movers,
            decisions=np.zeros(count, DECISION),
            setpoints=np.zeros(count, SETPOINT),
            timing=np.zeros(1, TIMING),
            events=[],
            rovers=self._rovers.setpoints,
        )

    def run(self, until: float = math.inf) -> None:
        """Fly until every vehicle is down. `until` cuts a simulation short."""
        for _ in self.ticks(until):
            pass

    def ticks(self, until: float = math.inf) -> Iterator[Tick]:
        """As `run`, a tick at a time."""
        self._guard.start(self._tick.movers)
        try:
            number = 0
            while not self.sequence.over and number * self._period < until:
                due = number * self._period
                now = self._lab.clock.wait_until(due)
                self._step(now, due)
                yield self._tick
                # Ticks that are already past are skipped, never made up in a burst.
                number = max(number + 1, math.ceil(now / self._period - 0.5) + 1)
        finally:
            self._guard.close()

    def _step(self, now: float, due: float) -> None:
        began, tick, lab = time.perf_counter(), self._tick, self._lab
        dt, tick.t = min(now - tick.t, LONGEST_STEP), now
        tick.telemetry = self._attempt("link", tick.telemetry, lab.link.telemetry, now)
        tick.poses = self._attempt("tracker", tick.poses, lab.tracker.poses, now)
        tick.estimates = estimates = self._estimator.update(now, tick.poses, tick.telemetry)
        decisions, sequence = tick.decisions, self.sequence

        self._supervise(now, dt)
        self._pilot.fly(now, dt, sequence.stages(len(decisions)), estimates, decisions)
        tick.notes = []
        if sequence.stage == Stage.TASK:
            self._behave(now)
        if lab.others:
            lab.others.describe(decisions)
        self._filter.apply(estimates, decisions)
        headings = self._pilot.headings
        write_setpoints(self._plan.fleet, estimates, decisions, headings, tick.setpoints)
        sequence.brake_poles(tick.setpoints)
        if lab.others:
            lab.others.disown(decisions, tick.setpoints)
        vet_poses(tick.poses, estimates, self._vetted)
        self._attempt("link", None, lab.link.send, now, tick.setpoints, self._vetted)
        self._estimator.commanded(now, tick.setpoints)
        if lab.rovers:
            self._drive(now, dt, lab.rovers)

        tick.events, self._unreported = self._unreported + self._journal.events(now, decisions), []
        if not sequence.grounded:
            tick.events += sequence.advance(now, decisions, self._pilot.climbed, self._guard.done)
        spent = time.perf_counter() - began
        tick.timing[0] = (
            spent,
            now - due,
            lab.clock.real_time and now - due + spent > self._period,
        )
        for observer in self._observers:
            self._attempt(type(observer).__name__, None, observer.observe, tick)

    def _supervise(self, now: float, dt: float) -> None:
        """The verdict comes before the behaviour runs, since it decides who may fly the task."""
        tick, decisions = self._tick, self._tick.decisions
        faults = self._detector.detect(tick.estimates, tick.telemetry, decisions, dt)
        faults |= self._operator.faults | bool(self._errors) << Fault.INTERNAL_ERROR
        faults[self._pilot.blocked] |= 1 << Fault.BLOCKED_LANDING
        for index, reason in self._notes.given_up.items() if self.sequence.task_began else ():
            faults[index] |= 1 << Fault.GAVE_UP
            self.sequence.fail(f"vehicle {self._plan.names[index]}: {reason}")
        if self._lab.others:
            faults |= self._lab.others.watch(tick.estimates, decisions)
        self._plan.room.at(now)
        if len(movers := tick.movers):
            self._plan.room.move(movers["position"], movers["velocity"])
            lost = ~movers["tracked"] | (movers["silence"] > self._plan.safety.mocap_hold)
            faults |= bool(lost.any()) << Fault.OBSTACLE_LOSS
        if self.sequence.stage == Stage.TASK:
            faults |= self._guard.faults
        elif self.sequence.grounded:
            before = self.sequence.stage
            armed = np.append(tick.telemetry["armed"], self._rover_telemetry["armed"])
            self.sequence.prepare(now, faults, armed)
            if (before, self.sequence.stage) == (Stage.PREFLIGHT, Stage.ARMING):
                self._attempt("link", None, self._lab.link.arm, np.ones(len(faults), bool))
                if rovers := self._lab.rovers:
                    self._attempt("link", None, rovers.arm, np.ones(len(self._plan.rovers), bool))
            faults[:] = 0
        hold_timeout = self._plan.safety.hold_timeout
        self._verdicts = supervise(now, self._verdicts, faults, self._escalation, hold_timeout)
        decisions["faults"], decisions["response"] = faults, self._verdicts["response"]

    def _behave(self, now: float) -> None:
        guard, tick, decisions = self._guard, self._tick, self._tick.decisions
        active = decisions["phase"] == Phase.TASK.value
        had_failed = bool(guard.error)
        t = now - self.sequence.stage_began
        guard.ask(Situation(t, tick.estimates, active, tick.movers, now, decisions["allowed"]))
        events, tick.notes = self._notes.take(now)
        self._unreported += events
        np.copyto(decisions["requested"], guard.commands, where=active[:, None])
        if guard.error and not had_failed:
            self._unreported.append(Event(self._tick.t, "error", detail=guard.error))

    def _drive(self, now: float, dt: float, link: Link) -> None:
        """Rovers move only while every vehicle flies the task, so none is on the floor."""
        tick, rovers = self._tick, self._rovers
        self._rover_telemetry = self._attempt("rovers", self._rover_telemetry, link.telemetry, now)
        in_task = (tick.decisions["phase"] == Phase.TASK.value).all()
        if self.sequence.stage == Stage.TASK:
            for event in rovers.watch(now, self._rover_telemetry, tick.movers):
                self._unreported.append(event)
                self.sequence.fail(f"rover {event.vehicle}: {event.kind}")
        rovers.steer(dt, self._guard.for_rovers if in_task else None, tick.movers, tick.poses)
        self._attempt("rovers", None, link.send, now, rovers.setpoints, rovers.poses)

    def _attempt(self, part: str, fallback: Any, call: Callable[..., Any], *arguments: Any) -> Any:
        """An exception in a driver or an observer lands every vehicle; it never ends the loop."""
        try:
            return call(*arguments)
        except Exception as error:
            if part not in self._errors:
                self._errors.add(part)
                detail = f"{part}: {describe_error(error)}"
                self._unreported.append(Event(self._tick.t, "error", detail=detail))
            return fallback
