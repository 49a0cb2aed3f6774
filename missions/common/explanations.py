"""Puts pydantic's errors in the words of someone who edits a file."""

import difflib
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel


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
        return "unknown key; " + (
            f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
        )
    if isinstance(given, str) and "\ufffd" in given:
        return "has letters in an old code page; save the file as UTF-8"
    if kind == "missing":
        return "is required" if isinstance(error["loc"][-1], str) else "a value is missing"
    if kind in ("float_parsing", "float_type", "finite_number"):
        return f"must be a finite number, not {shown}"
    if kind == "union_tag_invalid":
        return f"unknown kind {context['tag']!r}; use {context['expected_tags']}"
    if kind == "union_tag_not_found":
        return "needs a `kind`"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"must be `key: value` pairs, not {shown}"
    if kind == "tuple_type":
        return f"must be a list, not {shown}"
    if kind == "too_long":
        return f"takes at most {context['max_length']} entries"
    if kind == "too_short":
        return "must not be empty"
    if kind == "value_error":
        return str(context["error"])
    return f"{error['msg'].replace('Input should', 'must')}, not {shown}"
