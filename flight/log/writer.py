"""Writes the log in a thread. The tick only hands it bytes."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np

from flight.log import schemas
from flight.log.container import Container
from flight.records import ESTIMATE, Event, Note, Rows, Tick
from flight.vectors import IDENTITY

FLUSH_EVERY = 0.1  # s of wall time; a killed process loses little more than this
MAX_BACKLOG = 64 * 2**20  # bytes waiting for a slow disk, beyond which ticks are dropped
STALLED = 10.0  # s without progress after which nobody waits for the disk

_Entry = tuple[float, dict[str, bytes], list[Event], list[Note], list[str]]


class LogWriter:
    """An observer of the loop. In real time it drops ticks rather than wait for the disk."""

    def __init__(
        self,
        stream: IO[bytes],
        header: Mapping[str, str],
        real_time: bool,
        truth: Callable[[], Rows] | None = None,
        true_movers: Rows | None = None,
        max_backlog: int = MAX_BACKLOG,
    ) -> None:
        self._true_movers = true_movers
        self._real_time, self._truth = real_time, truth
        self._max_backlog = max_backlog
        self._mcap = Container(stream, library="volary")
        self._mcap.add_metadata(schemas.HEADER, {"version": str(schemas.FORMAT_VERSION), **header})
        self._channels = self._register()
        self._mcap.flush()

        self._backlog: deque[_Entry] = deque()
        self._held_events: list[Event] = []
        self._written = 0
        self._woken_at = 0.0
        self._wake, self._flushed = threading.Event(), threading.Event()
        self._summary: str | None = None
        self.dropped_ticks = 0
        self.error = ""
        self._thread = threading.Thread(target=self._serve, name="log", daemon=True)
        self._thread.start()

    def observe(self, tick: Tick) -> None:
        truth = self._truth() if self._truth else None
        parts = [tick.poses, tick.telemetry, tick.estimates, tick.status, tick.answers]
        parts += [tick.decisions, tick.setpoints, tick.movers, tick.rovers]
        messages = {
            topic: schemas.encode_rows(tick.t, rows)
            for (topic, _, _), rows in zip(
                schemas.TOPICS,
                (*parts, truth, self._true_movers, tick.timing),
                strict=True,
            )
            if rows is not None and len(rows)
        }
        room = max(self._max_backlog // sum(map(len, messages.values())), 1)
        if not self._real_time and len(self._backlog) >= room:
            self._wait_while(lambda: len(self._backlog) >= room)
        if self.error or len(self._backlog) >= room:
            self.dropped_ticks += 1
            self._held_events += [] if self.error else tick.events
        else:
            events = self._held_events + tick.events
            self._backlog.append((tick.t, messages, events, tick.notes, tick.orders))
            self._held_events = []
        # Woken at the end of a tick, the thread works in the slack before the next.
        if time.monotonic() - self._woken_at >= FLUSH_EVERY and not self.error:
            self._flush(0.0 if self._real_time else FLUSH_EVERY / 2)  # simulated time has no slack
            self._woken_at = time.monotonic()

    def drain(self) -> None:
        """Wait for the disk, so that `error` and `dropped_ticks` are final."""
        self._wait_while(lambda: bool(self._backlog))

    def close(self, summary: Mapping[str, Any] | None = None) -> None:
        self._summary = json.dumps(summary) if summary else ""
        self._wait_while(self._thread.is_alive)

    def _flush(self, patience: float) -> None:
        self._flushed.clear()
        self._wake.set()
        if patience:
            self._flushed.wait(patience)

    def _wait_while(self, condition: Callable[[], bool]) -> None:
        written, progressed_at = self._written, time.monotonic()
        while condition() and not self.error:
            self._flush(0.002)
            if self._written != written:
                written, progressed_at = self._written, time.monotonic()
            elif time.monotonic() - progressed_at > STALLED:
                self.error = f"the disk took nothing for {STALLED:g} s"

    def _register(self) -> dict[str, int]:
        mcap, channels = self._mcap, {}
        for topic, name, layout in schemas.TOPICS:
            if not topic.startswith("/truth") or self._truth:
                schema = mcap.add_schema(name, "ros1msg", schemas.describe_rows(name, layout))
                channels[topic] = mcap.add_channel(topic, "ros1", schema)
        schema = mcap.add_schema(schemas.POSES_NAME, "jsonschema", schemas.POSES_SCHEMA)
        for topic in ("/poses/vehicles", "/poses/loads"):
            channels[topic] = mcap.add_channel(topic, "json", schema)
        for topic, name, layout_text in (
            (schemas.EVENTS, "volary.Event", schemas.EVENT_SCHEMA),
            (schemas.NOTES, "volary.Note", schemas.NOTE_SCHEMA),
            (schemas.ORDERS, "volary.Order", schemas.ORDER_SCHEMA),
        ):
            schema = mcap.add_schema(name, "jsonschema", layout_text)
            channels[topic] = mcap.add_channel(topic, "json", schema)
        return channels

    def _serve(self) -> None:
        try:
            summary = None
            while summary is None:
                self._wake.wait(2 * FLUSH_EVERY)
                self._wake.clear()
                summary = self._summary  # read first: once it is set, the backlog is complete
                for _ in range(len(self._backlog)):
                    self._write(*self._backlog[0])
                    self._backlog.popleft()
                    self._written += 1
                self._mcap.flush()
                self._flushed.set()
            if summary:
                self._mcap.add_metadata(schemas.SUMMARY, {"json": summary})
            self._mcap.finish()
        except Exception as error:
            self.error = str(error) or type(error).__name__
            self.dropped_ticks += len(self._backlog)
        finally:
            self._mcap.close()

    def _write(
        self,
        t: float,
        messages: dict[str, bytes],
        events: list[Event],
        notes: list[Note],
        orders: list[str],
    ) -> None:
        stamp = round(t * 1e9)
        estimates = schemas.decode_rows(messages["/estimates"], ESTIMATE)[1]
        poses = np.concatenate([estimates["position"], estimates["attitude"]], axis=1)
        outgoing = [("/poses/vehicles", schemas.encode_poses(stamp, poses))]
        loaded = estimates["load_tracked"]
        if loaded.any():
            poses[:, :3], poses[:, 3:] = estimates["load_position"], IDENTITY
            outgoing.append(("/poses/loads", schemas.encode_poses(stamp, poses[loaded])))
        outgoing += [(schemas.EVENTS, json.dumps(vars(event)).encode()) for event in events]
        outgoing += [(schemas.NOTES, json.dumps(note._asdict()).encode()) for note in notes]
        outgoing += [(schemas.ORDERS, order.encode()) for order in orders]
        for topic, data in (*outgoing, *messages.items()):
            self._mcap.add_message(self._channels[topic], stamp, data)
