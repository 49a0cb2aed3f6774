"""The `navigate` behaviour: runs every agent in turn, and reports what they do."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from flight.arrival import NEAR, Arrival
from flight.notes import Notes
from flight.records import Array, Mask, Situation
from flight.sensing import Surroundings
from flight.sweeps import lengths
from planning.rrtqx.agent import Agent
from planning.rrtqx.bus import LocalBus
from planning.rrtqx.control import LearningController

THINKING = 0.1  # s between an agent's turns
REPORTING = 0.5  # s
LEVELS = "Estimated probability that each stranger is level 1"
REPLANS = "Replans so far"


class NavigatingTeam:
    def __init__(
        self,
        agents: Sequence[Agent],
        names: Sequence[str],
        strangers: Sequence[str],
        controller: LearningController,
        surroundings: Surroundings,
        bus: LocalBus,
        period: float,
        tolerance: float,
        notes: Notes,
        rng: np.random.Generator,
    ) -> None:
        self.agents, self.controller, self._names = agents, controller, names
        self._strangers = dict(zip(strangers, surroundings.tracked, strict=True))
        self._surroundings, self._bus, self._notes, self._rng = surroundings, bus, notes, rng
        self._goals, self._tolerance = np.array([agent.goal for agent in agents]), tolerance
        self._arrival = Arrival(self._goals, tolerance, period)
        self._turns, self._tick = max(round(THINKING / period), 1), 0
        self._report_every = round(REPORTING / period)
        self._was_active = self._done = np.zeros(len(agents), bool)

    def command(self, situation: Situation) -> Array:
        estimates, active = situation.estimates, situation.active
        self._surroundings.update(situation)
        self._bus.positions[:] = estimates["position"]
        self._bus.fetch(situation.now)
        for index in np.flatnonzero(active & ~self._was_active):  # it holds until its turn
            self.controller.courses["points"][index] = estimates["ahead_position"][index]
        self._was_active = active
        for agent in self.agents[self._tick % self._turns :: self._turns]:
            if active[agent.index]:
                self._turn(agent, situation)
        self._arrival.update(estimates)
        near = lengths(estimates["position"] - self._goals) < NEAR * self._tolerance
        self._done = self._arrival.arrived & near  # one that has made way must come back
        if active.any():
            if self._tick % self._report_every == self._report_every - 1:
                self._report(active)
            self._tick += 1
        return self.controller.command(situation)

    def done(self) -> Mask:
        return self._done

    def _turn(self, agent: Agent, situation: Situation) -> None:
        now, estimate, name = (
            situation.now,
            situation.estimates[agent.index],
            self._names[agent.index],
        )
        paths, freezes = agent.tally.paths, agent.tally.freezes
        sighting = self._surroundings.seen_from(estimate["position"].copy(), self._rng)
        agent.think(now, estimate, sighting)
        if agent.tally.paths > paths and agent.route.path is not None:
            self._notes.path(name, agent.route.path)
        if agent.tally.freezes > freezes:
            self._notes.event("frozen", name, "it asks its teammates for room")
        if now - agent.had_path_at > (patience := agent.settings.patience):
            reason = f"the goal is unreachable; no path was found in {patience:g} s"
            if agent.index not in self._notes.given_up:
                self._notes.event("unreachable", name, reason)
                self._notes.give_up(agent.index, reason)

    def _report(self, active: Mask) -> None:
        notes = self._notes
        vehicles: dict[str, dict[str, Any]] = {}
        for agent, name in compress(zip(self.agents, self._names, strict=True), self._bus.here):
            tally, learners = agent.tally, self.controller.learners[agent.index]
            notes.series(REPLANS, name, replans := max(tally.paths - 1, 0))
            vehicles[name] = {
                "replans": replans,
                "path_length": round(tally.flown, 3),
                "overshoots": tally.overshoots,
                "freezes": tally.freezes,
                "messages_dropped": tally.messages_dropped,
                "gains": [learner.gains[0, 0].round(3).tolist() for learner in learners],
                "updates_accepted": sum(learner.accepted for learner in learners),
                "updates_rejected": sum(learner.rejected for learner in learners),
            }
        for total in ("replans", "path_length", "overshoots", "freezes"):
            notes.figures[total] = round(sum(each[total] for each in vehicles.values()), 3)
        notes.figures["vehicles"], notes.figures["levels"] = vehicles, {}
        levels = [a.beliefs["level"] for a in self.agents if active[a.index] and len(a.beliefs)]
        for name, target in self._strangers.items() if levels else ():
            notes.figures["levels"][name] = level = round(float(np.mean(levels, axis=0)[target]), 4)
            notes.series(LEVELS, name, level)
