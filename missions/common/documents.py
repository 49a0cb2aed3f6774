"""Reads YAML and JSON within limits, and remembers the line of every value for error messages."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from flight.errors import Refusal
from flight.text import read_text
from missions.common.explanations import explain

MAX_BYTES = 2**20
MAX_DEPTH = 16
MAX_VALUES = 100_000  # with aliases and included files expanded
MAX_TEXT = 4 * 2**20  # characters, counted likewise
FORMAT_VERSION = 1

Place = tuple[str | int, ...]
Given = str | Path | Mapping[str, Any]  # a built-in's name, a file, or a file's content
Model = TypeVar("Model", bound=BaseModel)

_CHOICES = (  # keys whose values are caseless
    *("kind", "policy", "variant", "firmware", "unit", "library", "pose"),
    *("attract", "repel", "axes", "method"),
)
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}"
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass
class _Size:
    values: int = 0
    text: int = 0


@dataclass
class Document:
    """Every scalar is text until a model reads it, so `1e-3` is a number and `no` can be a name."""

    source: str
    data: Any = None
    origins: dict[Place, str] = field(default_factory=dict)
    written_as: dict[Place, Place] = field(default_factory=dict)  # of list entries that were moved
    size: _Size = field(default_factory=_Size)  # shared with the files that it includes

    def refuse(self, place: Place, cause: str) -> Refusal:
        known = place = self.written_as.get(place[:2], place[:2]) + place[2:]
        while known and known not in self.origins:
            known = known[:-1]
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)
        path = path if len(path) < 200 else path[:197] + "..."
        where = self.origins.get(known, self.source)
        return Refusal(f"{where}: {path.lstrip('.')}: {cause}" if path else f"{where}: {cause}")

    def graft(self, place: Place, other: "Document") -> None:
        """Put another document's data at `place`, whose parent exists."""
        parent = reduce(getitem, place[:-1], self.data)
        replaced = parent.get(place[-1]) if isinstance(parent, dict) else parent[place[-1]]
        if isinstance(replaced, dict | list):
            self.origins = {at: o for at, o in self.origins.items() if at[: len(place)] != place}
        parent[place[-1]] = other.data
        self.origins |= {place + at: origin for at, origin in other.origins.items()}

    def include(self, place: Place, folder: Path) -> None:
        """If `place` names a versioned YAML or JSON file, put that file's content there."""
        value = reduce(getitem, place[:-1], self.data).get(place[-1])
        if isinstance(value, dict):
            Document(self.origins.get(place, self.source), value).take_version()
        elif isinstance(value, str):
            if not (path := folder / value).is_file():
                raise self.refuse(place, f"there is no file {path}")
            included = parse_document(read_text(path, MAX_BYTES), str(path), size=self.size)
            included.take_version()
            self.graft(place, included)

    def take_version(self) -> None:
        """Refuse anything but a mapping in a format that this release reads."""
        if not isinstance(self.data, dict):
            found = "the file is empty" if self.data is None else "expected `key: value` lines"
            raise self.refuse((), found)
        version = self.data.pop("version", None)
        if version not in (None, FORMAT_VERSION, str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
            cause = f"this release reads version {FORMAT_VERSION}, not {version}"
            raise self.refuse(("version",), cause)

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.data)
        except ValidationError as invalid:
            # A misspelt key also shows as a missing one. The misspelling is the cause.
            error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
            raise self.refuse(self._place(error["loc"]), explain(error, model)) from None

    def _place(self, location: Place) -> Place:
        """Drop the tag that pydantic puts in the location of a union's member."""
        place: list[str | int] = []
        value, tagged = self.data, None
        for key in location:
            if isinstance(value, dict) and value is not tagged and value.get("kind") == key:
                tagged = value
                continue
            place.append(key)
            try:
                value = value[key]
            except (KeyError, IndexError, TypeError):
                value = None
        return tuple(place)


def as_yaml(data: Any) -> str:
    """In the order given, and with a list of plain values on one line."""
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None)


def load_document(path: Path, keep_case: bool = False) -> Document:
    return parse_document(read_text(path, MAX_BYTES), str(path), keep_case=keep_case)


