"""Volary's packages have common names, and a script's own folder comes first on Python's path."""

from importlib.util import find_spec
from pathlib import Path

IMPORTED = ("flight", "estimation", "planning", "drivers", "sim", "missions")  # by our own code
PACKAGES = (*IMPORTED, "volary")


def refuse_namesakes() -> None:
    """Without this, the first sign would be a missing module deep inside Volary."""
    home = Path(__file__).parents[2]
    for name in IMPORTED:
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).parent.parent != home:
            raise ImportError(
                f"{spec.origin} hides Volary's package {name}; rename it, or run the script "
                "with volary fly"
            )
