"""The agents that one hears, and which of their messages count.

An agent draws its identity anew in each run, and believes another only once that one has echoed
it. So nothing that was recorded earlier is believed, whatever the clocks say.
"""

import math
from dataclasses import dataclass, field

from drivers.bus.clocks import ClockOffset
from drivers.bus.messages import MAX_KNOWN, Header, Lane, OtherVersion, Status, pack, unpack
from drivers.bus.transport import Transport

SILENT_AFTER = 0.4  # s, as long as a driver waits for its loop; an older message is stale
FORGOTTEN = 3.0  # s of silence, for an agent that is not of the team
EARLY = 0.05  # s by which a message may seem to come before it was sent
DROPS = ("malformed", "stale", "replayed", "foreign")


@dataclass
class Peer:
    identity: int
    status: Status  # the last fresh one, once `proven`
    echo: tuple[float, float]  # when its last status was sent, on its clock, and when it came
    proven: bool = False  # to be of this run
    spoke_at: float = -math.inf  # when it sent `status`, on our clock
    land: bool = False
    stop: bool = False
    clock: ClockOffset = field(default_factory=ClockOffset)
    numbers: dict[Lane, int] = field(default_factory=lambda: dict.fromkeys(Lane, 0))

    @property
    def name(self) -> str:
        flies = self.status.flies
        return f"the agent of {', '.join(flies[:6])}" + (" and more" if flies[6:] else "")

    def heard(self, now: float) -> bool:
        return now - self.spoke_at <= SILENT_AFTER


class Peers:
    def __init__(self, transport: Transport, identity: int) -> None:
        self._transport, self.identity = transport, identity
        self._numbers = dict.fromkeys(Lane, 0)
        self.known: dict[int, Peer] = {}
        self.team: list[Peer] = []  # once it is set, no other agent's word counts
        self.other_version: int | None = None  # of the protocol, if one was heard
        self.dropped = dict.fromkeys(DROPS, 0)

    def announce(self, status: Status) -> None:
        echoes = {identity: peer.echo for identity, peer in self.known.items()}
        body = status.model_copy(update={"echoes": echoes}).model_dump_json().encode()
        self.send(Lane.STATUS, 0, body)

    def send(self, lane: Lane, vehicle: int, body: bytes) -> None:
        self._numbers[lane] += 1
        header = Header(lane, vehicle, self.identity, self._numbers[lane], self._transport.time())
        self._transport.send(lane, pack(header, body))

    def listen(self) -> list[tuple[Peer, int, bytes]]:
        """Take in statuses. Return the planners' messages, each with its agent and vehicle."""
        plans = []
        for arrival, data in self._transport.receive():
            try:
                header, body = unpack(data)
                if header.lane == Lane.STATUS:
                    dropped = self._take_status(header, Status.model_validate_json(body), arrival)
                elif not (dropped := self._vet_plan(header, arrival)):
                    plans.append((self.known[header.sender], header.vehicle, body))
            except OtherVersion as other:
                self.other_version, dropped = other.version, "foreign"
            except ValueError:
                dropped = "malformed"
            if dropped:
                self.dropped[dropped] += 1
        now = self._transport.time()
        for peer in list(self.known.values()):
            if now - peer.echo[1] > FORGOTTEN and not self._is_of_team(peer):
                del self.known[peer.identity]
        return plans

    def _is_of_team(self, peer: Peer) -> bool:
        return any(peer is each for each in self.team)

    def _take_status(self, header: Header, status: Status, arrival: float) -> str | None:
        """Return why it is dropped, if it is."""
        if header.sender == self.identity:
            return "replayed"
        if header.sender not in self.known and len(self.known) == MAX_KNOWN:
            return "foreign"
        peer = self.known.setdefault(header.sender, Peer(header.sender, status, (0.0, arrival)))
        if header.number <= peer.numbers[Lane.STATUS]:
            return "replayed"
        if status.flies != peer.status.flies or len(status.vehicles) not in (0, len(status.flies)):
            return "malformed"
        echo = status.echoes.get(self.identity)
        if echo and 0.0 <= arrival - echo[0] < FORGOTTEN:
            peer.clock.measure(*echo, header.sent, arrival)
            peer.proven = peer.clock.doubt(arrival) < math.inf
        peer.echo = (header.sent, arrival)
        # An outsider is still echoed, so that it learns that its vehicles are taken.
        if not peer.proven or (self.team and not self._is_of_team(peer)):
            peer.numbers[Lane.STATUS] = header.number
            return "foreign" if self.team else None
        dropped = self._vet_time(peer, header, arrival)
        if dropped != "malformed":  # an order is never taken back, so a late one is still true
            peer.land, peer.stop = peer.land or status.land, peer.stop or status.stop
        if not dropped:
            peer.status, peer.spoke_at = status, header.sent - peer.clock.ahead
        return dropped

    def _vet_plan(self, header: Header, arrival: float) -> str | None:
        peer = self.known.get(header.sender)
        if peer is None or not self._is_of_team(peer):
            return "replayed" if header.sender == self.identity else "foreign"
        if header.number <= peer.numbers[Lane.TEAM]:
            return "replayed"
        return self._vet_time(peer, header, arrival)

    def _vet_time(self, peer: Peer, header: Header, arrival: float) -> str | None:
        sent = header.sent - peer.clock.ahead
        if sent > arrival + peer.clock.doubt(arrival) + EARLY:
            return "malformed"
        peer.numbers[header.lane] = header.number
        return "stale" if self._transport.time() - sent > SILENT_AFTER else None
