"""Puts pydantic's errors in the words of someone who edits a file."""

import difflib
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel

_NUMBERS = ("float_parsing", "float_type", "finite_number")
_MAPPINGS = ("model_type", "model_attributes_type", "dict_type")
_WORDS = {  # by the type of the error, and filled in from its context
    **dict.fromkeys(_NUMBERS, "must be a finite number, not {shown}"),
    **dict.fromkeys(_MAPPINGS, "must be `key: value` pairs, not {shown}"),
    "union_tag_invalid": "unknown kind {tag!r}; use {expected_tags}",
    "union_tag_not_found": "needs a `kind`",
    "tuple_type": "must be a list, not {shown}",
    "too_long": "takes at most {max_length} entries",
    "too_short": "must not be empty",
    "value_error": "{error}",
}


def _known_keys(annotation: Any, location: Sequence[str | int]) -> set[str]:
    """The keys that the models within `annotation` take at `location`."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return {key for inner in get_args(annotation) for key in _known_keys(inner, location)}
    fields = annotation.model_fields
    for depth, key in enumerate(location):
        if isinstance(key, str) and key in fields:
            return _known_keys(fields[key].annotation, location[depth + 1 :])
        if isinstance(key, str) and "kind" in fields and key != fields["kind"].default:
            return set()
    return set(fields)


def explain(error: Any, model: type[BaseModel]) -> str:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    shown = repr(given) if len(repr(given)) < 50 else repr(given)[:47] + "..."
    if kind == "extra_forbidden":
        known = sorted(_known_keys(model, error["loc"][:-1]))
        close = difflib.get_close_matches(str(error["loc"][-1]), known, n=1)
        advice = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
        return f"unknown key; {advice}"
    if isinstance(given, str) and "\ufffd" in given:
        return "has letters in an old code page; save the file as UTF-8"
    if kind == "missing":
        return "is required" if isinstance(error["loc"][-1], str) else "a value is missing"
    if kind in _WORDS:
        return _WORDS[kind].format(shown=shown, **context)
    return f"{error['msg'].replace('Input should', 'must')}, not {shown}"
