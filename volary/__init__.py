"""Volary's public interface: all of `missions.__all__` and `planning.__all__`, and the version."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

__all__ = [
    "FlightError",
    "Group",
    "Infeasible",
    "Refusal",
    "Scene",
    "State",
    "Team",
    "Trajectory",
    "__version__",
    "attract",
    "fly",
    "minimum_snap",
    "repel",
    "simulate",
    "train",
]

if TYPE_CHECKING:
    from missions import (
        FlightError,
        Group,
        Refusal,
        Scene,
        State,
        Team,
        attract,
        fly,
        repel,
        simulate,
        train,
    )
    from planning import Infeasible, Trajectory, minimum_snap

    __version__: str
else:  # out of a type checker's sight, so that it finds a misspelt name

    def __getattr__(name: str) -> object:
        """Imported on first use, so that the command line starts at once."""
        if name not in __all__:
            raise AttributeError(f"module 'volary' has no attribute {name!r}")
        if name == "__version__":
            return import_module("importlib.metadata").version("volary")
        _refuse_namesakes()
        missions = import_module("missions")
        return getattr(missions if name in missions.__all__ else import_module("planning"), name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


def _refuse_namesakes() -> None:
    """`missions` holds the check of the other packages, so it is checked here, unimported."""
    spec = find_spec("missions")
    if spec and spec.origin and Path(spec.origin).parent.parent != Path(__file__).parent.parent:
        raise ImportError(
            f"{spec.origin} hides Volary's package missions; rename it, or run the script "
            "with volary fly"
        )
    from missions.common.namesakes import refuse_namesakes

    refuse_namesakes()
