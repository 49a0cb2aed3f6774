"""The outside baseline of two papers: ORCA, from the optional package pyrvo."""

from importlib.util import find_spec

NO_ORCA = "ORCA is left out. To add it: pip install --no-deps pyrvo"


def has_orca() -> bool:
    return find_spec("pyrvo") is not None