def parse_document(
    text: str,
    source: str,
    numbered: bool = True,
    keep_case: bool = False,
    size: _Size | None = None,
) -> Document:
    """Keys are made lower case, unless they may be names and `keep_case` says so."""
    document = Document(source, size=size or _Size())
    document.size.text += len(text)
    try:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        _Builder(document, events, numbered, keep_case).run()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = mark.line if mark else 0
        tabbed = "\t" in "".join(text.split("\n")[line : line + 1])
        cause = "indent with spaces, not tabs" if tabbed else error.problem
        where = f"{source}:{line + 1}" if numbered else source
        if "nesting depth" in str(cause):  # the parser's own limit, met while it looks ahead
            raise Refusal(f"{where}: {_TOO_DEEP}") from None
        raise Refusal(f"{where}: not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise Refusal(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    return document


def document_of(values: Mapping[str, Any], source: str) -> Document:
    """Python values in place of a file. They are read and refused as the file would be."""

    def plain(value: Any) -> Any:
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json", exclude_unset=True)
        if isinstance(value, Path):
            return str(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise Refusal(f"{source}: a {type(value).__name__} has no place in a mission")

    try:
        text = json.dumps(dict(values), default=plain, ensure_ascii=False)
    except (TypeError, ValueError, RecursionError) as error:  # an odd key, a loop, endless digits
        raise Refusal(f"{source}: a file could not hold this: {error}") from None
    return parse_document(text, source, numbered=False)


@dataclass
class _Builder:
    _document: Document
    _events: Iterator[yaml.Event]
    _numbered: bool
    _keep_case: bool
    _anchors: dict[str, Any] = field(default_factory=dict)

    def run(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                if self._document.data is None:
                    self._document.data = self._value(event, ())
                elif not (isinstance(event, yaml.ScalarEvent) and event.value == ""):
                    raise Refusal(f"{self._where(event)}: a file holds one document, not several")

    def _where(self, event: Any) -> str:
        source = self._document.source
        return f"{source}:{event.start_mark.line + 1}" if self._numbered else source

    def _spend(self, event: yaml.Event, depth: int) -> None:
        size = self._document.size
        size.values += 1
        if depth > MAX_DEPTH:
            raise Refusal(f"{self._where(event)}: {_TOO_DEEP}")
        if size.values > MAX_VALUES:
            raise Refusal(f"{self._where(event)}: more values than the limit of {MAX_VALUES:,}")
        if size.text > MAX_TEXT:
            cause = f"come to more than the limit of {MAX_TEXT >> 20} MiB"
            raise Refusal(f"{self._where(event)}: aliases and included files {cause}")

    def _copy(self, value: Any, event: yaml.Event, depth: int) -> Any:
        self._document.size.text += len(value) if isinstance(value, str) else 0
        self._spend(event, depth)
        if isinstance(value, dict):
            self._document.size.text += sum(map(len, value))
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value

    def _value(self, event: Any, place: Place) -> Any:
        self._spend(event, len(place))
        self._document.origins.setdefault(place, self._where(event))
        value: Any
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._document.refuse(place, f"no anchor &{event.anchor} comes before this")
            return self._copy(self._anchors[event.anchor], event, len(place))
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.value in _NULLS and not event.style else event.value.strip()
            if value and place and place[-1] in _CHOICES:
                value = value.lower()
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, (*place, len(value))))
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise Refusal(f"{self._where(event)}: a key must be plain text")
            key = event.value.strip() if self._keep_case else event.value.strip().lower()
            self._document.origins[(*place, key)] = self._where(event)
            if key in own:
                raise self._document.refuse((*place, key), "this key appears twice")
            own[key] = self._value(next(self._events), (*place, key))
        merged = own.pop("<<", [])
        base: dict[str, Any] = {}
        for inherited in reversed(merged) if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise self._document.refuse((*place, "<<"), "only a mapping can be merged")
            base |= inherited
        # A key with nothing after it, such as a list whose entries are commented out, is unset.
        return {key: value for key, value in (base | own).items() if value is not None}
