"""Joins an agent's loop to its crew: in each tick it tells what it does, and learns of the rest."""

from itertools import compress
from typing import Any

import numpy as np

from drivers.bus.messages import Progress
from flight.others import OtherVehicles
from flight.records import Event, Phase, Response, Tick
from missions.agent.crew import Crew
from missions.agent.sequence import SharedSequence
from missions.mission import Mission

DROPS_EVERY = 5.0  # s between events that count dropped messages


class Company:
    """An observer. It adds events to the tick, so it comes before the log."""

    def __init__(self, mission: Mission, crew: Crew) -> None:
        self.crew, self.flown, self._names = crew, crew.flown, mission.names
        self.others = OtherVehicles(mission.fleet(), crew.flown, mission.safety)
        self.sequence = SharedSequence(mission, crew)
        self._rows = [[self._names.index(name) for name in p.status.flies] for p in crew.team]
        self._silences = [0] * len(crew.team)
        self._told_orders: set[str] = set()
        self._told_drops, self._told_drops_at = dict(crew.peers.dropped), -np.inf
        self.silent: dict[int, str] = {}  # the agents that may be flying unheard

    @property
    def vehicles(self) -> list[str]:
        return list(compress(self._names, self.flown))

    def observe(self, tick: Tick) -> None:
        crew, own = self.crew, tick.decisions[self.flown]
        crew.vehicles = tuple(
            (Phase(phase), Response(response), faults)
            for phase, response, faults in own[["phase", "response", "faults"]].tolist()
        )
        crew.step()
        now, claims = crew.time(), self.others.claims
        for number, (peer, rows) in enumerate(zip(crew.team, self._rows, strict=True)):
            heard = peer.heard(now)
            claims["heard"][rows] = False
            for row, (phase, response, faults) in zip(rows, peer.status.vehicles, strict=False):
                claims[row] = (faults, phase, response, heard)
            left = peer.status.progress == Progress.DOWN or peer.status.refusal
            if heard and number in self.silent:
                del self.silent[number]
                tick.events.append(Event(tick.t, "agent_heard", detail=peer.name))
            elif not (heard or left or number in self.silent or self.sequence.grounded):
                self.silent[number] = peer.name
                self._silences[number] += 1
                tick.events.append(Event(tick.t, "agent_silent", detail=peer.name))
        for order in crew.ordered_by.keys() - self._told_orders:
            self._told_orders.add(order)
            detail = f"{order}, from {crew.ordered_by[order]}"
            tick.events.append(Event(tick.t, "agent_order", detail=detail))
        dropped = crew.peers.dropped
        if dropped != self._told_drops and tick.t - self._told_drops_at >= DROPS_EVERY:
            self._told_drops, self._told_drops_at = dict(dropped), tick.t
            counts = ", ".join(f"{count} {why}" for why, count in dropped.items() if count)
            tick.events.append(Event(tick.t, "messages_dropped", detail=f"{counts} so far"))

    def summary(self) -> dict[str, Any]:
        crew = self.crew
        peers = [
            {
                "vehicles": list(peer.status.flies),
                "clock_offset": round(peer.clock.ahead, 6),
                "silences": self._silences[number],
                "lost": number in self.silent,
            }
            for number, peer in enumerate(crew.team)
        ]
        return {"vehicles": self.vehicles, "peers": peers, "dropped": dict(crew.peers.dropped)}
