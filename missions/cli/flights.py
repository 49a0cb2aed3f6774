"""Commands that fly missions."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from flight.errors import Refusal
from missions.cli.options import AsJson, Changes, Lab, MissionName, RunFolder, Yes

app = typer.Typer()


@app.command()
def fly(
    mission: Annotated[
        str, typer.Argument(help="A built-in mission, a YAML file or a Python script.")
    ],
    seed: Annotated[
        int | None, typer.Option(min=0, help="The same seed gives the same result. Default: 0.")
    ] = None,
    out: RunFolder = None,
    as_json: AsJson = False,
    changes: Changes = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep to the wall clock.")] = False,
    lab: Lab = None,
    yes: Yes = False,
    view: Annotated[
        bool, typer.Option("--view", help="Show it in a browser, on the wall clock.")
    ] = False,
) -> None:
    """Fly a mission in the simulator, or with --lab in a lab.

    Exit status: 0 succeeded, 1 flew and failed or was aborted, 2 refused before arming.
    """
    from missions.cli.commands import fly

    raise typer.Exit(fly.fly(mission, changes or [], seed, out, realtime, as_json, lab, yes, view))


@app.command()
def missions(name: Annotated[str | None, typer.Argument(help="The one to print.")] = None) -> None:
    """List the built-in missions, or print one as a file to edit."""
    from missions.files.catalogue import built_in_missions, headline

    known = built_in_missions()
    if name is None:
        for each, path in known.items():
            print(f"{each:<17} {headline(path)}")
    elif name.lower() in known:
        print(known[name.lower()].read_text(encoding="utf-8"), end="")
    else:
        raise Refusal(f"{name}: no such built-in mission; use {', '.join(known)}")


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
    jobs: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Flights at once. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Let the cluster leave loopback without TLS.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Fly a mission many times, and report rates.

    The same command resumes an interrupted campaign. Exit status: 0 if every flight succeeded
    (with --random-faults, if every controllable one was safe), 1 if not, 2 if refused.
    """
    from missions.cli.commands import campaign
    from missions.studies.campaign.plan import CampaignPlan

    plan = CampaignPlan(
        mission, changes or [], sweep or [], range(seed, seed + seeds), random_faults
    )
    machines = campaign.Machines(jobs, scheduler, insecure)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    raise typer.Exit(campaign.campaign(plan, mission, out, machines, as_json))
