"""Mission files, the command line, reports and campaigns. `__all__` is the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from missions.namesakes import refuse_namesakes

if TYPE_CHECKING:
    from flight.errors import Refusal
    from missions.api import simulate, train
    from missions.script.session import FlightError
    from missions.script.state import Scene, State
    from missions.script.team import Group, Team, fly
    from planning.pearl.preferences import attract, repel

__all__ = [
    "FlightError",
    "Group",
    "Refusal",
    "Scene",
    "State",
    "Team",
    "attract",
    "fly",
    "repel",
    "simulate",
    "train",
]

_HOMES = {
    "FlightError": "missions.script.session",
    "Group": "missions.script.team",
    "Refusal": "flight.errors",
    "Scene": "missions.script.state",
    "State": "missions.script.state",
    "Team": "missions.script.team",
    "attract": "planning.pearl.preferences",
    "fly": "missions.script.team",
    "repel": "planning.pearl.preferences",
    "simulate": "missions.api",
    "train": "missions.api",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'missions' has no attribute {name!r}")
    refuse_namesakes()
    return getattr(import_module(_HOMES[name]), name)
