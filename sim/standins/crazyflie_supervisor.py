"""When the Crazyflie stand-in may arm and run its motors, and what locks it."""

import math
from enum import Enum

CYCLE = 0.04  # s; it takes at most one step in each
LOCK_AFTER = 2.0  # s without a setpoint
FLYING_FOR = 2.0  # s after the motors stop
UNUSED_TIMEOUT, LANDED_TIMEOUT = 30.0, 3.0  # s until it disarms, even if it arms itself

Stage = Enum("Stage", "RESET CHECKING IDLE SPINNING_UP READY FLYING LANDED CRASHED LOCKED")
CAN_FLY = (Stage.READY, Stage.FLYING, Stage.LANDED)


class CrazyflieSupervisor:
    def __init__(self, arms_itself: bool) -> None:
        self.arms_itself = self.armed = arms_itself
        self.stage = Stage.READY if arms_itself else Stage.IDLE
        self.strict = False  # as up to release 2024.10, which takes a disarming badly
        self.powered_at = -math.inf
        self.info = 0  # supervisor.info, as of the last cycle
        self._entered_at = self._next_cycle = 0.0

    def request_arming(self, arm: bool) -> None:
        self.armed = arm and (self.armed or self.stage == Stage.IDLE)

    def lock(self) -> None:
        self.stage, self.armed = Stage.LOCKED, False

    def step(self, t: float, setpoint_age: float, tumbled: bool) -> None:
        if t < self._next_cycle:
            return
        self._next_cycle = max(self._next_cycle + CYCLE, t)
        stage = self._following(t, setpoint_age, tumbled)
        if stage != self.stage:
            self.stage, self._entered_at = stage, t
            if stage not in (Stage.SPINNING_UP, *CAN_FLY):
                self.armed = self.arms_itself and stage == Stage.IDLE
        bits = (stage == Stage.IDLE, self.armed, self.arms_itself, stage in CAN_FLY)
        more = (stage == Stage.FLYING, tumbled, stage == Stage.LOCKED, stage == Stage.CRASHED)
        self.info = sum(bit << place for place, bit in enumerate(map(int, bits + more)))

    def _following(self, t: float, setpoint_age: float, tumbled: bool) -> Stage:
        flying, age = t - self.powered_at < FLYING_FOR, t - self._entered_at
        match self.stage:
            case Stage.RESET:
                return Stage.CHECKING
            case Stage.IDLE | Stage.SPINNING_UP | Stage.READY if tumbled:
                return Stage.CHECKING
            case Stage.CHECKING if not tumbled:
                return Stage.IDLE
            case Stage.IDLE if self.armed:
                return Stage.SPINNING_UP
            case Stage.SPINNING_UP:
                return Stage.READY if self.armed else Stage.CHECKING
            case Stage.READY if not self.armed or age > UNUSED_TIMEOUT:
                return Stage.CHECKING
            case Stage.FLYING if setpoint_age > LOCK_AFTER or (self.strict and not self.armed):
                return Stage.LOCKED
            case Stage.FLYING if tumbled:
                return Stage.CRASHED
            case Stage.FLYING | Stage.LANDED if not (self.armed or self.strict):
                return Stage.RESET
            case Stage.LANDED if age > LANDED_TIMEOUT:
                return Stage.RESET
            case Stage.FLYING if not flying:
                return Stage.LANDED
            case Stage.READY | Stage.LANDED if flying:
                return Stage.FLYING
        return self.stage
