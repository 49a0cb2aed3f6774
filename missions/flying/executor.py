"""Carries out the orders of a mission file, a script, an agent or a log, on either clock."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.bus.messages import Progress
from flight.errors import describe_error
from flight.handover import AFTER_STOP
from flight.loop import FlightPlan
from flight.records import (
    GRAVITY,
    INTENT,
    Array,
    Bits,
    Event,
    Fault,
    Indices,
    Lifecycle,
    Mask,
    Response,
    Rows,
    Tick,
    faults_in,
)
from flight.safety.detection import FAILED_TEST, LIFT_OFF_TIME
from flight.safety.guard import Answer, TaskRunner, accept
from flight.starts import start_problem
from flight.status import ARMING_TIME, LAUNCH_TIME
from missions.flying.activities import Activities
from missions.flying.orders import Order

HEALTHY_FOR = 0.3  # s without a fault before arming, and before take-off
CHECK_TIME = 4.5  # s from the order until arming
GRACE = 1.5  # s of that and of ARMING_TIME that is left to others, so that their reason comes first
AFTER_LANDING = 0.3  # s for which "motors off" is repeated
UNATTENDED = 2.5  # s more, in which a firmware's watchdog acts
BEHAVIOUR_SHARE = 0.6  # of a tick that the tasks may take on the wall clock
STREAMING = 1.0  # s; orders of one kind that are closer together than this are one event

ABORTED = "aborted by the operator"
TOO_HEAVY = (
    "; full thrust does not lift it, so check its `mass`, `motor_thrust`, propellers and battery",
    "; full thrust does not lift its load, so check `load.mass`, and that the load is free",
)
STOPPED_ON = "; motors stopped on "
ASKEW = "; check the tracker's `axes`, and that the rigid body was created level"
OPERATOR = 1 << Fault.OPERATOR_LAND | 1 << Fault.OPERATOR_STOP
PARKED, ARMING, LAUNCHING, FLYING = range(4)  # as Lifecycle has them, but quicker in NumPy

# Says whom the flight must wait for before it goes past that point, or nothing.
Interlock = Callable[[Progress], str]
# Is given the tick's commands and its time, to inject a fault.
Injector = Callable[[Array | None, float], Array | None]


@dataclass(eq=False)
class Launch:
    """Vehicles that are checked, armed and sent up together."""

    order: Order
    rows: Mask
    began: float  # its present stage
    unhealthy_at: float
    stage: int = PARKED


class OrderExecutor:
    """`give` may be called from another thread than the tick's."""

    def __init__(
        self, plan: FlightPlan, real_time: bool, inject: Injector = lambda commands, now: commands
    ) -> None:
        count, self._names, self._own = len(plan.fleet), plan.names, ~plan.fleet["peer"]
        self._plan, height = plan, np.ptp(plan.room.bounds[:, 2])
        self._fall_time = max(math.sqrt(2 * height / GRAVITY) + 0.5, AFTER_STOP)
        self._first = int(self._own.argmax())
        self._patience = BEHAVIOUR_SHARE / plan.rate if real_time else math.inf
        self._behaviour_timeout, self._inject = plan.safety.behaviour_timeout, inject
        self._given: deque[tuple[Order, TaskRunner | None, str]] = deque()
        self._launches: list[Launch] = []
        self._commands, self._answered_at = np.zeros((count, 3)), 0.0  # the last good ones
        self._given_up: Bits = np.zeros(count, np.int64)
        self._told = [("", -math.inf)] * count
        self._ending, self._ends_at, self._raised = False, math.inf, False
        self.intents: Rows = np.zeros(count, INTENT)
        self._wanted = self.intents["lifecycle"]
        self.faults: Bits = np.zeros(count, np.int64)
        self.activities = Activities(plan, self.intents, self._hear)
        self.interlocks: list[Interlock] = []
        self.progress = Progress.READY
        self.ordered_up: Mask = np.zeros(count, bool)  # from `take_off` until it is to land
        self.downed: Mask = np.zeros(count, bool)  # by the supervisor, for the rest of the flight
        self._flown: Mask = np.zeros(count, bool)
        self.launched = self.over = False
        self.orders_taken = 0
        self.troubles: tuple[str, ...] = ()  # all that has gone wrong
        self.failure = ""  # the first of those that fails the flight
        self.task_began: float | None = None
        self.done_at: float | None = None
        self.figures: dict[str, object] = {}

    def give(self, order: Order, runner: TaskRunner | None = None) -> None:
        self._given.append((order, runner, order.to_json()))

    def fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        if reason and reason not in self.troubles:
            self.troubles += (reason,)

    def end(self, failure: str = "") -> None:
        """Land everything, and take no more orders."""
        if not self._ending:
            self.fail(failure)
            self._recall(self._own)
            self._ending, self.over = True, not self.launched

    def busy(self, status: Rows) -> Mask:
        launching = self.activities.busy | (self._wanted != FLYING)
        return np.where(self.ordered_up, launching, status["steered"])

    def close(self) -> None:
        for runner in (*(t.runner for t in self.activities.tasks), *(g[1] for g in self._given)):
            if runner:
                runner.close()

    def direct(self, tick: Tick, faults: Bits) -> None:
        if not self._ending and faults.item(self._first) & OPERATOR:
            aloft = True in tick.status["steered"].tobytes()  # those fail by their own fault
            self.end("" if aloft else ABORTED if self.launched else f"{ABORTED} before take-off")
        self._take_orders(tick)
        for launch in list(self._launches):
            if launch.stage < LAUNCHING and launch.rows.any():
                self._prepare(launch, tick, faults)

    def behave(self, tick: Tick) -> None:
        """A fault of the behaviour reaches the supervisor in the next tick."""
        now, commands, fault = tick.t, None, 0
        if FLYING not in self._wanted.tobytes():
            self._answered_at = now
        elif not self._raised:
            try:
                deadline = time.perf_counter() + self._patience
                commands = self._inject(self.activities.command(tick, deadline), now)
            except Exception as error:
                self._raised = True
                tick.events.append(Event(now, "error", detail=describe_error(error)))
        if commands is not None:
            self._answered_at = now
        elif self._raised or now > self._answered_at:
            hangs = now - self._answered_at > self._behaviour_timeout
            late = Fault.BEHAVIOUR_HANGS if hangs else Fault.BEHAVIOUR_OVERRUNS
            self.activities.for_rovers = None
            fault = 1 << (Fault.BEHAVIOUR_RAISES if self._raised else late)
        self.faults[:], answered = self._given_up | fault, commands is not None
        fresh = self._commands if commands is None else commands
        accept(fresh, answered, tick.status, self._commands, self.faults, tick.decisions)

    def review(self, tick: Tick) -> None:
        if max(tick.decisions["response"].tobytes()) >= Response.LAND:
            self._count_losses(tick)
        if self._launches:
            self._keep_low(tick)
        for launch in list(self._launches):
            self._follow(launch, tick)
        if self._ending:
            self._wind_up(tick)
            return
        tasks, wait = self.activities.tasks, bool(self._awaited(Progress.DONE))
        climbing = self.ordered_up & ~tick.status["active"] if self._launches else None
        for order, trouble in self.activities.review(tick, self.ordered_up, climbing, wait):
            self._time_out(order, trouble, tick)
        if tasks and tasks[0].order.queued:
            self.progress = Progress.DONE if tasks[0].finished else Progress.FLYING
            if tasks[0].done_at is not None:
                self._finish(tick)
        self._take_orders(tick)

    def _take_orders(self, tick: Tick) -> None:
        while self._given and not self._ending:
            if self._given[0][0].queued and (
                self._launches or True in self.activities.busy.tobytes()
            ):
                return
            order, runner, text = self._given.popleft()
            tick.orders.append(text)
            self._begin(order, runner, tick)
            self.orders_taken += 1

    def _begin(self, order: Order, runner: TaskRunner | None, tick: Tick) -> None:
        now, rows = tick.t, np.zeros(len(self._own), bool)
        rows[list(order.rows)] = True
        for row in order.rows if order.verb else ():
            verb, at = self._told[row]
            if verb != order.verb or now - at > STREAMING:
                tick.events.append(Event(now, "order", self._names[row], order.verb))
            self._told[row] = (order.verb, now)
        self.activities.begin(order, runner, tick)
        if order.kind == "take_off":
            rows &= ~(self.downed | self.ordered_up)
            self.ordered_up |= rows
            self._launches.append(Launch(order, rows, now, now))
        elif order.kind == "land":
            self._recall(rows)
        elif order.kind == "run" and order.queued:
            self.task_began = now
        elif order.kind == "end":
            if self.launched and not (order.failure or self.failure):
                self._finish(tick)
            self.end(order.failure)

    def _prepare(self, launch: Launch, tick: Tick, faults: Bits) -> None:
        """A fault puts the launch off until it has cleared, and so does a vehicle never seen."""
        now, rows, arming = tick.t, launch.rows, launch.stage == ARMING
        if tick.status["steered"][rows].any():  # still landing from the flight before
            launch.began = launch.unhealthy_at = now
        unfit = np.flatnonzero(faults * (rows | (self._own & ~tick.estimates["tracked"])))
        unarmed = np.flatnonzero(rows & ~tick.telemetry["armed"] & arming)
        misplaced = start_problem(self._plan, tick, rows, self._flown)
        launch.unhealthy_at = now if unfit.size or misplaced else launch.unhealthy_at
        healthy = now - launch.unhealthy_at >= HEALTHY_FOR
        needed, own_cause = Progress.ARMED if arming else Progress.FIT, ""
        if misplaced:
            own_cause = misplaced
        elif unarmed.size:
            own_cause = f"vehicle {self._names[unarmed[0]]} did not arm"
        elif unfit.size:
            own_cause = f"not fit to {'take off' if arming else 'arm'}: "
            own_cause += self._describe(unfit[0], faults[unfit[0]])
            own_cause += ASKEW * bool(faults[unfit[0]] >> Fault.FLIPPED_ATTITUDE & 1)
        if not self.launched:
            self.progress = Progress.READY if not healthy else Progress.FIT if own_cause else needed
        awaited, left = self._awaited(needed), (ARMING_TIME if arming else CHECK_TIME)
        left -= now - launch.began
        if healthy and not (own_cause or awaited):
            launch.stage, launch.began = launch.stage + 1, now
            self._wanted[rows] = launch.stage
            if arming and not self.launched:
                self.launched, self.progress, self.task_began = True, Progress.FLYING, now
        elif left <= (GRACE if own_cause else 0.0):
            cause = own_cause or awaited or "a fault came and went until the time was up"
            self.troubles += (cause,)
            self._recall(rows)
            if not self.launched:
                self.end(cause)

    def _keep_low(self, tick: Tick) -> None:
        """Nobody climbs from a launch test until everybody has passed it."""
        stays_low, proven = self.intents["stays_low"], tick.decisions["proven"]
        rising = self.ordered_up & (self._wanted == LAUNCHING)
        self._flown |= rising
        hop = self._launches[0]
        if hop.order.hops and rising.any():  # it hovers for a moment, so that its thrust is weighed
            hop.began = hop.began if proven[self.ordered_up].all() else tick.t
            if tick.t - hop.began > hop.order.settle:
                self.end()
        stays_low &= (rising & ~proven).any()
        stays_low |= self.ordered_up & (~proven | hop.order.hops)

    def _follow(self, launch: Launch, tick: Tick) -> None:
        """Those that have climbed wait for the rest."""
        rows, climbing = launch.rows, launch.stage == LAUNCHING
        if climbing and tick.status["overdue"][rows].any():
            self._recall(rows)
            self._time_out(launch.order, f"take-off took over {LAUNCH_TIME:g} s", tick)
            self.fail(self.troubles[-1])
        if not rows.any() or (climbing and tick.decisions["climbed"][rows].all()):
            self._wanted[rows] = FLYING
            self._launches.remove(launch)

    def _count_losses(self, tick: Tick) -> None:
        down = (tick.decisions["response"] >= Response.LAND.value) & self._own
        for event in tick.events:
            self._heed(event, tick)
        if (new := np.flatnonzero(down & ~self.downed)).size:
            cause, estimate = (
                self._describe(new[0], tick.decisions["faults"][new[0]]),
                tick.estimates[new[0]],
            )
            if estimate["held_down"] > LIFT_OFF_TIME:
                cause += TOO_HEAVY[int(estimate["load_lifted"])]
            self.fail(cause)
            self.downed = down
            self._recall(down)
            for task in [task for task in self.activities.tasks if down[task.rows].all()]:
                self.activities.close(task, tick.t)
            if down[self._own].all():
                self.end()

    def _heed(self, event: Event, tick: Tick) -> None:
        if event.kind in FAILED_TEST:  # no other vehicle's set-up is to be trusted then
            detail = event.detail or "its agent says why"
            self.end(f"vehicle {event.vehicle}: {event.kind}; {detail}")
        elif (event.kind, event.detail) == ("response", "stop_motors"):
            row = self._names.index(event.vehicle)
            if self.downed[row] and STOPPED_ON not in self.failure:
                self.failure += STOPPED_ON + self._describe(row, tick.decisions["faults"][row])

    def _wind_up(self, tick: Tick) -> None:
        """An agent's Land and Stop must work while anything flies, so it waits for the others."""
        if self.launched and True not in tick.status["steered"].tobytes():
            # One that is unseen, or that no command reaches, may be falling or flying still.
            status, linked = tick.status[self._own], tick.telemetry["link_up"][self._own]
            stopped = (status["lifecycle"] == Lifecycle.STOPPED.value).any()
            wait = self._fall_time if stopped else AFTER_LANDING
            if (stopped and status["tracking"].any()) or not linked.all():
                wait = self._fall_time + UNATTENDED
            self._ends_at = min(self._ends_at, tick.t + wait)
        if self.launched:
            self.progress = Progress.DOWN if tick.t >= self._ends_at else Progress.DONE
            self.over = self.progress == Progress.DOWN and not self._awaited(Progress.DOWN)

    def _recall(self, rows: Mask) -> None:
        self.ordered_up, self._wanted[rows], kept = self.ordered_up & ~rows, PARKED, ~rows
        for launch in self._launches:
            launch.rows &= kept

    def _finish(self, tick: Tick) -> None:
        if self.done_at is None:
            self.done_at = tick.t
            tick.events.append(Event(tick.t, "task_done"))

    def _time_out(self, order: Order, trouble: str, tick: Tick) -> None:
        tick.events.append(Event(tick.t, "timeout", detail=trouble))
        self.troubles += (trouble,)
        if order.queued:
            self.end(trouble)

    def _hear(self, answer: Answer, rows: Indices, tick: Tick) -> None:
        tick.events += answer.events
        tick.notes += answer.notes
        self.figures |= answer.figures
        for index, reason in answer.given_up.items():
            self._given_up[rows[index]] |= 1 << Fault.GAVE_UP
            self.fail(f"vehicle {self._names[rows[index]]}: {reason}")

    def _awaited(self, point: Progress) -> str:
        return next(filter(None, [each(point) for each in self.interlocks]), "")

    def _describe(self, index: int, faults: int) -> str:
        names = ", ".join(fault.name.lower() for fault in faults_in(int(faults)))
        return f"vehicle {self._names[index]}: {names or 'held for too long'}"
