"""Planners and learned controllers, a subpackage for each method. Only `__all__` is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from planning.hybrid.minimum_snap import Infeasible, Trajectory, minimum_snap

__all__ = ["Infeasible", "Trajectory", "minimum_snap"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("planning.hybrid.minimum_snap"), name)
