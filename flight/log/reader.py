"""Reads a log from front to back in bounded memory, even if its end is missing."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mcap.records import Channel, McapRecord, Message, Metadata, Schema
from mcap.stream_reader import StreamReader

from flight.errors import Refusal
from flight.log import schemas
from flight.log.container import MAGIC
from flight.records import Event, Note, Rows

MAX_RECORD = 256 * 2**20  # bytes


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


class LogReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary: dict[str, Any] | None = None  # both are known once `ticks` has ended
        self.complete = False
        self.share_read = 0.0
        if not is_mcap(path):
            raise Refusal(f"{path}: not an MCAP file")
        for _, record in zip(range(4), self._records(), strict=False):
            if isinstance(record, Metadata) and record.name == schemas.HEADER:
                self.header = record.metadata
                break
        else:
            raise Refusal(f"{path}: an MCAP file, but not a Volary flight log")
        if self.header.get("version") != str(schemas.FORMAT_VERSION):
            raise Refusal(
                f"{path}: log format {self.header.get('version')} needs a newer Volary; "
                f"this one reads format {schemas.FORMAT_VERSION}"
            )

    def ticks(self) -> Iterator[LoggedTick]:
        layouts: dict[int, np.dtype[Any]] = {}
        channels: dict[int, Channel] = {}
        tick = LoggedTick()
        for record in self._records():
            if isinstance(record, Message):
                channel = channels[record.channel_id]
                if channel.topic == schemas.EVENTS:
                    tick.events.append(Event(**json.loads(record.data)))
                elif channel.topic == schemas.NOTES:
                    tick.notes.append(Note(**json.loads(record.data)))
                elif channel.topic == schemas.ORDERS:
                    tick.orders.append(record.data)
                elif channel.schema_id in layouts:
                    layout = layouts[channel.schema_id]
                    tick.t, tick.rows[channel.topic] = schemas.decode_rows(record.data, layout)
                    if channel.topic == schemas.LAST_OF_TICK:
                        yield tick
                        tick = LoggedTick()
            elif isinstance(record, Channel):
                channels[record.id] = record
            elif isinstance(record, Schema) and record.name.startswith("volary/"):
                layouts[record.id] = schemas.parse_rows(record.data)
            elif isinstance(record, Metadata) and record.name == schemas.SUMMARY:
                self.summary = json.loads(record.metadata["json"])

    def _records(self) -> Iterator[McapRecord]:
        size = max(self.path.stat().st_size, 1)
        with self.path.open("rb") as stream:
            reader = StreamReader(stream, validate_crcs=True, record_size_limit=MAX_RECORD)
            try:
                for record in reader.records:
                    self.share_read = stream.tell() / size
                    yield record
            except Exception:  # a cut or damaged record surfaces as any of a dozen errors
                return
        self.complete = True
