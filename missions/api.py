"""Missions from Python. A mission is a built-in's name, a file, or a file's content as a dict."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from missions.given import Given, document_of
from missions.loading import checked_mission, load_mission
from missions.mission import Mission
from missions.outputs import refuse_existing
from missions.runner import Flight
from missions.training.pearl import learn_all, save


def _load(mission: Given) -> Mission:
    if not isinstance(mission, Mapping):
        return load_mission(mission)
    return checked_mission(document_of(mission, "the mission"))


def simulate(mission: Given, seed: int = 0, log: str | Path | None = None) -> dict[str, Any]:
    """Fly in the simulator, and return the summary. `log` names a new MCAP file."""
    refuse_existing(Path(log) if log else None)
    flight = Flight(_load(mission), seed)
    flight.rehearse()  # it draws on the behaviour's randomness, and `volary fly` does it too
    return flight.run(Path(log) if log else None)


def train(mission: Given, out: str | Path, seed: int = 0) -> Path:
    """Learn a PEARL task's weights, and save them in a new file for its `weights` key."""
    refuse_existing(Path(out))
    source = "the mission" if isinstance(mission, Mapping) else str(mission)
    save(learn_all(_load(mission), source, seed), Path(out))
    return Path(out)
