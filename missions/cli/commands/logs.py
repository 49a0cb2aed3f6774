"""volary export, volary report and volary view"""

import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryFile

from flight.errors import Refusal
from missions.common.console import progress
from missions.results.export import export_csv
from missions.results.flight_log import FlightLog, warn_if_cut


def export(path: Path, truth: bool) -> None:
    log = FlightLog(path)
    quiet = nullcontext(lambda share: None)  # a bar would garble rows on the same terminal
    with quiet if sys.stdout.isatty() else progress("Exporting") as advance:
        export_csv(log, sys.stdout, truth, advance)
    warn_if_cut(log.path, log.complete)


def view(path: Path) -> None:
    from missions.results.view import require_viser

    require_viser()
    from missions.results.view.layout import ViewLayout
    from missions.results.view.player import Player
    from missions.results.view.recording import Playback
    from missions.results.view.server import Server

    log = FlightLog(path)
    with TemporaryFile() as spool:
        with progress("Reading the log") as advance:
            try:
                recording = Playback(log, spool, advance)
            except OSError as error:
                raise Refusal(f"{log.path}: cannot be unpacked: {error.strerror}") from error
        warn_if_cut(log.path, log.complete)
        server = Server()
        with suppress(KeyboardInterrupt):
            player = Player(server, ViewLayout.of(log.mission), recording)
            print(f"Playing at {server.url} until Ctrl-C", flush=True)
            player.run()
        server.stop()
