"""Mission files, the command line, reports and campaigns. `__all__` is the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flight.errors import Refusal
    from missions.api import simulate, train
    from planning.pearl.preferences import attract, repel

__all__ = ["Refusal", "attract", "repel", "simulate", "train"]

_HOMES = {
    "Refusal": "flight.errors",
    "attract": "planning.pearl.preferences",
    "repel": "planning.pearl.preferences",
    "simulate": "missions.api",
    "train": "missions.api",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'missions' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
