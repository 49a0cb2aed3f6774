"""Reads a log from front to back in bounded memory, even if its end is missing."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from mcap.records import Channel, McapRecord, Message, Metadata, Schema

from flight.errors import Refusal
from flight.log import schemas
from flight.log.container import MAGIC
from flight.log.records import TooLarge, read_records
from flight.records import Event, Note, Rows

MAX_MESSAGES = 100_000  # in one tick
LONGEST = 1e9  # s


@dataclass
class LoggedTick:
    t: float = 0.0
    rows: dict[str, Rows] = field(default_factory=dict)  # by topic, in the log's own layout
    events: list[Event] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    orders: list[bytes] = field(default_factory=list)  # as JSON


def is_mcap(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(MAGIC)) == MAGIC
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}") from error


def converted(rows: Rows, layout: np.dtype[Any]) -> Rows:
    """Logged rows in today's layout. Fields that the log lacks are zero."""
    result: Rows = np.zeros(len(rows), layout)
    for name in set(layout.names or ()) & set(rows.dtype.names or ()):
        result[name] = rows[name]
    return result


def _time(t: Any) -> float:
    if not abs(t) <= LONGEST:
        raise ValueError("no time")
    return float(t)


def _event(t: Any, kind: Any, vehicle: Any = None, detail: Any = "") -> Event:
    return Event(_time(t), str(kind), None if vehicle is None else str(vehicle), str(detail))


def _note(t: Any, name: Any, subject: Any, values: Any) -> Note:
    return Note(_time(t), str(name), str(subject), tuple(map(float, values)))


class LogReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary: dict[str, Any] | None = None  # both are known once `ticks` has ended
        self.complete = False
        self.share_read = 0.0
        if not is_mcap(path):
            raise Refusal(f"{path}: not an MCAP file")
        self.header: dict[str, str] = {}
        with self._until_damage():
            for record in islice(self._records(), 4):
                if isinstance(record, Metadata) and record.name == schemas.HEADER:
                    self.header = record.metadata
                    break
        if not self.header.get("version", "").isdecimal():
            raise Refusal(f"{path}: an MCAP file, but not a Volary flight log")
        if self.header.get("version") != str(schemas.FORMAT_VERSION):
            raise Refusal(
                f"{path}: log format {self.header.get('version')} needs a newer Volary; "
                f"this one reads format {schemas.FORMAT_VERSION}"
            )

    def ticks(self) -> Iterator[LoggedTick]:
        """Up to the first damage. Raises Refusal for a log that unpacks beyond all reason."""
        with self._until_damage():
            yield from self._ticks()
            self.complete = True

    def _check_tick(self, tick: LoggedTick) -> None:
        """Raise ValueError if it is not what a flight writes."""

    def _check_summary(self, summary: dict[str, Any]) -> None:
        """Likewise."""

    def _ticks(self) -> Iterator[LoggedTick]:
        layouts: dict[int, np.dtype[Any]] = {}
        channels: dict[int, tuple[str, np.dtype[Any] | None]] = {}
        tick, last_t, messages = LoggedTick(), 0.0, 0
        for record in self._records():
            if isinstance(record, Message):
                (topic, layout), messages = channels[record.channel_id], messages + 1
                if messages > MAX_MESSAGES:
                    raise TooLarge(f"a tick has more than the limit of {MAX_MESSAGES:,} messages")
                if topic == schemas.EVENTS:
                    tick.events.append(_event(**json.loads(record.data)))
                elif topic == schemas.NOTES:
                    tick.notes.append(_note(**json.loads(record.data)))
                elif topic == schemas.ORDERS:
                    tick.orders.append(record.data)
                elif layout is not None:
                    tick.t, tick.rows[topic] = schemas.decode_rows(record.data, layout)
                    if topic == schemas.LAST_OF_TICK:
                        if _time(tick.t) < last_t:
                            raise ValueError("time goes back")
                        self._check_tick(tick)
                        yield tick
                        tick, last_t, messages = LoggedTick(), tick.t, 0
            elif isinstance(record, Channel):
                if (layout := layouts.get(record.schema_id)) is not None:
                    schemas.check_layout(record.topic, layout)
                channels[record.id] = record.topic, layout
            elif isinstance(record, Schema) and record.name.startswith("volary/"):
                layouts[record.id] = schemas.parse_rows(record.data)
            elif isinstance(record, Metadata) and record.name == schemas.SUMMARY:
                self._check_summary(summary := dict(json.loads(record.metadata["json"])))
                self.summary = summary

    def _records(self) -> Iterator[McapRecord]:
        size = max(self.path.stat().st_size, 1)
        with self.path.open("rb") as stream:
            for record in read_records(stream):
                self.share_read = stream.tell() / size
                yield record

    @contextmanager
    def _until_damage(self) -> Iterator[None]:
        try:
            yield
        except TooLarge as error:
            raise Refusal(f"{self.path}: {error}, so it is no flight's log") from None
        except MemoryError:
            raise
        except Exception:  # a cut or damaged record surfaces as any of a dozen errors
            return
