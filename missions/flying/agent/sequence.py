"""The course of a mission for one agent, which takes each step together with the others."""

from itertools import compress

from drivers.bus.messages import Progress
from flight.pilot import Stage
from flight.records import Bits, Event, Mask, Response, Rows
from flight.sequence import ARMING_TIMEOUT, OPERATOR, PREFLIGHT_TIMEOUT, MissionSequence
from missions.files.mission import Mission
from missions.flying.agent.coordinator import Coordinator

GRACE = 1.5  # s beyond a peer's own time-out, so that its reason comes first
LOST_ON_THE_GROUND = 2.0  # s of silence

_BARRIERS = {Stage.ARMING: Progress.FIT, Stage.TAKEOFF: Progress.ARMED}


class SharedSequence(MissionSequence):
    """It judges this agent's vehicles alone."""

    def __init__(self, mission: Mission, coordinator: Coordinator) -> None:
        names = list(compress(mission.names, coordinator.flown))
        super().__init__(names, mission.task.timeout, mission.task.settle)
        self._coordinator, self._own, self._begun = coordinator, coordinator.flown, False

    def stages(self, count: int) -> Rows:
        stages = super().stages(count)
        stages[~self._own] = Stage.WAITING.value
        return stages

    def prepare(self, now: float, faults: Bits, armed: Mask) -> None:
        coordinator, faults = self._coordinator, faults[self._own]
        if not self._begun:  # the agreed start may have passed
            self._begun, self.stage_began, self._unhealthy_at = True, now, now
        coordinator.progress = Progress.READY  # until `_enter` finds it fit again
        if coordinator.refusal and not faults[0] & OPERATOR:
            self._refuse(coordinator.refusal)
            return
        super().prepare(now, faults, armed[self._own])
        if self.stage == Stage.ARMING and not faults.any():
            coordinator.progress = max(coordinator.progress, Progress.FIT)
        if self.grounded and not self.over:
            self._limit_waiting(now)

    def advance(self, now: float, decisions: Rows, climbed: Mask, done: Mask) -> list[Event]:
        coordinator, decisions, done = self._coordinator, decisions[self._own], done[self._own]
        finished = (done | (decisions["response"] >= Response.LAND.value)).all()
        if (
            coordinator.refusal and self.stage != Stage.LAND
        ):  # it crossed with this agent's take-off
            self.fail(coordinator.refusal)
            self._enter(Stage.LAND, now)
        # Vehicles at their goals still make way, so they stay until the others are done too.
        overdue = now - self.stage_began >= self._timeout
        staying = bool(coordinator.heard_short_of(Progress.DONE)) and not overdue
        events = super().advance(now, decisions, climbed[self._own], done & (not staying))
        finished |= self.done_at is not None or self.stage == Stage.LAND
        coordinator.progress = Progress.DONE if finished else Progress.FLYING
        if self.over:  # this terminal's Land and Stop must work while anything flies
            coordinator.progress = Progress.DOWN
            self.over = not coordinator.heard_short_of(Progress.DOWN)
        return events

    def _enter(self, stage: Stage, now: float) -> None:
        if (needed := _BARRIERS.get(stage)) is not None:
            self._coordinator.progress = needed
            if self._coordinator.short_of(needed):
                return
        super()._enter(stage, now)

    def _limit_waiting(self, now: float) -> None:
        coordinator, arming = self._coordinator, self.stage == Stage.ARMING
        limit = (ARMING_TIMEOUT if arming else PREFLIGHT_TIMEOUT) + GRACE
        for peer in coordinator.short_of(Progress.ARMED if arming else Progress.FIT):
            if coordinator.time() - peer.spoke_at > LOST_ON_THE_GROUND:
                self._refuse(f"{peer.name} fell silent before take-off")
            elif now - self.stage_began > limit:
                self._refuse(f"{peer.name} " + ("did not arm" if arming else "is not fit to arm"))

    def _refuse(self, reason: str) -> None:
        self._coordinator.refuse(reason)
        super()._refuse(self._coordinator.refusal)
