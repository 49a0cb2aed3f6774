"""Commands that show a flight log."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Option

from missions.cli.options import Log


def export(
    log: Log,
    truth: Annotated[bool, Option("--truth", help="The simulator's true state.")] = False,
) -> None:
    """Print a flight log as CSV."""
    from missions.common.console import progress
    from missions.results.export import export_csv
    from missions.results.flight_log import FlightLog, warn_if_cut

    flight = FlightLog(log)
    quiet = nullcontext(lambda share: None)  # a bar would garble rows on the same terminal
    with quiet if sys.stdout.isatty() else progress("Exporting") as advance:
        export_csv(flight, sys.stdout, truth, advance)
    warn_if_cut(flight.path, flight.complete)


def report(
    log: Log,
    out: Annotated[Path | None, Option(help="The HTML file to write.")] = None,
    compare: Annotated[
        Path | None, Option(metavar="OTHER", help="A second log or run to overlay.")
    ] = None,
) -> None:
    """Draw the report of a flight log, or of two together."""
    from missions.results.report import write_report

    print(write_report(log, out, compare))


def view(log: Log) -> None:
    """Play a flight log in a browser, until Ctrl-C."""
    from missions.results.view import require_viser

    require_viser()
    from missions.results.view.player import play

    play(log)


def video(
    log: Log, out: Annotated[Path | None, Option(help="The GIF file to write.")] = None
) -> None:
    """Draw a flight log as an animated GIF."""
    from missions.common.console import progress
    from missions.results.video import write_video

    with progress("Drawing") as advance:
        written = write_video(log, out, advance)
    print(written)
