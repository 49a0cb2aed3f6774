"""The arguments that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

MissionName = Annotated[str, Argument(help="A built-in mission or a YAML file.")]
Log = Annotated[Path, Argument(help="A flight log, or the folder of a run.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
AsJson = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change the mission, as in task.timeout=20."),
]
RunFolder = Annotated[Path | None, Option(help="The folder for this run's files.")]
Columns = Annotated[Path | None, Option(help="A column map for a CSV file.")]
Lab = Annotated[Path | None, Option(help="Fly the vehicles of this lab file.")]
Yes = Annotated[bool, Option("--yes", help="Arm without asking first.")]
