"""A flight log in the place of the loop's clock, tracker, links and operator."""

import math
from itertools import chain, pairwise

import numpy as np

from estimation.estimator import StateEstimator
from flight.log.reader import LoggedTick, converted
from flight.loop import Lab
from flight.protocols import Behaviour
from flight.records import (
    POSE,
    SETPOINT,
    TELEMETRY,
    Array,
    Fault,
    Mask,
    Phase,
    Rows,
    Situation,
)
from flight.safety.operator import Operator
from missions.results.flight_log import FlightLog
from sim.bodies import STEP

# Faults that come from outside the loop, and that no input shows.
ORDERS = 1 << Fault.OPERATOR_LAND | 1 << Fault.OPERATOR_STOP | 1 << Fault.INTERNAL_ERROR
LATE = 1 << Fault.BEHAVIOUR_OVERRUNS | 1 << Fault.BEHAVIOUR_HANGS


class EndOfLog(Exception):
    pass


class LoggedLab:
    """What is sent goes nowhere."""

    real_time = False

    def __init__(self, log: FlightLog) -> None:
        self._pairs = pairwise(chain(log.ticks(), [None]))
        self.tick = self.next_tick = LoggedTick()
        rovers = [rover.name for rover in log.mission.rovers]
        self.parts = Lab(self, self, self, _LoggedRovers(self, rovers) if rovers else None)

    def wait_until(self, t: float) -> float:
        tick, following = next(self._pairs, (None, None))
        if tick is None:
            raise EndOfLog
        self.tick, self.next_tick = tick, following or tick
        return tick.t

    def ticks_left(self) -> int:
        return sum(1 for _ in self._pairs)

    def physics_time(self) -> float:
        """The simulator's, by which it injected faults."""
        return math.floor(self.tick.t / STEP + 1e-6) * STEP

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


class LoggedLateness:
    """A behaviour whose answer is missing wherever the flight's came too late."""

    def __init__(self, inner: Behaviour, lab: LoggedLab) -> None:
        self._inner, self._lab = inner, lab

    def command(self, situation: Situation) -> Array | None:
        commands = self._inner.command(situation)
        # The supervisor hears of it a tick later.
        decisions = self._lab.next_tick.rows.get("/decisions")
        return None if decisions is not None and decisions["faults"][0] & LATE else commands

    def done(self) -> Mask:
        return self._inner.done()


class LoggedCommands:
    """An estimator that is told what the vehicles were really sent, since they obeyed that.

    Told the replay's own setpoints, it would take every change for a disturbance.
    """

    def __init__(self, inner: StateEstimator, lab: LoggedLab) -> None:
        self._inner, self._lab, self.movers = inner, lab, inner.movers

    def update(self, now: float, poses: Rows, telemetry: Rows) -> Rows:
        return self._inner.update(now, poses, telemetry)

    def commanded(self, now: float, setpoints: Rows | None = None) -> None:
        self._inner.commanded(now, converted(self._lab.tick.rows["/setpoints"], SETPOINT))
