"""Where two missions differ."""

from collections.abc import Iterator
from typing import Any


def changed_settings(first: Any, other: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Between two missions as plain data."""
    if _holds_sections(first) and _holds_sections(other):
        first, other = dict(enumerate(first)), dict(enumerate(other))
    if isinstance(first, dict) and isinstance(other, dict):
        for name in first | other:
            inner = f"{key}.{name}" if key else name
            yield from changed_settings(first.get(name), other.get(name), inner)
    elif first != other:
        yield key, first, other


def _holds_sections(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)
