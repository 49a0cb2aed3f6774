"""Commands of the papers' methods."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from flight.errors import Refusal
from missions.cli.options import AsJson, Changes, MissionName, Seed

PAPERS = ("pearl", "rrtqx", "masac", "cooperative")

app = typer.Typer()


@app.command()
def train(
    subject: Annotated[str, typer.Argument(help="A PEARL mission, masac or rationality.")],
    out: Annotated[Path | None, typer.Option(help="The policy file to write.")] = None,
    vehicle: Annotated[str | None, typer.Option(help="Train for this one alone.")] = None,
    seed: Seed = 0,
    changes: Changes = None,
) -> None:
    """Learn a policy or a classifier, and save it."""
    from missions.studies.training import Request

    method = subject.lower() if subject.lower() in ("masac", "rationality") else "pearl"
    request = Request(subject, changes or [], seed, out, vehicle)
    import_module(f"missions.studies.training.{method}").run(request)


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(help=", ".join(PAPERS) + ".")],
    quick: Annotated[bool, typer.Option("--quick", help="Few trials, for a first look.")] = False,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="The folder for tables and plots.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a paper's own experiments, and print our figures beside its."""
    from missions.studies.reproduce import Reproduction

    if paper.lower() not in PAPERS:
        raise Refusal(f"{paper}: no such paper; use {', '.join(PAPERS)}")
    with Reproduction(paper.lower(), quick, seed, out, as_json) as run:
        import_module(f"missions.studies.reproduce.{paper.lower()}").reproduce(run)


@app.command()
def trajectory(
    mission: MissionName,
    vehicle: Annotated[str | None, typer.Option(help="Whose, if there are several.")] = None,
    out: Annotated[Path | None, typer.Option(help="The CSV file to write.")] = None,
    changes: Changes = None,
) -> None:
    """Write a mission's planned trajectory as a Crazyswarm polynomial CSV."""
    from missions.cli.commands.trajectory import write_trajectory

    write_trajectory(mission, changes or [], vehicle, out)
