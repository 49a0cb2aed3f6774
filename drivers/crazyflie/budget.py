"""How many Crazyflies a Crazyradio can serve."""

import math
from collections import Counter
from collections.abc import Sequence

from drivers.findings import Finding, judge
from drivers.settings import LabVehicle

PACKETS = 500  # a second, each way, as Bitcraze's maintainers put it
PINGS = 10  # a second, sent by cflib
LOWEST_RATE = 20  # Hz


def _dongles(vehicles: Sequence[LabVehicle]) -> Counter[str]:
    return Counter(each.address.place for each in vehicles if each.address.scheme == "radio")


def telemetry_rate(vehicle: LabVehicle, vehicles: Sequence[LabVehicle]) -> float:
    """The fastest log period, a multiple of 10 ms, that its share of the downlink carries."""
    sharing = _dongles(vehicles)[vehicle.address.place] if vehicle.address.scheme == "radio" else 1
    return 100 / math.ceil(100 / max(PACKETS / sharing - PINGS, 1.0))


def check_budget(vehicles: Sequence[LabVehicle], rate: float, tracked: bool) -> list[Finding]:
    """Each tick sends a vehicle a setpoint, and a pose if there is a tracker."""
    streams = 2 if tracked else 1
    each, findings = streams * rate + PINGS, []
    for dongle, count in sorted(_dongles(vehicles).items()):
        fits, slower = int(PACKETS // each), math.floor((PACKETS / count - PINGS) / streams)
        advice = (
            f"one radio fits {fits} vehicles at {rate:g} Hz; use {math.ceil(count / fits)} radios"
        )
        if slower >= LOWEST_RATE:
            advice += f", or set the mission's rate to {slower}"
        detail = f"{count} vehicles need {count * each:g} of {PACKETS} packets a second"
        findings.append(judge(f"radio {dongle}", "budget", count <= fits, detail, advice))
    return findings
