"""The course of a mission: preflight, arming, take-off together, the task, and landing."""

import math
from collections.abc import Sequence

import numpy as np

from flight.pilot import Stage
from flight.records import Bits, Event, Fault, Mask, Phase, Response, Rows, are_flying, faults_in

HEALTHY_FOR = 0.3  # s without a fault before arming
PREFLIGHT_TIMEOUT = 3.0  # s
ARMING_TIMEOUT = 7.0  # s; PX4 disarms by itself 10 s after arming
TAKEOFF_TIMEOUT = 30.0  # s
AFTER_LANDING = 0.3  # s for which "motors off" is repeated
AFTER_STOP = 1.5  # s; the log should show the fall

ABORTED = "aborted by the operator"
OPERATOR = 1 << Fault.OPERATOR_LAND | 1 << Fault.OPERATOR_STOP


class MissionSequence:
    def __init__(self, names: Sequence[str], timeout: float, settle: float) -> None:
        self._names, self._timeout, self._settle = names, timeout, settle
        self._unhealthy_at = 0.0
        self._ends_at: float | None = None
        self._flew: Mask | bool = False
        self.stage = Stage.PREFLIGHT
        self.stage_began = 0.0
        self.task_began: float | None = None
        self.done_at: float | None = None
        self.failure = ""  # the first thing that went wrong
        self.over = False

    @property
    def grounded(self) -> bool:
        """Whether no vehicle has been sent up yet."""
        return self.stage < Stage.TAKEOFF

    def stages(self, count: int) -> Rows:
        """The Stage of each vehicle."""
        return np.full(count, self.stage.value)

    def brake_poles(self, setpoints: Rows) -> None:
        """A mission's poles are free for the whole of its task."""

    def prepare(self, now: float, faults: Bits, armed: Mask) -> None:
        """From preflight through arming. A fault puts take-off off until it has cleared."""
        if faults.any():
            self._unhealthy_at = now
        waited = now - self.stage_began
        healthy = now - self._unhealthy_at >= HEALTHY_FOR
        if faults[0] & OPERATOR:
            self.failure, self.over = f"{ABORTED} before take-off", True
        elif healthy and self.stage == Stage.PREFLIGHT:
            self._enter(Stage.ARMING, now)
        elif healthy and armed.all():
            self._enter(Stage.TAKEOFF, now)
        elif self.stage == Stage.PREFLIGHT and waited >= PREFLIGHT_TIMEOUT and faults.any():
            self._refuse(f"not fit to arm: {self._describe_first(faults)}")
        elif self.stage == Stage.ARMING and waited >= ARMING_TIMEOUT:
            if not armed.all():
                self._refuse(f"vehicle {self._names[int(np.argmin(armed))]} did not arm")
            elif faults.any():
                self._refuse(f"not fit to take off: {self._describe_first(faults)}")

    def fail(self, reason: str) -> None:
        self.failure = self.failure or reason

    def _refuse(self, reason: str) -> None:
        self.failure, self.over = reason, True

    def _describe_first(self, faults: Bits) -> str:
        first = int(np.flatnonzero(faults)[0])
        return self.describe(first, faults[first])

    def advance(self, now: float, decisions: Rows, climbed: Mask, done: Mask) -> list[Event]:
        phases = decisions["phase"]
        ordered_down = decisions["response"] >= Response.LAND.value
        flying = are_flying(phases)
        # One that is on the floor already lands in the very tick of its fault.
        brought_down = ordered_down & (self._flew | (phases != Phase.GROUND.value))
        self._flew = flying
        if not self.failure and brought_down.any():
            first = int(np.argmax(brought_down))
            self.failure = self.describe(first, decisions["faults"][first])
        events, elapsed = [], now - self.stage_began
        if self.stage != Stage.LAND and ordered_down.all():
            self._enter(Stage.LAND, now)
        elif self.stage == Stage.TAKEOFF:
            if (climbed | ordered_down).all():
                self._enter(Stage.TASK, now)
                self.task_began = now
            elif elapsed > TAKEOFF_TIMEOUT:
                events.append(self._give_up(now, f"take-off took over {TAKEOFF_TIMEOUT:g} s"))
        elif self.stage == Stage.TASK:
            if self.done_at is None and (done | ordered_down).all():
                self.done_at = now
                events.append(Event(now, "task_done"))
            if self.done_at is not None and now - self.done_at >= self._settle:
                self._enter(Stage.LAND, now)
            elif self.done_at is None and elapsed >= self._timeout:
                events.append(self._give_up(now, f"the task was not done in {self._timeout:g} s"))
        elif not flying.any():
            stopped = (phases == Phase.STOPPED.value).any()
            if stopped:
                self.fail("a vehicle could not land")
            self._ends_at = self._ends_at or now + (AFTER_STOP if stopped else AFTER_LANDING)
            self.over = now >= self._ends_at
        return events

    def _enter(self, stage: Stage, now: float) -> None:
        self.stage, self.stage_began = stage, now

    def _give_up(self, now: float, reason: str) -> Event:
        self.fail(reason)
        self._enter(Stage.LAND, now)
        return Event(now, "timeout", detail=reason)

    def describe(self, index: int, faults: int) -> str:
        names = ", ".join(fault.name.lower() for fault in faults_in(int(faults)))
        return f"vehicle {self._names[index]}: {names or 'held for too long'}"


class ScriptedSequence(MissionSequence):
    """A script sends each vehicle up and calls it down. Nothing arms until it sends the first."""

    def __init__(self, names: Sequence[str], count: int) -> None:
        super().__init__(names, timeout=math.inf, settle=0.0)
        self.launched: Mask = np.zeros(count, bool)
        self.recalled: Mask = np.zeros(count, bool)
        self.balancing: Mask = np.zeros(count, bool)  # whose task keeps its pole up
        self.ended = False

    def stages(self, count: int) -> Rows:
        if self.grounded:
            return super().stages(count)
        flying = np.where(self.recalled, Stage.LAND.value, self.stage.value)
        return np.where(self.launched, flying, Stage.WAITING.value)

    def brake_poles(self, setpoints: Rows) -> None:
        setpoints["release"] &= self.balancing

    def prepare(self, now: float, faults: Bits, armed: Mask) -> None:
        if self.ended:
            self.over = True
        elif self.launched.any() or faults[0] & OPERATOR:
            super().prepare(now, faults, armed)
        else:
            self.stage_began = self._unhealthy_at = now

    def advance(self, now: float, decisions: Rows, climbed: Mask, done: Mask) -> list[Event]:
        if self.ended and self.failure and self.stage != Stage.LAND:
            self._enter(Stage.LAND, now)
        # The script is the task, with its take-offs, and it waits for them itself.
        everyone = np.ones_like(climbed)
        return super().advance(now, decisions, everyone, everyone & self.ended)
