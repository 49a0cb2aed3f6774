"""volary export, volary report and volary view"""

import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryFile

from flight.errors import Refusal
from missions import outputs
from missions.export import export_csv
from missions.flight_log import FlightLog
from missions.terminal import progress, warn

COMPARISON = "comparison.html"


def warn_if_cut(path: Path, complete: bool) -> None:
    if not complete:
        warn(f"{path} is cut short or damaged; read as far as it goes")


def export(path: Path, truth: bool) -> None:
    log = FlightLog(path)
    quiet = nullcontext(lambda share: None)  # a bar would garble rows on the same terminal
    with quiet if sys.stdout.isatty() else progress("Exporting") as advance:
        export_csv(log, sys.stdout, truth, advance)
    warn_if_cut(log.path, log.complete)


def write_report(path: Path, out: Path | None, compare: Path | None = None) -> Path:
    log, other = FlightLog(path), FlightLog(compare) if compare else None
    with progress("Drawing the report") as advance:
        from missions.report.page import render_comparison, render_report

        page = render_comparison(log, other, advance) if other else render_report(log, advance)
    out = out or outputs.free_name(log.path.with_name(COMPARISON if other else outputs.REPORT))
    outputs.write_text(out, page)
    for each in filter(None, (log, other)):
        warn_if_cut(each.path, each.complete)
    return out


def view(path: Path) -> None:
    from missions.view import require_viser

    require_viser()
    from missions.view.layout import Layout
    from missions.view.player import Player
    from missions.view.recording import Recording
    from missions.view.server import Server

    log = FlightLog(path)
    with TemporaryFile() as spool:
        with progress("Reading the log") as advance:
            try:
                recording = Recording(log, spool, advance)
            except OSError as error:
                raise Refusal(f"{log.path}: cannot be unpacked: {error.strerror}") from error
        warn_if_cut(log.path, log.complete)
        server = Server()
        with suppress(KeyboardInterrupt):
            player = Player(server, Layout.of(log.mission), recording)
            print(f"Playing at {server.url} until Ctrl-C", flush=True)
            player.run()
        server.stop()
