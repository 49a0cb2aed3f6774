"""What each kind of Crazyradio can send, and how its packets are shared among vehicles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from drivers.findings import Finding, judge
from drivers.links import RadioTarget, radio_target

PINGS = 10  # a second to each vehicle, sent by cflib
LOWEST_RATE = 20  # Hz of setpoints
LOWEST_TELEMETRY_RATE = 100 / 3  # Hz; with fewer samples than ticks the estimates turn noisy
POSES_IN_A_BROADCAST = 2  # or four positions
AIR_TIME = {"2M": 0.0, "1M": 0.3e-3, "250K": 2.3e-3}  # s more than at 2M, with a full answer
INLINE_SHARE = 0.6  # of an inline dongle's time; the rest is for retries and telemetry


@dataclass(frozen=True)
class DongleKind:
    name: str
    packet_time: float  # s for a packet and its answer
    setting_time: float  # s for the USB control transfer that changes an address or a channel
    highest_channel: int
    data_rates: tuple[str, ...]

    @property
    def inline(self) -> bool:
        """Whether each packet carries its own address, which also allows broadcasts."""
        return not self.setting_time


# From figures that Bitcraze and its users report. None was measured here.
PA = DongleKind("Crazyradio PA", 1e-3, 1e-3, 125, ("250K", "1M", "2M"))
V2 = DongleKind("Crazyradio 2.0", 0.7e-3, 2.5e-3, 100, ("1M", "2M"))
V2_INLINE = DongleKind("Crazyradio 2.0 in inline mode", 1e-3, 0.0, 100, ("1M", "2M"))


def kind_of(release: int, inline: bool = True) -> DongleKind:
    """By bcdDevice, the firmware's release. A PA has 0.x, or 99.x if it is a custom build."""
    if not 0x0100 <= release < 0x9900:
        return PA
    return V2_INLINE if inline and release >= 0x0501 else V2


@dataclass(frozen=True)
class Budget:
    """Of one dongle. Each tick sends a vehicle a setpoint, and a pose if it is `tracked`."""

    kind: DongleKind
    links: Sequence[str]
    rate: float  # Hz of the ticks
    tracked: bool

    @property
    def targets(self) -> list[RadioTarget]:
        return [radio_target(link) for link in self.links]

    def capacity(self, count: int) -> float:
        """Packets a second, if it served so many vehicles."""
        channels, data_rates, _ = map(set, zip(*self.targets, strict=True))
        settings = (count > 1) * (1 + (len(channels) > 1) + (len(data_rates) > 1))
        on_air = max(AIR_TIME[data_rate] for data_rate in data_rates)
        seconds = self.kind.packet_time + on_air + settings * self.kind.setting_time
        return (INLINE_SHARE if self.kind.inline else 1.0) / seconds

    def need(self, count: int, rate: float) -> float:
        """Telemetry rides on the answers, so none needs fewer than at the lowest rate."""
        pose = 1 / POSES_IN_A_BROADCAST if self.kind.inline else 1
        return count * (max(rate * (1 + pose * self.tracked), LOWEST_RATE * (1 + pose)) + PINGS)

    def fits(self, count: int, rate: float) -> bool:
        return self.need(count, rate) <= self.capacity(count) + 1e-6

    @property
    def telemetry_rate(self) -> float:
        """A log period is a multiple of 10 ms. Spare answers clear the backlog of a fade."""
        turns = self.capacity(len(self.links)) / len(self.links)
        return max(100 / math.ceil(100 / max((turns - PINGS) / 2, 1)), LOWEST_TELEMETRY_RATE)

    def findings(self, subject: str) -> Iterator[Finding]:
        kind, count = self.kind, len(self.links)
        for link, target in zip(self.links, self.targets, strict=True):
            if target.channel > kind.highest_channel or target.data_rate not in kind.data_rates:
                advice = f"give the vehicle a channel up to {kind.highest_channel} and 2M"
                yield Finding(subject, "link", "fail", f"a {kind.name} cannot send {link}", advice)
        for one, other in combinations(self.targets, 2) if kind.inline else ():
            if one[:2] == other[:2] and one.address[-1] == other.address[-1]:
                pair = " and ".join(each.address.hex().upper() for each in (one, other))
                detail = f"{pair} end in the same byte, by which a broadcast names a vehicle"
                yield Finding(subject, "link", "fail", detail, "change one of the addresses")
        need, capacity = self.need(count, self.rate), self.capacity(count)
        detail = f"{count} on a {kind.name} need {need:.0f} of {capacity:.0f} packets a second"
        yield judge(subject, "budget", self.fits(count, self.rate), detail, self._advice())

    def _advice(self) -> str:
        count = len(self.links)
        most = sum(self.fits(fewer, self.rate) for fewer in range(1, count + 1))
        ways = [f"use {math.ceil(count / most)} radios"] if most else []
        if rates := [r for r in range(LOWEST_RATE, math.ceil(self.rate)) if self.fits(count, r)]:
            ways.append(f"set the mission's rate to {rates[-1]}")
        inline = Budget(V2_INLINE, self.links, self.rate, self.tracked)
        if inline.fits(count, self.rate):
            ways.append("use inline mode, on a Crazyradio 2.0 with firmware 5.1 or later")
        return f"it fits {most} at {self.rate:g} Hz; " + ", or ".join(ways or ["use 2M"])


def check_budgets(radios: dict[str, list[str]], rate: float, tracked: bool) -> list[Finding]:
    """Before a dongle is looked at, only what no kind could carry is refused."""
    findings = []
    for place, links in sorted(radios.items()):
        budgets = [Budget(kind, links, rate, tracked) for kind in (V2_INLINE, V2, PA)]
        verdicts = [
            [each for each in budget.findings(f"radio {place}") if each.status == "fail"]
            for budget in budgets
        ]
        fewest = min(verdicts, key=len)
        findings.extend(fewest)
    return findings
