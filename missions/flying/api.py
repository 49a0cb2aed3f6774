"""Missions from Python. A mission is a built-in's name, a file, or a file's content as a dict."""

from pathlib import Path
from typing import Any

from missions.common.documents import Given
from missions.files.loading import load_given
from missions.flying.compilation import compile_for
from missions.flying.runner import Flight
from missions.results.outputs import refuse_existing


def simulate(mission: Given, seed: int = 0, log: str | Path | None = None) -> dict[str, Any]:
    """Fly in the simulator, and return the summary. `log` names a new MCAP file."""
    refuse_existing(Path(log) if log else None)
    compile_for(loaded := load_given(mission))
    flight = Flight(loaded, seed)
    flight.rehearse()  # it draws on the behaviour's randomness, and `volary fly` does it too
    return flight.run(Path(log) if log else None)
