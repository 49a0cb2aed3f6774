"""The `navigate` behaviour: runs every agent in turn, and reports what they do."""

import math
from collections.abc import Iterator, Sequence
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
from planning.rrtqx.traffic.planner import serve

THINKING = 0.1  # s between an agent's turns
TURNS = 500  # a second in the whole team, at most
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
        patience: float,
        notes: Notes,
        rng: np.random.Generator,
    ) -> None:
        self.agents, self.controller, self._names = agents, controller, names
        self._strangers = dict(zip(strangers, surroundings.tracked, strict=True))
        self._surroundings, self._bus, self._notes, self._rng = surroundings, bus, notes, rng
        self._goals, self._tolerance = np.array([agent.planner.goal for agent in agents]), tolerance
        self._arrival = Arrival(self._goals, tolerance, period)
        self._turns, self._tick = max(round(max(THINKING, len(agents) / TURNS) / period), 1), 0
        self._report_every = round(REPORTING / period)
        self._was_active = self._done = np.zeros(len(agents), bool)
        self._patience, self._noted = patience, [(0, 0)] * len(agents)
        self._margins: dict[int, float | None] = {}  # that would do, for agents that are lost
        self._probe: tuple[int, Iterator[float | None]] | None = None

    def command(self, situation: Situation) -> Array:
        estimates, active, now = situation.estimates, situation.active, situation.now
        self._surroundings.update(situation)
        self._bus.positions[:] = estimates["position"]
        self._bus.fetch(now)
        for index in np.flatnonzero(active & ~self._was_active).tolist():  # it stops, and says so
            self.agents[index].begin(now, estimates[index])
            self.agents[index].tell(now)
        listening, airborne = active & self._was_active, estimates["airborne"].copy()
        self._was_active = active
        turn = self.agents[self._tick % self._turns :: self._turns]
        speaking = {agent.index: agent for agent in turn if listening[agent.index]}
        for index, agent in speaking.items():
            sighting = self._surroundings.seen_from(self._bus.positions[index], self._rng)
            agent.think(now, estimates[index], sighting, airborne)
        ready = (agent for agent in compress(self.agents, listening) if len(agent.beliefs))
        speaking |= {agent.index: agent for agent in serve(now, ready)}
        for agent in speaking.values():
            agent.tell(now)
            self._note(agent, now)
        self._seek_margin()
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

    def _note(self, agent: Agent, now: float) -> None:
        planner, index, name = agent.planner, agent.index, self._names[agent.index]
        plans, requests = self._noted[index]
        self._noted[index] = (planner.plans, planner.requests)
        if planner.plans > plans:
            self._notes.path(name, planner.corners())
            agent.course["clock"] = 0.0
        if planner.requests > requests:
            self._notes.event("frozen", name, "it asks its teammates for room")
        lost_for = 0.0 if planner.lost_since is None else now - planner.lost_since
        if lost_for > 0.5 * self._patience and not self._probe and index not in self._margins:
            self._margins[index], self._probe = None, (index, agent.margin_that_would_do())
        if lost_for > self._patience and index not in self._notes.given_up:
            reason = f"the goal is unreachable; no path was found in {self._patience:g} s"
            if (margin := self._margins.get(index)) and margin < agent.margin:
                reason += f", and there is one with a safety.margin of {margin:g}"
            self._notes.event("unreachable", name, reason)
            self._notes.give_up(index, reason)

    def _seek_margin(self) -> None:
        if self._probe:
            index, slices = self._probe
            try:
                self._margins[index] = next(slices)
            except StopIteration:
                self._probe = None

    def _report(self, active: Mask) -> None:
        notes = self._notes
        vehicles: dict[str, dict[str, Any]] = {}
        for agent, name in compress(zip(self.agents, self._names, strict=True), self._bus.here):
            tally, course, learners = (
                agent.tally,
                agent.course,
                self.controller.learners[agent.index],
            )
            notes.series(REPLANS, name, replans := max(agent.planner.plans - 1, 0))
            vehicles[name] = {
                "replans": replans,
                "path_length": round(tally.flown, 3),
                "tracking_rms": round(math.sqrt(course["squares"] / max(course["ticks"], 1)), 4),
                "overshoots": tally.overshoots,
                "freezes": agent.planner.requests,
                "messages_dropped": self._bus.dropped,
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
