"""The other agents, as the loop sees them: in each tick it tells what it does, and hears them."""

from itertools import compress
from typing import Any

import numpy as np

from drivers.bus.messages import Progress
from flight.others import OtherVehicles
from flight.records import Event, Phase, Response, Tick
from missions.files.mission import Mission
from missions.flying.agent.coordinator import Coordinator
from missions.flying.agent.sequence import SharedSequence

DROPS_EVERY = 5.0  # s between events that count dropped messages


class PeerAgents:
    """An observer. It adds events to the tick, so it comes before the log."""

    def __init__(self, mission: Mission, coordinator: Coordinator) -> None:
        self.coordinator, self.flown, self._names = coordinator, coordinator.flown, mission.names
        self.others = OtherVehicles(mission.fleet(), coordinator.flown, mission.safety)
        self.sequence = SharedSequence(mission, coordinator)
        self._rows = [
            [self._names.index(name) for name in p.status.flies] for p in coordinator.team
        ]
        self._silences = [0] * len(coordinator.team)
        self._told_orders: set[str] = set()
        self._told_drops, self._told_drops_at = dict(coordinator.peers.dropped), -np.inf
        self.silent: dict[int, str] = {}  # the agents that may be flying unheard

    @property
    def vehicles(self) -> list[str]:
        return list(compress(self._names, self.flown))

    def observe(self, tick: Tick) -> None:
        coordinator, own = self.coordinator, tick.decisions[self.flown]
        coordinator.vehicles = tuple(
            (Phase(phase), Response(response), faults)
            for phase, response, faults in own[["phase", "response", "faults"]].tolist()
        )
        coordinator.step()
        now, claims = coordinator.time(), self.others.claims
        for number, (peer, rows) in enumerate(zip(coordinator.team, self._rows, strict=True)):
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
        for order in coordinator.ordered_by.keys() - self._told_orders:
            self._told_orders.add(order)
            detail = f"{order}, from {coordinator.ordered_by[order]}"
            tick.events.append(Event(tick.t, "agent_order", detail=detail))
        dropped = coordinator.peers.dropped
        if dropped != self._told_drops and tick.t - self._told_drops_at >= DROPS_EVERY:
            self._told_drops, self._told_drops_at = dict(dropped), tick.t
            counts = ", ".join(f"{count} {why}" for why, count in dropped.items() if count)
            tick.events.append(Event(tick.t, "messages_dropped", detail=f"{counts} so far"))

    def summary(self) -> dict[str, Any]:
        coordinator = self.coordinator
        peers = [
            {
                "vehicles": list(peer.status.flies),
                "clock_offset": round(peer.clock.ahead, 6),
                "silences": self._silences[number],
                "lost": number in self.silent,
            }
            for number, peer in enumerate(coordinator.team)
        ]
        return {
            "vehicles": self.vehicles,
            "peers": peers,
            "dropped": dict(coordinator.peers.dropped),
        }
