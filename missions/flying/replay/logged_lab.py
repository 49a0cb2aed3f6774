"""A flight log in the place of the loop's clock, tracker, links and operator."""

from collections.abc import Callable, Sequence
from itertools import chain, pairwise

import numpy as np

from estimation.estimator import StateEstimator
from flight.errors import BehaviourError
from flight.log.reader import LoggedTick, converted
from flight.loop import Lab
from flight.records import (
    POSE,
    SETPOINT,
    TELEMETRY,
    Fault,
    Mask,
    Mode,
    Phase,
    Reply,
    Rows,
    Situation,
)
from flight.safety.guard import Answer, LocalTask
from flight.safety.operator import Operator
from missions.flying.orders import Order
from missions.results.flight_log import FlightLog

# Faults that come from outside the loop, and that no input shows.
ORDERS = 1 << Fault.OPERATOR_LAND | 1 << Fault.OPERATOR_STOP | 1 << Fault.INTERNAL_ERROR
LATE = 1 << Fault.BEHAVIOUR_OVERRUNS | 1 << Fault.BEHAVIOUR_HANGS


class EndOfLog(Exception):
    pass


class HandedOver(Exception):
    """The flight's own tick raised here."""


class LoggedLab:
    """What is sent goes nowhere."""

    real_time = False

    def __init__(self, log: FlightLog) -> None:
        self._pairs = pairwise(chain(log.ticks(), [None]))
        self.tick = self.next_tick = LoggedTick()
        self.on_order: Callable[[bytes], None] = lambda text: None
        rovers = [rover.name for rover in log.mission.rovers]
        self.parts = Lab(self, self, self, _LoggedRovers(self, rovers) if rovers else None)

    def wait_until(self, t: float) -> float:
        tick, following = next(self._pairs, (None, None))
        if tick is None:
            raise EndOfLog
        self.tick, self.next_tick = tick, following or tick
        for order in tick.orders:
            self.on_order(order)
        return tick.t

    def ticks_left(self) -> int:
        return sum(1 for _ in self._pairs)

    def poses(self, now: float) -> Rows:
        return converted(self.tick.rows["/tracker"], POSE)

    def telemetry(self, now: float) -> Rows:
        return converted(self.tick.rows["/telemetry"], TELEMETRY)

    def arm(self, wanted: Mask) -> None:
        pass

    def send(self, now: float, setpoints: Rows, poses: Rows) -> None:
        pass


class _LoggedRovers:
    """A log has no rover's telemetry. What the loop reads of it follows from events and phases."""

    def __init__(self, lab: LoggedLab, names: list[str]) -> None:
        self._lab, self._names = lab, names
        self._telemetry: Rows = np.zeros(len(names), TELEMETRY)
        self._telemetry["link_up"] = True

    def telemetry(self, now: float) -> Rows:
        phases = self._lab.next_tick.rows["/decisions"]["phase"]
        self._telemetry["armed"] |= (phases != Phase.GROUND.value).any()
        for event in self._lab.tick.events:
            if event.vehicle in self._names:
                row = self._telemetry[self._names.index(event.vehicle)]
                row["taken_over"] |= event.kind == "takeover"
                row["link_up"] &= event.kind != "link_loss"
        return self._telemetry

    def arm(self, wanted: Mask) -> None:
        pass

    def send(self, now: float, setpoints: Rows, poses: Rows) -> None:
        pass


class LoggedOperator(Operator):
    def __init__(self, lab: LoggedLab) -> None:
        super().__init__()
        self._lab = lab

    @property
    def faults(self) -> int:
        return int(self._lab.tick.rows["/decisions"]["faults"][0]) & ORDERS


class LoggedTask:
    """It is late wherever the flight's was. With no `task` to run again, it answers as logged."""

    def __init__(self, lab: LoggedLab, order: Order, task: LocalTask | None) -> None:
        self._lab, self._rows, self._task = lab, list(order.rows), task

    def ask(self, situation: Situation, deadline: float) -> Answer | Reply:
        if (answers := self._lab.tick.rows.get("/answers")) is None:
            # An old log shows only what the supervisor heard of it, a tick later.
            reply = Reply(bool(self._lab.next_tick.rows["/decisions"]["faults"][0] & LATE))
        else:
            reply = Reply(answers["reply"][self._rows[0]])
        if self._task:
            answer = reply if reply == Reply.NOT_ASKED else self._task.ask(situation, deadline)
            return reply if reply == Reply.LATE else answer
        if reply == Reply.RAISED or answers is None:
            raise BehaviourError("as in the log")
        own = answers[self._rows]
        return reply or Answer(own["command"], own["done"], [], [], {}, {}, {})

    def close(self) -> None:
        pass


class LoggedCommands:
    """An estimator that is told what the vehicles were really sent, since they obeyed that.

    Told the replay's own setpoints, it would take every change for a disturbance.
    """

    def __init__(self, inner: StateEstimator, lab: LoggedLab) -> None:
        self._inner, self._lab, self.movers, self.fleet = inner, lab, inner.movers, inner.fleet

    def update(self, now: float, poses: Rows, telemetry: Rows) -> Rows:
        if Mode.LAND in self._lab.tick.rows["/setpoints"]["mode"].tobytes():
            raise HandedOver
        return self._inner.update(now, poses, telemetry)

    def diagnose(self, index: int, names: Sequence[str]) -> str:
        return self._inner.diagnose(index, names)

    def commanded(self, now: float, setpoints: Rows | None = None) -> None:
        self._inner.commanded(now, converted(self._lab.tick.rows["/setpoints"], SETPOINT))
