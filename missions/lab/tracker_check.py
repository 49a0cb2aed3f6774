"""The part of the preflight check that judges motion capture."""

from collections.abc import Iterator

from drivers.findings import Finding, judge
from drivers.trackers.tracker import MocapTracker
from flight.records import Array
from flight.safety.settings import SafetySettings
from missions.lab.settings import LabFile

LOWEST_TRACKER_RATE = 30.0  # Hz


def check_tracker(
    tracker: MocapTracker, rate: float, shares: Array, lab: LabFile, safety: SafetySettings
) -> Iterator[Finding]:
    """`rate` is of its frames, in Hz. Each body was seen in its share of them."""
    where = f"{lab.tracker.kind} at {lab.tracker.host}"
    if not rate:
        detail = f"no frame from {where}" + (f" ({tracker.error})" if tracker.error else "")
        yield Finding("tracker", "link", "fail", detail, "start its software, and check `host`")
        return
    detail = f"{rate:.0f} Hz from {where}, through {tracker.library}"
    advice = "raise the frame rate, and use a wired network"
    yield judge("tracker", "rate", rate >= LOWEST_TRACKER_RATE, detail, advice)
    latency = lab.tracker.latency if tracker.latency is None else tracker.latency
    source = "assumed, as the library reports none" if tracker.latency is None else "reported"
    advice = "track fewer bodies, and use a wired network"
    good = latency < 0.7 * safety.max_latency
    yield judge("tracker", "latency", good, f"{1e3 * latency:.0f} ms, {source}", advice)

    seen = ", ".join(sorted(tracker.visible)) or "none"
    flawless = True
    for body, share in zip(lab.bodies(), shares, strict=True):
        if share >= 0.95:
            continue
        flawless = False
        detail, advice = (
            f"{body.name} is not seen; seen are: {seen}",
            "mend its name, or uncover it",
        )
        if share or body.name in tracker.hidden:
            detail = f"{body.name} is seen in {share:.0%} of the frames"
            advice = "uncover its markers, or move it into view"
        elif body.name in tracker.visible:
            detail = f"{body.name} is reported exactly at the origin, or with no valid pose"
            advice = "uncover its markers, or move it into view and off the origin"
        yield Finding("tracker", "bodies", "fail", detail, advice)
    if flawless:
        yield Finding("tracker", "bodies", "ok", f"seen are: {seen}")
