"""The `volary` command. Heavy imports wait until a command runs, so that help is instant."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from flight.errors import Refusal

REFUSED = 2
PAPERS = ("pearl", "rrtqx", "masac", "cooperative")

app = typer.Typer(
    help="A flight stack for quadrotor labs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

MissionName = Annotated[str, typer.Argument(help="A built-in mission or a YAML file.")]
Log = Annotated[Path, typer.Argument(help="A flight log, or the folder of a run.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change the mission, as in task.timeout=20."),
]


@app.command()
def fly(
    mission: MissionName,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="The folder for this run's files.")] = None,
    as_json: AsJson = False,
    changes: Changes = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep to the wall clock.")] = False,
    lab: Annotated[Path | None, typer.Option(help="Fly the vehicles of this lab file.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Arm without asking first.")] = False,
) -> None:
    """Fly a mission in the simulator, or with --lab in a lab.

    Exit status: 0 succeeded, 1 flew and failed or was aborted, 2 refused before arming.
    """
    from missions.commands import fly

    raise typer.Exit(fly.fly(mission, changes or [], seed, out, realtime, as_json, lab, yes))


@app.command()
def check(
    lab: Annotated[Path, typer.Option(help="The lab file.")],
    mission: Annotated[str | None, typer.Argument(help="Check for this mission.")] = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Check a lab without arming anything. Exit status: 0 fit to fly, 2 not."""
    from missions.commands.lab import check

    check(lab, mission, changes or [], as_json)


@app.command()
def emulate(
    mission: MissionName,
    write_lab: Annotated[Path, typer.Option(help="The lab file to write once it is ready.")],
    seed: Seed = 0,
    changes: Changes = None,
    tracker: Annotated[bool, typer.Option(help="Without one, vehicles locate themselves.")] = True,
) -> None:
    """Serve a mission's vehicles and tracker on loopback, until Ctrl-C.

    Exit status: 1 if there was a collision, an arena exit or a hard landing.
    """
    from missions.commands.emulate import emulate

    raise typer.Exit(emulate(mission, changes or [], seed, write_lab, tracker))


@app.command("import-fleet")
def import_fleet(
    file: Annotated[Path, typer.Argument(help="A Crazyswarm or Crazyswarm2 fleet file.")],
    types: Annotated[Path | None, typer.Option(help="Crazyswarm's crazyflieTypes.yaml.")] = None,
    tracker: Annotated[str, typer.Option(help="vicon, optitrack, qualisys or vrpn.")] = "vicon",
    host: Annotated[str, typer.Option(help="The tracker's server.")] = "127.0.0.1",
) -> None:
    """Print a lab file for a Crazyswarm fleet. Nothing is contacted."""
    from missions.lab.fleet_files import import_fleet

    print(import_fleet(file, types, tracker.lower(), host), end="")


@app.command()
def missions(name: Annotated[str | None, typer.Argument(help="The one to print.")] = None) -> None:
    """List the built-in missions, or print one as a file to edit."""
    from missions.catalogue import built_in_missions, headline

    known = built_in_missions()
    if name is None:
        for each, path in known.items():
            print(f"{each:<17} {headline(path)}")
    elif name.lower() in known:
        print(known[name.lower()].read_text(encoding="utf-8"), end="")
    else:
        raise Refusal(f"{name}: no such built-in mission; use {', '.join(known)}")


@app.command()
def export(
    log: Log,
    truth: Annotated[bool, typer.Option("--truth", help="The simulator's true state.")] = False,
) -> None:
    """Print a flight log as CSV."""
    from missions.commands import logs

    logs.export(log, truth)


@app.command()
def report(
    log: Log, out: Annotated[Path | None, typer.Option(help="The HTML file to write.")] = None
) -> None:
    """Draw the report of a flight log."""
    from missions.commands import logs

    print(logs.write_report(log, out))


@app.command()
def replay(
    file: Annotated[Path, typer.Argument(help="A flight log, or a recorded flight in CSV.")],
    columns: Annotated[Path | None, typer.Option(help="A column map for the CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a flight through the estimators again."""
    from missions.commands import logs

    logs.replay(file, columns, as_json)


@app.command()
def train(
    subject: Annotated[str, typer.Argument(help="A PEARL mission, masac or rationality.")],
    out: Annotated[Path | None, typer.Option(help="The policy file to write.")] = None,
    vehicle: Annotated[str | None, typer.Option(help="Train for this one alone.")] = None,
    seed: Seed = 0,
    changes: Changes = None,
) -> None:
    """Learn a policy or a classifier, and save it."""
    from missions.training import Request

    method = subject.lower() if subject.lower() in ("masac", "rationality") else "pearl"
    request = Request(subject, changes or [], seed, out, vehicle)
    import_module(f"missions.training.{method}").train(request)


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(help=", ".join(PAPERS) + ".")],
    quick: Annotated[bool, typer.Option("--quick", help="Few trials, for a first look.")] = False,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="The folder for tables and plots.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a paper's own experiments, and print our figures beside its."""
    from missions.reproduce import Reproduction

    if paper.lower() not in PAPERS:
        raise Refusal(f"{paper}: no such paper; use {', '.join(PAPERS)}")
    with Reproduction(paper.lower(), quick, seed, out, as_json) as run:
        import_module(f"missions.reproduce.{paper.lower()}").reproduce(run)


@app.command()
def trajectory(
    mission: MissionName,
    vehicle: Annotated[str | None, typer.Option(help="Whose, if there are several.")] = None,
    out: Annotated[Path | None, typer.Option(help="The CSV file to write.")] = None,
    changes: Changes = None,
) -> None:
    """Write a mission's planned trajectory as a Crazyswarm polynomial CSV."""
    from missions.commands.trajectory import write_trajectory

    write_trajectory(mission, changes or [], vehicle, out)


@app.command()
def campaign(
    mission: MissionName,
    seeds: Annotated[int, typer.Option(min=1, help="Flights for each combination.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values to fly in turn.")
    ] = None,
    random_faults: Annotated[
        bool, typer.Option("--random-faults", help="Add a random fault to each flight.")
    ] = False,
    changes: Changes = None,
    out: Annotated[Path | None, typer.Option(help="The campaign's folder.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=1024, help="Default: all cores.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fly a mission many times, and report rates.

    The same command resumes an interrupted campaign. Exit status: 0 if every flight succeeded
    (with --random-faults, if every controllable one was safe), 1 if not, 2 if refused.
    """
    from missions.campaign.plan import Plan
    from missions.commands import campaign

    plan = Plan(mission, changes or [], sweep or [], range(seed, seed + seeds), random_faults)
    raise typer.Exit(campaign.campaign(plan, mission, out, jobs, as_json))


def main() -> None:
    # Our matrices are tiny, and idle BLAS threads would spin on the cores that the tick needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="volary")
    except Refusal as refusal:
        print(f"error: {refusal}", file=sys.stderr)
        sys.exit(REFUSED)
