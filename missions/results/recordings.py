"""Runs a recorded flight through the estimators."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from estimation.estimator import StateEstimator
from estimation.recordings.column_maps import ColumnMap
from estimation.recordings.reader import Recording
from estimation.tuning import Tuning
from flight.records import Rows
from flight.vehicles import FLEET
from missions.common.documents import load_document
from missions.results.findings import Findings


def load_column_map(path: Path | None) -> ColumnMap | None:
    if path is None:
        return None
    document = load_document(path)
    document.take_version()
    return document.validate(ColumnMap)


def _fleet_of(recording: Recording) -> Rows:
    poses = recording.poses
    fleet: Rows = np.zeros(1, FLEET)
    if recording.columns.load_position and (both := poses["seen"].all(axis=1)).any():
        # A recording does not state its cable, so the filter starts from its first half second.
        early = both & (recording.times <= recording.times[both][0] + 0.5)
        lengths = np.linalg.norm(np.diff(poses["position"][early], axis=1), axis=2)
        fleet["has_load"], fleet["load_body"], fleet["cable"] = True, 1, np.median(lengths)
    return fleet


def estimate_recording(recording: Recording) -> Iterator[Rows]:
    """The estimate after each row, in one reused array. The vehicle's sees no later row."""
    columns = recording.columns
    tuning = Tuning(
        columns.position_noise, columns.timing_jitter, columns.resolution, follow_jumps=True
    )
    estimator = StateEstimator(_fleet_of(recording), tuning, aloft=True)
    for row, t in enumerate(recording.times.tolist()):
        yield estimator.update(t, recording.poses[row], recording.telemetry[row])


def replay_recording(recording: Recording, progress: Callable[[float], None]) -> dict[str, Any]:
    findings, times = Findings(["vehicle"], _fleet_of(recording)), recording.times.tolist()
    for row, estimates in enumerate(estimate_recording(recording)):
        reference, known = recording.reference_velocity[row], recording.has_reference[row : row + 1]
        findings.add(times[row], recording.poses[row], estimates, reference, known)
        progress(row / len(times))
    return {"layout": recording.layout, "gaps": _gaps(recording)} | findings.result()


def _gaps(recording: Recording) -> dict[str, float]:
    """How many rows lack the vehicle's pose, and the longest time between two that have it."""
    seen = recording.poses["seen"][:, 0]
    times = np.concatenate([[0.0], recording.times[seen], recording.times[-1:]])
    return {"rows": int((~seen).sum()), "longest": float(np.diff(times).max())}
