"""Plays a flight log in the view."""

import time
from array import array
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np
import viser

from flight.errors import Refusal
from flight.log.reader import LoggedTick
from flight.records import MOVER
from missions.common.console import progress
from missions.results.flight_log import FlightLog, warn_if_cut
from missions.results.outputs import refusing_os_errors
from missions.results.view.feed import FRAME_TIME, KEY_SIZE, Feed
from missions.results.view.layout import ViewLayout
from missions.results.view.panel import Panel
from missions.results.view.scene import SceneGraph
from missions.results.view.server import Server

SPEEDS = ("0.25", "0.5", "1", "2", "4", "16", "64")


class Playback:
    """A log as the view's messages, in a temporary file so that any moment is quick to reach."""

    def __init__(self, log: FlightLog, spool: IO[bytes], progress: Callable[[float], None]) -> None:
        self._spool, self._feed = spool, Feed(log.mission.names)
        # For each key: the time, the place in the file and the size of each message.
        self._index = defaultdict[bytes, tuple[array, array, array]](
            lambda: (array("d"), array("Q"), array("I"))
        )
        tick, due = None, 0.0
        for tick in log.ticks():
            self._feed.note(tick.events, tick.notes)
            if tick.t >= due:
                due = tick.t + 0.9 * FRAME_TIME  # a little early, since ticks jitter
                self._keep(tick)
                progress(log.share_read)
        if tick is None:
            raise Refusal(f"{log.path}: it ends before the first tick, so there is nothing to play")
        self._keep(tick)
        self.duration = tick.t

    def at(self, t: float) -> list[bytes]:
        """The newest message of each key."""
        messages = []
        for times, places, sizes in self._index.values():
            if count := bisect_right(times, t):
                self._spool.seek(places[count - 1])
                messages.append(self._spool.read(sizes[count - 1]))
        return messages

    def _keep(self, tick: LoggedTick) -> None:
        estimates, movers = tick.rows["/estimates"], tick.rows.get("/movers", np.zeros(0, MOVER))
        frame = self._feed.frame(tick.t, estimates, tick.rows["/decisions"], movers)
        for message in frame + self._feed.news(tick.t, len(estimates)):
            times, places, sizes = self._index[message[:KEY_SIZE]]
            times.append(tick.t)
            places.append(self._spool.tell())
            sizes.append(self._spool.write(message))


class Player:
    def __init__(self, server: Server, layout: ViewLayout, recording: Playback) -> None:
        self._server, self._recording = server, recording
        self._t, self._playing = 0.0, True
        self._shown: float | None = None
        self._sought: deque[float] = deque(maxlen=1)  # from the server's thread
        gui = server.gui
        gui.set_panel_label("Volary: a log, not a live flight")
        self._button = gui.add_button("Pause")
        self._button.on_click(lambda _: self._toggle())
        self._slider = gui.add_slider("Time (s)", 0.0, max(recording.duration, 0.01), 0.01, 0.0)
        self._slider.on_update(self._on_slide)
        self._speed = gui.add_dropdown("Speed", SPEEDS, initial_value="1")
        self._scene, self._panel = SceneGraph(server, layout), Panel(server, layout)
        self.picture = self._scene.blank()

    def run(self) -> None:
        """Until it is interrupted. Time stands still while no page is open."""
        before = time.monotonic()
        while True:
            time.sleep(FRAME_TIME)
            now = time.monotonic()
            self.advance(now - before if self._server.get_clients() else 0.0)
            before = now

    def advance(self, seconds: float) -> None:
        duration = self._recording.duration
        if self._sought:
            self._t, self._playing = min(max(self._sought.pop(), 0.0), duration), False
            # Sent back, as an older time may be on its way. viser sends only what has changed.
            self._slider.value = self._t + 1e-9  # type: ignore[misc]
        elif self._playing:
            self._t = min(self._t + seconds * float(self._speed.value), duration)
            self._slider.value = round(self._t, 1)  # type: ignore[misc]
            if self._t == duration:
                self._playing = False
        self._button.label = "Pause" if self._playing else "Play"
        if self._t != self._shown:
            self._shown, self.picture = self._t, self._scene.blank()
            for message in self._recording.at(self._t):
                self.picture.take(message)
            self._scene.show(self.picture)
        self._panel.show(self.picture)

    async def _on_slide(self, event: viser.GuiEvent) -> None:
        if event.client:  # and not `advance`
            self._sought.append(self._slider.value)

    def _toggle(self) -> None:
        if self._t >= self._recording.duration:
            self._t = 0.0
        self._playing = not self._playing


def play(path: Path) -> None:
    log = FlightLog(path)
    with TemporaryFile() as spool:
        unpacking = refusing_os_errors(f"{log.path}: cannot be unpacked")
        with progress("Reading the log") as advance, unpacking:
            recording = Playback(log, spool, advance)
        warn_if_cut(log.path, log.complete)
        server = Server()
        with suppress(KeyboardInterrupt):
            player = Player(server, ViewLayout.of(log.mission), recording)
            print(f"Playing at {server.url} until Ctrl-C", flush=True)
            player.run()
        server.stop()
