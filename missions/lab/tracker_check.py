"""The part of the preflight check that judges motion capture."""

from collections.abc import Iterator

import numpy as np

from drivers.findings import Finding, judge
from drivers.trackers.tracker import MocapTracker
from flight.records import Array
from flight.safety.settings import SafetySettings
from missions.lab.settings import LabFile

LOWEST_TRACKER_RATE = 30.0  # Hz
FARTHEST = 100.0  # m from the origin; no tracked room is larger


def check_tracker(
    tracker: MocapTracker, rate: float, shares: Array, lab: LabFile, safety: SafetySettings
) -> Iterator[Finding]:
    """`rate` is of its frames, in Hz. Each body was seen in its share of them."""
    where = f"{lab.tracker.kind} at {lab.tracker.host}"
    if not rate:
        detail = f"no frame from {where}" + (f" ({tracker.error})" if tracker.error else "")
        advice = "start its software, and check `host`"
        if lab.tracker.kind == "vrpn" and not tracker.error:
            advice += "; VRPN sends nothing while it sees no body"
        yield Finding("tracker", "link", "fail", detail, advice)
        return
    detail = f"{rate:.0f} Hz from {where}, through {tracker.library}"
    advice = "raise the frame rate, and use a wired network"
    yield judge("tracker", "rate", rate >= LOWEST_TRACKER_RATE, detail, advice)
    latency = lab.tracker.latency if tracker.latency is None else tracker.latency
    source = "assumed, as the library reports none" if tracker.latency is None else "reported"
    advice = "track fewer bodies, and use a wired network"
    good = latency < 0.7 * safety.max_latency
    yield judge("tracker", "latency", good, f"{1e3 * latency:.0f} ms, {source}", advice)
    if (farthest := np.abs(tracker.newest["position"] - lab.tracker.origin).max()) > FARTHEST:
        detail = f"a body is {farthest:.0f} m from the tracker's origin"
        yield Finding("tracker", "scale", "fail", detail, "for millimetres, set `scale: 0.001`")
    yield from _check_bodies(tracker, shares, lab)


def _check_bodies(tracker: MocapTracker, shares: Array, lab: LabFile) -> Iterator[Finding]:
    trouble = tracker.markers.trouble if tracker.markers else {}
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
        if body.name in trouble:
            detail = f"{body.name}: {trouble[body.name]}"
            advice = "put it on its start, with any load in front of it, and mask reflections"
        elif body.single and trouble:
            continue  # they are found all at once
        elif share or body.single or body.name in tracker.hidden:
            detail = f"{body.name} is seen in {share:.0%} of the frames"
            advice = "uncover its markers, or move it into view"
        elif body.name in tracker.visible:
            detail = f"{body.name} is reported exactly at the origin, or with no valid pose"
            advice = "uncover its markers, or move it into view and off the origin"
        yield Finding("tracker", "bodies", "fail", detail, advice)
    if flawless:
        single = sum(body.single for body in lab.bodies())
        detail = f"seen are: {seen}" + (f"; single markers: {single}" if single else "")
        yield Finding("tracker", "bodies", "ok", detail)
