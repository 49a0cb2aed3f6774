"""Mission files, the command line, reports and campaigns. `__all__` is the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from missions.common.namesakes import refuse_namesakes

if TYPE_CHECKING:
    from flight.errors import Refusal
    from missions.flying.api import simulate
    from missions.flying.script.session import FlightError
    from missions.flying.script.team import Group, Team, fly
    from missions.studies.training.pearl import train
    from missions.tasks.state import Scene, State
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
    "FlightError": "missions.flying.script.session",
    "Group": "missions.flying.script.team",
    "Refusal": "flight.errors",
    "Scene": "missions.tasks.state",
    "State": "missions.tasks.state",
    "Team": "missions.flying.script.team",
    "attract": "planning.pearl.preferences",
    "fly": "missions.flying.script.team",
    "repel": "planning.pearl.preferences",
    "simulate": "missions.flying.api",
    "train": "missions.studies.training.pearl",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'missions' has no attribute {name!r}")
    refuse_namesakes()
    return getattr(import_module(_HOMES[name]), name)
