"""Commands that work something out from a flight, and the one that describes the files."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from missions.cli.options import AsJson, Changes, Lab, Seed, Yes

app = typer.Typer()

Columns = Annotated[Path | None, typer.Option(help="A column map for a CSV file.")]


class FileKind(StrEnum):
    MISSION = "mission"
    LAB = "lab"


@app.command()
def replay(
    file: Annotated[Path, typer.Argument(help="A flight log, or a recorded flight in CSV.")],
    changes: Changes = None,
    out: Annotated[Path | None, typer.Option(help="A new CSV file for both setpoints.")] = None,
    columns: Columns = None,
    body: Annotated[str | None, typer.Option(help="The vehicle in a Vicon export.")] = None,
    load: Annotated[str | None, typer.Option(help="Its load in a Vicon export.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a log through estimators and controllers again, and show where setpoints differ.

    A recorded flight in CSV goes through the estimators alone.
    """
    from missions.cli.commands.replay import replay

    replay(file, changes or [], out, columns, body, load, as_json)


@app.command()
def identify(
    source: Annotated[
        str, typer.Argument(help="A flight log or a CSV file, or else a mission to fly first.")
    ] = "identify",
    out: Annotated[Path | None, typer.Option(help="The airframe file to write.")] = None,
    vehicle: Annotated[str | None, typer.Option(help="Which one, if several fly.")] = None,
    base: Annotated[
        str | None, typer.Option(help="The airframe that gives what is not fitted.")
    ] = None,
    check: Annotated[Path | None, typer.Option(help="Another flight to predict.")] = None,
    columns: Columns = None,
    changes: Changes = None,
    seed: Seed = 0,
    lab: Lab = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Fit delay, lag, thrust gain, drag and cable length, and write an airframe.

    Exit status: 0 written, 1 the flight failed or no value was sure enough, 2 refused.
    """
    from missions.cli.commands.identify import FlightOptions, identify

    options = FlightOptions(changes or [], seed, lab, yes)
    raise typer.Exit(identify(source, options, vehicle, base, columns, check, out, as_json))


@app.command()
def schema(kind: Annotated[FileKind, typer.Argument(case_sensitive=False)]) -> None:
    """Print the JSON Schema of mission or lab files, for an editor."""
    from missions.files.schema import mission_schema
    from missions.lab.settings import lab_schema

    print(json.dumps(lab_schema() if kind == FileKind.LAB else mission_schema(), indent=1))
