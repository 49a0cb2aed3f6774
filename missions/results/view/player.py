"""Plays a recording in the view."""

import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import viser

from missions.common.console import progress
from missions.results.flight_log import FlightLog, warn_if_cut
from missions.results.outputs import refusing_os_errors
from missions.results.view.feed import FRAME_TIME
from missions.results.view.layout import ViewLayout
from missions.results.view.panel import Panel
from missions.results.view.recording import Playback
from missions.results.view.scene import SceneGraph
from missions.results.view.server import Server

SPEEDS = ("0.25", "0.5", "1", "2", "4", "16", "64")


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
