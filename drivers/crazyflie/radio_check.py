"""The part of the preflight check that measures a vehicle's share of its radio."""

import math
import statistics
import time
from collections.abc import Iterator, Sequence

from drivers.crazyflie.queues import Outbox
from drivers.crazyflie.reception import Reception
from drivers.findings import Finding, Status, judge

LEAST_SETPOINTS, LEAST_POSES = 0.85, 0.5  # the shares of them that must be sent
LONGEST_ROUND_TRIP = 0.25  # s; with the next ping 0.1 s later, the link would soon count as lost
FEW_LOST, MOST_LOST = 0.02, 0.15  # of the packets, each of which the dongle has tried four times
TRANSFER = 0.002  # s over USB and through the air


class Measurement:
    """Of a link, from now on."""

    def __init__(self, outbox: Outbox, reception: Reception) -> None:
        outbox.tallies.clear()
        self._tallies, self._reception = outbox.tallies, reception
        self._began, self._tries, self._lost = time.perf_counter(), reception.tries, reception.lost

    @property
    def _turns(self) -> int:
        return max(self._reception.tries - self._tries, 1)

    def delay(self, inline: bool) -> float:
        """Of a setpoint, in s. cflib's own driver takes a packet a turn before it sends that."""
        setpoints, turn = (
            self._tallies["setpoint"],
            (time.perf_counter() - self._began) / self._turns,
        )
        return setpoints.waited / max(setpoints.taken, 1) + TRANSFER + turn * (not inline)

    def findings(self, name: str, round_trips: Sequence[float]) -> Iterator[Finding]:
        setpoints, poses = (
            min((tally.taken + 1) / max(tally.offered, 1), 1.0)  # one may be waiting still
            for tally in (self._tallies["setpoint"], self._tallies["pose"])
        )
        late = statistics.median(round_trips) if round_trips else math.inf
        fed = f" and {poses:.0%} of the poses" * bool(self._tallies["pose"].offered)
        detail = f"{setpoints:.0%} of the setpoints{fed} are sent; "
        detail += f"a ping takes {1e3 * late:.0f} ms" if round_trips else "no ping is answered"
        good = setpoints >= LEAST_SETPOINTS and poses >= LEAST_POSES and late < LONGEST_ROUND_TRIP
        advice = "lower the mission's rate, add a radio, or free this computer of other work"
        yield judge(name, "under load", good, detail, advice)
        lost = (self._reception.lost - self._lost) / self._turns
        advice = "move the radio nearer and clear of USB 3 ports, or choose a channel with no Wi-Fi"
        status: Status = "fail" if lost > MOST_LOST else "warn"
        yield judge(name, "reception", lost < FEW_LOST, f"{lost:.0%} lost", advice, status)
