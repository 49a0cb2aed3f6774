"""Commands that show a flight log."""

from pathlib import Path
from typing import Annotated

import typer

from missions.cli.options import Log

app = typer.Typer()


@app.command()
def export(
    log: Log,
    truth: Annotated[bool, typer.Option("--truth", help="The simulator's true state.")] = False,
) -> None:
    """Print a flight log as CSV."""
    from missions.cli.commands import logs

    logs.export(log, truth)


@app.command()
def report(
    log: Log,
    out: Annotated[Path | None, typer.Option(help="The HTML file to write.")] = None,
    compare: Annotated[
        Path | None, typer.Option(metavar="OTHER", help="A second log or run to overlay.")
    ] = None,
) -> None:
    """Draw the report of a flight log, or of two together."""
    from missions.results.report import write_report

    print(write_report(log, out, compare))


@app.command()
def view(log: Log) -> None:
    """Play a flight log in a browser, until Ctrl-C."""
    from missions.cli.commands import logs

    logs.view(log)
