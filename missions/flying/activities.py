"""What each vehicle does in the air: it is steered to a point, or flies a task with its group."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from flight.loop import FlightPlan
from flight.records import ESTIMATE, Array, Indices, Mask, Reply, Rows, Situation, Tick, frozen
from flight.safety.guard import Answer, TaskRunner
from missions.flying.orders import Order
from planning.blockages import Blockages
from planning.detours import detours_in
from planning.goto import Goto

JERK = 15.0  # m/s^3 at which a command may change after a new order
EASING = 0.5  # s for which that holds, at most


@dataclass(eq=False)
class RunningTask:
    order: Order
    rows: Indices
    runner: TaskRunner
    began: float
    span: Indices | slice  # its rows again; a slice is far quicker
    finished: bool = False  # as far as our own vehicles go
    done_at: float | None = None


class Activities:
    """It sets the yaw, load and pole of `intents`. Each task's answer is passed to `hear`."""

    def __init__(
        self,
        plan: FlightPlan,
        intents: Rows,
        hear: Callable[[Answer, Indices, Tick], None],
    ) -> None:
        names, fleet, period = plan.names, plan.fleet, 1 / plan.rate
        count, self._has_pole = len(fleet), fleet["pole"] > 0
        self._names, self._period, self._intents, self._hear = names, period, intents, hear
        detours = detours_in(names, fleet, plan.room, plan.safety)
        self._goto = Goto(fleet, np.zeros((count, 3)), period, 0.0, 0.0, detours)
        self._blockages = Blockages(names, fleet, plan.room, plan.safety.margin)
        self._goto.arrival.states["calm"][self._has_pole] = math.inf  # it is braked, leaning
        self._orders = np.full(count, Order("hover"), object)
        self._deadlines = np.full(count, math.inf)  # of the orders that are steered
        self._tasked, self._going, self._turning, self._cruising = np.zeros((4, count), bool)
        self._last, self._was_active = np.zeros((count, 3)), np.zeros(count, bool)
        self._eased_until, self._any_eased_until = np.zeros(count), 0.0
        self._steers = True  # unless one task has every vehicle
        self.tasks: list[RunningTask] = []
        self.busy: Mask = np.zeros(count, bool)
        self.for_rovers: Array | None = None

    def rehearse(self, tick: Tick) -> None:
        """So that steering does not compile in the air."""
        nobody = np.zeros(len(self.busy), bool)
        self._goto.command(Situation(0.0, frozen(tick.estimates), nobody, tick.movers, 0.0))

    def begin(self, order: Order, runner: TaskRunner | None, tick: Tick) -> None:
        rows, intents, now = np.array(order.rows, int), self._intents, tick.t
        for task in [task for task in self.tasks if np.isin(task.rows, rows).any()]:
            self.close(task, now)  # a task plans for all its vehicles, or for none
        self._stop(rows, now)
        self._orders[rows], goals = order, order.goals
        if order.kind == "take_off":  # nothing goes on from the flight before
            self._was_active[rows] = False
            self._goto.skip(rows)
        if order.kind in ("take_off", "land") or order.verb == "hover":
            intents["turns"][rows] = False
        for row, yaw in zip(order.rows, order.yaws, strict=False):
            if yaw is not None:
                self._aim(row, yaw, 0.0)
        if runner:
            self._steers = not np.array_equal(rows, np.arange(len(self.busy)))
            span = rows if self._steers else slice(None)
            self.tasks.append(RunningTask(order, rows, runner, now, span))
            self._tasked[rows], tick.answers["done"][rows] = True, False
            intents["frees_pole"][rows] = self._has_pole[rows] & order.frees_poles
        elif order.kind == "cruise":
            self._goto.cruise(rows, np.array(goals))
            self._cruising[rows] = True
        elif goals:
            self._goto.go(rows, np.array(goals), order.speed, order.tolerance)
            self._going[rows] = True
        self.busy[rows] = lasts = bool(runner or goals or order.yaws)
        self._deadlines[rows] = now + order.timeout if lasts and not runner else math.inf

    def close(self, task: RunningTask, now: float) -> None:
        self.tasks.remove(task)
        self._stop(task.rows, now)
        task.runner.close()

    def command(self, tick: Tick, deadline: float) -> Array | None:
        """None unless every task answers by that `time.perf_counter()`."""
        now, movers, answers = tick.t, frozen(tick.movers), tick.answers
        active = tick.status["active"].copy()
        if self._steers and np.count_nonzero(steered := active & ~self._tasked):
            commands = self._goto.command(
                Situation(0.0, frozen(tick.estimates), steered, movers, now)
            )
        else:
            commands = np.zeros((len(active), 3))
            self._goto.skip(slice(None))
        answered, self.for_rovers = True, None
        for task in self.tasks:
            rows, replies = task.span, answers["reply"]
            estimates, applied = _part(tick.estimates, rows), tick.decisions["allowed"][rows].copy()
            replies[rows] = Reply.RAISED.value  # unless it returns
            situation = Situation(
                now - task.began, estimates, active[rows].copy(), movers, now, applied
            )
            if not isinstance(answer := task.runner.ask(situation, deadline), Answer):
                replies[rows], answered = answer, False
                continue
            own, rest = answer.commands[: len(estimates)], answer.commands[len(estimates) :]
            commands[rows] = answers["command"][rows] = own
            replies[rows], answers["done"][rows] = Reply.ANSWERED.value, answer.done
            if len(rest) and np.isfinite(rest).all():
                self.for_rovers = rest
            for index, heading in answer.headings.items():
                self._aim(task.rows[index], *heading)
            if answer.carrying is not None:
                self._intents["carrying"][rows] = answer.carrying
            self._hear(answer, task.rows, tick)
        return self._eased(commands, active, now) if answered else None

    def review(
        self, tick: Tick, up: Mask, climbing: Mask | None, wait: bool
    ) -> Iterator[tuple[Order, str]]:
        """Each order that has run out of time, with the words for it.

        Those that are not `up` count as done. While it is to `wait`, a task is done at its timeout.
        """
        now = tick.t
        self._blockages.watch(tick, self.busy)
        if climbing is not None:  # an order's time runs from when its vehicles fly
            self._deadlines[climbing] += self._period
            for task in self.tasks:
                task.began += self._period * bool(climbing[task.rows].any())
        for task in list(self.tasks):
            order, rows = task.order, task.rows
            if task.done_at is None:
                done = tick.answers["done"] & (tick.decisions["turned"] | ~self._turning)
                task.finished = not np.count_nonzero((up & ~done)[task.span])
                overdue = now - task.began >= order.timeout
                if task.finished and (overdue or not wait):
                    task.done_at = now
                elif overdue:
                    yield order, self._lateness(order, rows)
                    self.close(task, now)
            if task.done_at is not None and now - task.done_at >= order.settle:
                self.busy[rows] = False  # it goes on, to stay over a rover or with its prey
                if order.ends and task in self.tasks:
                    self.close(task, now)
        if not (self._steers and np.count_nonzero(steered := self.busy & ~self._tasked)):
            return
        turned = tick.decisions["turned"] | ~self._turning
        there = (self._goto.done() | ~self._going) & turned & ~self._cruising & self._was_active
        there |= ~up
        self.busy &= ~(steered & there)
        overdue_rows = steered & ~there & (now >= self._deadlines - 1e-9)
        while (late := np.flatnonzero(overdue_rows)).size:
            order = self._orders[late[0]]
            rows = late[[each is order for each in self._orders[late]]]
            if order.kind != "cruise":
                yield order, self._lateness(order, rows)
            overdue_rows[rows] = False
            self._stop(rows, now)

    def _aim(self, row: int, yaw: float, rate: float) -> None:
        intent, self._turning[row] = self._intents[row], True
        intent["yaw"], intent["yaw_rate"], intent["turns"] = yaw, rate, True

    def _stop(self, rows: Indices, now: float) -> None:
        for flags in (self.busy, self._tasked, self._going, self._turning, self._cruising):
            flags[rows] = False
        self._intents["frees_pole"][rows], self._intents["yaw_rate"][rows] = False, 0.0
        self._intents["carrying"][rows] = 0
        self._goto.hover(rows)
        self._steers = True
        if self._was_active[rows].any():
            self._eased_until[rows] = self._any_eased_until = now + EASING

    def _lateness(self, order: Order, rows: Indices) -> str:
        names = ", ".join(self._names[row] for row in rows)
        subject = f"{order.verb} of {names}" if order.verb else "the task"
        return f"{subject} was not done in {order.timeout:g} s{self._blockages.words(rows)}"

    def _eased(self, commands: Array, active: Mask, now: float) -> Array:
        """For a moment after a switch, a command goes on from the last one."""
        if now < self._any_eased_until:
            step = commands - self._last
            sizes, most = np.linalg.norm(step, axis=1), JERK * self._period
            steep = self._was_active & (now < self._eased_until) & (sizes > most)
            steep &= np.isfinite(sizes) & ~self._intents["frees_pole"]  # a pole is caught at once
            commands[steep] = self._last[steep] + step[steep] * (most / sizes[steep, None])
        self._last, self._was_active = commands, active
        return commands


def _part(estimates: Rows, rows: Indices | slice) -> Rows:
    """Read-only. By bytes, since NumPy copies records field by field."""
    if isinstance(rows, slice):
        return frozen(estimates)
    return np.frombuffer(
        estimates.view(np.uint8).reshape(len(estimates), -1)[rows].tobytes(), ESTIMATE
    )
