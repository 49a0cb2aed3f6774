"""Runs a flight log through the whole loop again, or a recorded flight through the estimators."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from estimation.recordings.reader import read_recording
from flight.errors import Refusal
from flight.log.reader import is_mcap
from missions.flying.replay.logs import replay_log
from missions.results.flight_log import FlightLog, locate_log
from missions.results.recordings import estimate_recording, load_column_map, replay_recording

__all__ = ["estimate_recording", "replay"]


def replay(
    path: Path,
    columns: Path | None,
    progress: Callable[[float], None],
    changes: Sequence[str] = (),
    out: Path | None = None,
    body: str | None = None,
    load: str | None = None,
) -> dict[str, Any]:
    if is_mcap(locate_log(path)):
        if columns or body or load:
            raise Refusal(f"{path}: a flight log needs no --columns, --body or --load")
        return replay_log(FlightLog(path), changes, out, progress)
    if changes or out:
        raise Refusal(f"{path}: --set and --out need a flight log; a CSV file holds no mission")
    column_map = load_column_map(columns)
    recording = read_recording(path, column_map, lambda share: progress(0.3 * share), body, load)
    return replay_recording(recording, lambda share: progress(0.3 + 0.7 * share))
