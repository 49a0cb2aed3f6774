"""The behaviour of a script's flight: each vehicle carries out its last order."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flight.arrival import Arrival
from flight.loop import patience_for
from flight.notes import PATH, Notes
from flight.records import ESTIMATE, Array, Indices, Mask, Rows, Situation
from missions.files.mission import Mission
from missions.flying.script.orders import Cruise, Land, Move, Order, Perform
from missions.flying.script.performers import Answer, Ask, Question
from missions.flying.script.steering import Steering
from missions.tasks.controller import ControllerTask

JERK = 15.0  # m/s^3 at which a command may change after a new order
EASING = 0.5  # s for which that holds, at most
PERFORMERS_SHARE = 0.85  # of the tick's patience
STREAMING = 1.0  # s; orders of one kind that are closer together than this are one event


@dataclass(eq=False)
class Leg:
    """An order in the course of being carried out."""

    order: Order
    ask: Ask | None = None  # of a task or controller
    release: Callable[[], None] = lambda: None  # once that will be asked no more
    began: float = 0.0
    done_at: float | None = None
    arrival: Arrival | None = None


class Director:
    def __init__(self, mission: Mission, real_time: bool, balancing: Mask) -> None:
        count, self._names, self._period = len(mission.vehicles), mission.names, 1 / mission.rate
        self._patience = PERFORMERS_SHARE * patience_for(self._period, real_time)
        self.fit(mission.fleet())
        self._given: deque[Leg] = deque()
        self._legs: dict[Leg, Mask] = {}  # with which of its rows it still has
        self._balancing, self._performed = balancing, np.zeros(count, bool)
        self._last = np.zeros((count, 3))
        self._was_active = np.zeros(count, bool)
        self._eased_until = np.zeros(count)
        self._told = [("", -math.inf)] * count
        self.notes = Notes()
        self.busy: Mask = np.zeros(count, bool)
        self.timeouts: list[str] = []
        spare = np.frombuffer(bytes(ESTIMATE.itemsize), ESTIMATE)
        Arrival(np.zeros((1, 3)), 1.0, self._period).update(spare)  # compiles it

    def fit(self, fleet: Rows) -> None:
        """Take the fleet's table anew, once a lab's own delays are known."""
        self._steering, self._has_pole = Steering(fleet, self._period), fleet["pole"] > 0

    def give(self, leg: Leg) -> None:
        """Between ticks."""
        self.busy[leg.order.rows] = True
        self._given.append(leg)

    def command(self, situation: Situation) -> Array | None:
        deadline = time.perf_counter() + self._patience
        while self._given:
            self._begin(self._given.popleft(), situation.now)
        commands = self._steering.command(situation.estimates, situation.active & ~self._performed)
        rovers, answered = np.zeros((0, 3)), True
        for leg in list(self._legs):
            rows = leg.order.rows
            if not leg.ask:
                self._watch_steered(leg, situation)
            elif answer := self._perform(leg, leg.ask, situation, deadline):
                wanted = np.asarray(answer.commands)
                commands[rows] = wanted[: len(rows)]
                rovers = wanted[len(rows) :] if len(wanted) > len(rows) else rovers
            else:
                answered = False
        return np.vstack([self._eased(commands, situation), rovers]) if answered else None

    def done(self) -> Mask:
        return ~self.busy

    def _begin(self, leg: Leg, now: float) -> None:
        order, rows = leg.order, leg.order.rows
        for other, own in list(self._legs.items()):
            taken = own & np.isin(other.order.rows, rows)
            if taken.any() and other.ask:  # a task plans for all its vehicles, or for none
                self._end(other)
            elif not (own & ~taken).any():
                del self._legs[other]
            own &= ~taken
        self._announce(order, now)
        self._steering.hover(rows)
        self._eased_until[rows], leg.began = now + EASING, now
        if isinstance(order, Move):
            self._steering.move(rows, order.targets, order.speed)
            leg.arrival = Arrival(order.targets, order.tolerance, self._period)
        elif isinstance(order, Cruise):
            self._steering.cruise(rows, order.velocities)
        elif isinstance(order, Perform):
            self._performed[rows] = True
            balances = order.mission.task.kind in ("pendulum", "controller")
            self._balancing[rows] = self._has_pole[rows] & balances
        self.busy[rows] = lasts = type(order) not in (Order, Land)
        if lasts:
            self._legs[leg] = np.ones(len(rows), bool)

    def _announce(self, order: Order, now: float) -> None:
        for row in order.rows.tolist() if order.verb else ():
            verb, at = self._told[row]
            if verb != order.verb or now - at > STREAMING:
                self.notes.event("order", self._names[row], order.verb)
            self._told[row] = (order.verb, now)

    def _end(self, leg: Leg) -> None:
        rows = leg.order.rows[self._legs.pop(leg)]
        self.busy[rows] = self._performed[rows] = self._balancing[rows] = False
        self._steering.hover(rows)
        leg.release()

    def _time_out(self, leg: Leg, timeout: float) -> None:
        names = ", ".join(self._names[row] for row in leg.order.rows[self._legs[leg]])
        self.timeouts.append(f"{leg.order.verb} of {names} was not done in {timeout:g} s")
        self.notes.event("timeout", None, self.timeouts[-1])
        self._end(leg)

    def _watch_steered(self, leg: Leg, situation: Situation) -> None:
        order, own, elapsed = leg.order, self._legs[leg], situation.now - leg.began
        if isinstance(order, Cruise) and elapsed >= order.duration - 1e-9:
            self._end(leg)
        elif isinstance(order, Move) and leg.arrival:
            estimates = np.frombuffer(bytearray(_part(situation.estimates, order.rows)), ESTIMATE)
            estimates["swing_amplitude"][self._has_pole[order.rows]] = 0.0  # it is braked, leaning
            estimates.flags.writeable = False  # as the kernel was compiled
            leg.arrival.update(estimates)
            arrived = own & leg.arrival.arrived & situation.active[order.rows]
            self.busy[order.rows[arrived]] = False
            own &= ~arrived
            if not own.any():
                del self._legs[leg]
            elif elapsed >= order.timeout:
                self._time_out(leg, order.timeout)

    def _perform(self, leg: Leg, ask: Ask, situation: Situation, deadline: float) -> Answer | None:
        assert isinstance(leg.order, Perform)
        rows, task, now = leg.order.rows, leg.order.mission.task, situation.now
        estimates, movers = _part(situation.estimates, rows), situation.movers.tobytes()
        applied = None if situation.applied is None else situation.applied[rows]
        question = Question(
            now - leg.began, estimates, situation.active[rows], movers, now, applied
        )
        answer = ask(question, deadline)
        if answer is None:
            return None
        self._pass_on(answer, rows)
        if leg.done_at is None and answer.done.all():
            leg.done_at = now
        if leg.done_at is None and question.t >= task.timeout:
            self._time_out(leg, task.timeout)
        elif leg.done_at is not None and now - leg.done_at >= task.settle:
            self.busy[rows] = False  # it goes on, so that it stays over a rover or with its prey
            if isinstance(task, ControllerTask) and task.duration:
                self._end(leg)
        if leg not in self._legs:
            self._eased_until[rows] = now + EASING + self._period
        return None if answer.commands is None else answer

    def _pass_on(self, answer: Answer, rows: Indices) -> None:
        notes = self.notes
        for event in answer.events:
            notes.event(event.kind, event.vehicle, event.detail)
        for note in answer.notes:
            if note.name == PATH:
                notes.path(note.subject, note.values)
            else:
                notes.series(note.name, note.subject, note.values[0])
        notes.figures |= answer.figures
        for index, reason in answer.given_up.items():
            notes.give_up(int(rows[index]), reason)

    def _eased(self, commands: Array, situation: Situation) -> Array:
        """For a moment after a switch, a command goes on from the last one."""
        active, now = situation.active, situation.now
        if situation.applied is not None and (joined := active & ~self._was_active).any():
            self._last[joined], self._eased_until[joined] = situation.applied[joined], now + EASING
        self._was_active = active
        # A pole that is let go must be caught at once.
        easing = (now < self._eased_until) & ~self._balancing
        if easing.any():
            step = commands - self._last
            sizes, most = np.linalg.norm(step, axis=1), JERK * self._period
            steep = easing & (sizes > most) & np.isfinite(sizes)
            commands[steep] = self._last[steep] + step[steep] * (most / sizes[steep, None])
        self._last = commands
        return commands


def _part(estimates: Rows, rows: Indices) -> bytes:
    """By bytes, since NumPy copies records field by field and leaves their padding unset."""
    return estimates.view(np.uint8).reshape(len(estimates), -1)[rows].tobytes()
