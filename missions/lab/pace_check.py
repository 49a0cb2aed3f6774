"""The part of the preflight check that judges whether this computer and its devices keep up."""

from collections.abc import Iterator, Sequence

import numpy as np

from drivers.findings import Finding, Status
from flight.records import Array, Mask
from flight.safety.detection import TELEMETRY_NOTICE
from flight.safety.settings import SafetySettings
from missions.lab.session import Wake

LATE = 0.02  # s
TOO_OFTEN = 0.2  # of the ticks
BUSY = "free this computer of other work, an emulator's included"


def check_pace(
    wakes: Sequence[Wake], tracked: bool, heard: Mask, safety: SafetySettings
) -> Iterator[Finding]:
    """A good mean rate can hide bursts, whose gaps a flight would take for faults."""
    if not wakes:
        yield Finding("lab", "pace", "fail", "this computer ran no tick at all", BUSY)
        return
    late, frame_ages, telemetry_ages = map(np.array, zip(*wakes, strict=True))
    yield _judge("lab", "pace", "this computer wakes up to {} late", late, LATE, BUSY)
    # The youngest that arrives has only the latency, which is judged elsewhere.
    if tracked:
        gaps, advice = frame_ages - frame_ages.min(), f"use a wired network, and {BUSY}"
        yield _judge("tracker", "gaps", "of up to {}", gaps, safety.mocap_notice, advice)
    if heard.any():
        ages, advice = telemetry_ages[:, heard], f"put fewer vehicles on a link, and {BUSY}"
        gaps = (ages - ages.min(axis=0)).max(axis=1)
        yield _judge("lab", "telemetry", "gaps of up to {}", gaps, TELEMETRY_NOTICE, advice)


def _judge(
    subject: str, item: str, wording: str, seconds: Array, limit: float, advice: str
) -> Finding:
    detail, share = wording.format(f"{1e3 * seconds.max():.0f} ms"), (seconds > limit).mean()
    if not share:
        return Finding(subject, item, "ok", detail)
    status: Status = "fail" if share > TOO_OFTEN else "warn"
    detail += f", and over {1e3 * limit:.0f} ms in {share:.0%} of the ticks"
    return Finding(subject, item, status, detail, advice)
