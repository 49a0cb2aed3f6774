"""What agents agree on: who flies what, when to start, and to refuse, land or stop together.

Each says its whole state again and again, and draws the same conclusions from the others'.
Nothing here blocks, and one thread at a time calls `step`.
"""

import math
from collections.abc import Sequence
from itertools import combinations, compress

from drivers.bus.messages import VERSION, Lane, Progress, Status
from drivers.bus.peers import Peer, Peers
from drivers.bus.transport import Transport
from flight.protocols import Delivery
from flight.records import Fault, Mask, Phase, Response
from flight.safety.operator import Operator

SPEAK_EVERY = 0.035  # s, so every other tick at 50 Hz; a change is told at once
LEAD = 0.5  # s from proposing a start to that start
CLOCKS_AGREE = 0.05  # s of doubt about a peer's clock, at most
GONE_AFTER = 10.0  # s of silence while preparing; compiling can stall an agent for seconds


class Coordinator:
    """It is the planners' `Uplink` too."""

    def __init__(
        self,
        transport: Transport,
        identity: int,
        names: Sequence[str],
        flown: Mask,
        terms: dict[str, str],
        operator: Operator,
    ) -> None:
        self.time, self.flown, self._names = transport.time, flown, names
        self.peers, self.operator = Peers(transport, identity), operator
        self._said = Status(flies=tuple(compress(names, flown)), terms=terms)
        self._said_at = -math.inf
        self._roster: tuple[int, ...] = ()
        self._proposal: float | None = None
        self._plans: dict[int, Delivery] = {}
        self._own_refusal = ""
        self.progress = Progress.MEETING
        self.vehicles: tuple[tuple[Phase, Response, int], ...] = ()
        self.start: float | None = None  # of the mission, on this agent's clock
        self.refusal = ""
        self.ordered_by: dict[str, str] = {}  # who passed on "land" or "stop", if anyone did

    @property
    def team(self) -> list[Peer]:
        """The other agents, once every vehicle has exactly one owner."""
        return self.peers.team

    def refuse(self, reason: str) -> None:
        if not self.refusal:
            self._own_refusal = "".join(c if c.isprintable() else " " for c in reason)[:400]
            self.refusal = reason

    def short_of(self, progress: Progress) -> list[Peer]:
        """Those that are not known to have come so far."""
        now = self.time()
        return [p for p in self.team if p.status.progress < progress or not p.heard(now)]

    def heard_short_of(self, progress: Progress) -> list[Peer]:
        """Those that are worth waiting for. One that has refused will come no further."""
        now = self.time()
        return [p for p in self.short_of(progress) if p.heard(now) and not p.status.refusal]

    def unaware(self) -> list[Peer]:
        """Those that have not repeated this agent's order or refusal, nor landed."""
        said = self._said
        return [
            peer
            for peer in self.team or self._proven()
            if not (peer.status.refusal or peer.status.progress == Progress.DOWN)
            and (said.stop > peer.stop or said.land > peer.land or said.refusal)
        ]

    def awaited(self) -> str:
        """What keeps the mission from starting, in words."""
        if self.team:
            progress = Progress.READY if self.progress > Progress.MEETING else Progress.PREPARING
            late = self.short_of(progress) or self.team
            return f"{late[0].name} is not ready"
        for peer in self._proven():
            if peer.clock.doubt(self.time()) > CLOCKS_AGREE:
                return f"the link to {peer.name} is too slow to compare clocks"
        owned = {name for peer in self._candidates() for name in peer.status.flies}
        missing = [n for n in self._names if n not in owned and n not in self._said.flies]
        return f"no agent is heard for {', '.join(missing[:20])}"

    def step(self) -> None:
        for peer, vehicle, payload in self.peers.listen():
            self._take_plan(peer, vehicle, payload)
        self._follow()
        if not (self.refusal or self.team):
            self._meet()
        if not self.refusal and self.team and self.start is None:
            self._agree()
        self._speak()

    def send(self, vehicle: int, payload: bytes) -> None:
        self.peers.send(Lane.TEAM, vehicle, payload)

    def collect(self) -> list[Delivery]:
        plans, self._plans = self._plans, {}
        return list(plans.values())

    def _take_plan(self, peer: Peer, vehicle: int, payload: bytes) -> None:
        if vehicle >= len(self._names) or self._names[vehicle] not in peer.status.flies:
            self.peers.dropped["malformed"] += 1
        elif self.start is not None and peer.status.start is not None:
            # The two began together, but their clocks drift apart.
            behind = peer.status.start - peer.clock.ahead - self.start
            self._plans[vehicle] = Delivery(vehicle, payload, behind)

    def _proven(self) -> list[Peer]:
        return [peer for peer in self.peers.known.values() if peer.proven]

    def _candidates(self) -> list[Peer]:
        now = self.time()
        return [peer for peer in self._proven() if peer.heard(now)]

    def _follow(self) -> None:
        for peer in self.team:
            if peer.land and not self.operator.ordered(Fault.OPERATOR_LAND):
                self.ordered_by["land"] = peer.name
                self.operator.land()
            if peer.stop and not self.operator.ordered(Fault.OPERATOR_STOP):
                self.ordered_by["stop"] = peer.name
                self.operator.stop_motors()
            self._heed_refusal(peer)

    def _heed_refusal(self, peer: Peer) -> None:
        if peer.status.refusal and not self.refusal:
            self.refuse(peer.status.refusal)
            if not self.refusal.startswith("the agent of"):  # unless it was passed on already
                self.refusal = f"{peer.name} refused: {peer.status.refusal}"
                self._own_refusal = self.refusal[:400]

    def _meet(self) -> None:
        candidates, own, now = self._candidates(), self._said, self.time()
        if (other := self.peers.other_version) is not None:
            self.refuse(f"one agent speaks version {other} of the protocol, and one {VERSION}")
        for peer in candidates:
            for key in own.terms | peer.status.terms:
                if own.terms.get(key) != peer.status.terms.get(key):
                    flies = ", ".join(own.flies[:6])
                    self.refuse(f"{key} differs between {peer.name} and that of {flies}")
        for one, another in combinations([own, *(peer.status for peer in candidates)], 2):
            if both := sorted(set(one.flies) & set(another.flies)):
                self.refuse(f"two agents claim {', '.join(both[:20])}")
        for peer in candidates:
            self._heed_refusal(peer)
            if peer.status.roster and self.peers.identity not in peer.status.roster:
                self.refuse(f"{peer.name} has a whole team already, without this agent")
        owned = {name for peer in candidates for name in peer.status.flies} | set(own.flies)
        timed = all(peer.clock.doubt(now) <= CLOCKS_AGREE for peer in candidates)
        if owned == set(self._names) and timed and not self.refusal:
            self.peers.team = candidates
            self._roster = tuple(sorted([self.peers.identity, *(p.identity for p in candidates)]))

    def _agree(self) -> None:
        now = self.time()
        for peer in self.team:
            if peer.status.roster not in ((), self._roster):
                self.refuse(f"{peer.name} has met other agents, so a vehicle has two owners")
            if now - peer.spoke_at > GONE_AFTER:
                self.refuse(f"{peer.name} fell silent before the start")
        if self.refusal:
            return
        if self.progress == Progress.MEETING and all(peer.status.roster for peer in self.team):
            self.progress = Progress.PREPARING
        ready = self.progress == Progress.READY and not self.short_of(Progress.READY)
        if ready and self._proposal is None:
            self._proposal = now + LEAD
        proposals = [
            peer.status.proposal - peer.clock.ahead
            for peer in self.team
            if peer.status.proposal is not None
        ]
        if self._proposal is not None and len(proposals) == len(self.team):
            self.start = max(self._proposal, *proposals)

    def _speak(self) -> None:
        now = self.time()
        status = self._said.model_copy(
            update={
                "progress": self.progress,
                "roster": self._roster,
                "proposal": self._proposal,
                "start": self.start,
                "refusal": self._own_refusal or None,
                "land": self.operator.ordered(Fault.OPERATOR_LAND),
                "stop": self.operator.ordered(Fault.OPERATOR_STOP),
                "vehicles": self.vehicles,
            }
        )
        if status != self._said or now - self._said_at >= SPEAK_EVERY:
            self._said, self._said_at = status, now
            self.peers.announce(status)
