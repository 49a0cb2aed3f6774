"""Commands that work something out from a flight."""

from pathlib import Path
from typing import Annotated

import typer

from missions.cli.options import AsJson

app = typer.Typer()


@app.command()
def replay(
    file: Annotated[Path, typer.Argument(help="A flight log, or a recorded flight in CSV.")],
    columns: Annotated[Path | None, typer.Option(help="A column map for the CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a flight through the estimators again."""
    from missions.commands.replay import replay

    replay(file, columns, as_json)
