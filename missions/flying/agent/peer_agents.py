"""The other agents, as the loop sees them: in each tick it tells what it does, and hears them."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

from drivers.bus.messages import Progress
from flight.records import Event, Phase, Response, Tick
from missions.flying.agent.coordinator import Coordinator
from missions.flying.executor import OrderExecutor

DROPS_EVERY = 5.0  # s between events that count dropped messages
LOST_ON_THE_GROUND = 2.0  # s of silence


class PeerAgents:
    """An observer, and an interlock. It adds events to the tick, so it comes before the log."""

    def __init__(
        self, names: Sequence[str], coordinator: Coordinator, executor: OrderExecutor
    ) -> None:
        self._coordinator, self._executor, team = coordinator, executor, coordinator.team
        self._rows = [[names.index(name) for name in peer.status.flies] for peer in team]
        self._silences = [0] * len(team)
        self._told_orders: set[str] = set()
        self._told_drops, self._told_drops_at = dict(coordinator.peers.dropped), -math.inf
        self.vehicles = list(compress(names, coordinator.flown))  # this agent's own
        self.silent: dict[int, str] = {}  # the agents that may be flying unheard
        executor.interlocks.append(self._awaited)

    def observe(self, tick: Tick) -> None:
        coordinator, executor = self._coordinator, self._executor
        own = tick.decisions[coordinator.flown][["phase", "response", "faults"]].tolist()
        coordinator.vehicles = tuple((Phase(p), Response(r), faults) for p, r, faults in own)
        coordinator.progress = executor.progress
        self._refuse_together()
        coordinator.step()
        self._hear(tick)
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
        peers = [
            {
                "vehicles": list(peer.status.flies),
                "clock_offset": round(peer.clock.ahead, 6),
                "silences": self._silences[number],
                "lost": number in self.silent,
            }
            for number, peer in enumerate(self._coordinator.team)
        ]
        dropped = dict(self._coordinator.peers.dropped)
        return {"vehicles": self.vehicles, "peers": peers, "dropped": dropped}

    def _awaited(self, point: Progress) -> str:
        """Nothing takes off without the others. Later, only those that are heard are waited for."""
        if point > Progress.ARMED:
            return next((peer.name for peer in self._coordinator.heard_short_of(point)), "")
        lack = "did not arm" if point == Progress.ARMED else "is not fit to arm"
        return next((f"{peer.name} {lack}" for peer in self._coordinator.short_of(point)), "")

    def _refuse_together(self) -> None:
        coordinator, executor = self._coordinator, self._executor
        if not executor.launched:
            if coordinator.operator.faults:  # which reaches the others as an order
                return
            if executor.failure:
                coordinator.refuse(executor.failure)
            for peer in coordinator.team:
                if coordinator.time() - peer.spoke_at > LOST_ON_THE_GROUND:
                    coordinator.refuse(f"{peer.name} fell silent before take-off")
        if coordinator.refusal:  # it may have crossed with this agent's take-off
            executor.end(coordinator.refusal)

    def _hear(self, tick: Tick) -> None:
        now = self._coordinator.time()
        for number, (peer, rows) in enumerate(zip(self._coordinator.team, self._rows, strict=True)):
            heard = peer.heard(now)
            for row, (phase, response, faults) in zip(rows, peer.status.vehicles, strict=False):
                tick.claims[row] = (faults * heard, phase, response * heard, heard)
            left = peer.status.progress == Progress.DOWN or peer.status.refusal
            if heard and number in self.silent:
                del self.silent[number]
                tick.events.append(Event(tick.t, "agent_heard", detail=peer.name))
            elif self._executor.launched and not (heard or left or number in self.silent):
                self.silent[number] = peer.name
                self._silences[number] += 1
                tick.events.append(Event(tick.t, "agent_silent", detail=peer.name))
