"""Commands that set up a lab."""

from pathlib import Path
from typing import Annotated

import typer

from missions.cli.options import AsJson, Changes, MissionName, RunFolder, Seed, Yes

app = typer.Typer()


@app.command()
def check(
    lab: Annotated[Path, typer.Option(help="The lab file.")],
    mission: Annotated[str | None, typer.Argument(help="Check for this mission.")] = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Check a lab without arming anything. Exit status: 0 fit to fly, 2 not."""
    from missions.cli.commands.check import check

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
    from missions.cli.commands.emulate import emulate

    raise typer.Exit(emulate(mission, changes or [], seed, write_lab, tracker))


@app.command()
def agent(
    mission: MissionName,
    vehicles: Annotated[str, typer.Option(metavar="A,B,C", help="Those that this agent flies.")],
    lab: Annotated[Path, typer.Option(help="The lab file, with every agent's vehicles.")],
    listen: Annotated[
        list[str] | None, typer.Option(metavar="HOST:PORT", help="Where other agents reach it.")
    ] = None,
    connect: Annotated[
        list[str] | None, typer.Option(metavar="HOST:PORT", help="Where another agent listens.")
    ] = None,
    tls: Annotated[
        Path | None, typer.Option(help="A folder with ca.pem, cert.pem and key.pem.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Leave loopback with no TLS.")
    ] = False,
    wait: Annotated[int, typer.Option(min=1, help="Seconds to wait for the others.")] = 120,
    seed: Annotated[int, typer.Option(min=0, help="The same for every agent.")] = 0,
    out: RunFolder = None,
    as_json: AsJson = False,
    changes: Changes = None,
    yes: Yes = False,
    view: Annotated[bool, typer.Option("--view", help="Show it in a browser.")] = False,
) -> None:
    """Fly some of a mission's vehicles in a lab, while other agents fly the rest.

    Exit status, for its own vehicles: 0 succeeded, 1 flew and failed or was aborted,
    2 refused before take-off.
    """
    from drivers.bus.network import Network
    from missions.cli.commands.agent import agent
    from missions.flying.launch import Options

    network = Network(listen or [], connect or [], tls, insecure)
    options = Options(changes or [], seed, out, lab=lab, confirmed=yes, view=view)
    names = [name.strip() for name in vehicles.split(",")]
    raise typer.Exit(agent(mission, names, network, wait, options, as_json))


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
