"""Commands that describe a lab, and check it."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from flight.errors import Refusal
from missions.cli.options import AsJson, Changes, Yes

TRACKERS = "vicon, optitrack, qualisys or vrpn"


def setup(
    out: Annotated[Path, Option(help="The lab file to write.")] = Path("lab.yaml"),
    tracker: Annotated[str | None, Option(help=f"{TRACKERS}.")] = None,
    host: Annotated[str | None, Option(help="The tracker's server.")] = None,
    link: Annotated[list[str] | None, Option(help="A vehicle's link, once for each.")] = None,
) -> None:
    """Write a lab file by lifting and tilting each vehicle. It asks for what is not given.

    It contacts only the addresses that you give, and never arms.
    """
    from missions.flying.compilation import compile_for
    from missions.lab.setup import set_up

    compile_for(lab=True)
    set_up(out, tracker, host, link or [])


def check(
    lab: Annotated[Path, Option(help="The lab file.")],
    mission: Annotated[str | None, Argument(help="Check for this mission.")] = None,
    changes: Changes = None,
    as_json: AsJson = False,
    write_params: Annotated[
        Path | None, Option(help="A file for QGroundControl, with what to change in PX4.")
    ] = None,
    hop: Annotated[bool, Option("--hop", help="Then fly the launch test, 12 cm high.")] = False,
    yes: Yes = False,
) -> None:
    """Check a lab; only --hop arms. Exit status: 0 fit to fly, 1 the hop failed, 2 unfit."""
    from missions.flying.compilation import compile_for
    from missions.flying.script.files import mission_of
    from missions.lab.preflight import checked_lab
    from missions.lab.px4_files import Px4Changes

    if changes and not mission:
        raise Refusal("--set changes a mission, so name one")
    loaded = mission_of(mission, changes or []) if mission else None
    compile_for(lab=True)
    with Px4Changes(write_params) as px4_changes:
        if hop:
            from missions.cli.commands.hop import fly_hop

            raise Exit(fly_hop(lab, loaded, px4_changes, yes, as_json))
        with checked_lab(lab, loaded, sys.stdout, as_json, px4_changes=px4_changes):
            pass


def import_fleet(
    file: Annotated[Path, Argument(help="A Crazyswarm or Crazyswarm2 fleet file.")],
    types: Annotated[Path | None, Option(help="Crazyswarm's crazyflieTypes.yaml.")] = None,
    tracker: Annotated[str, Option(help=f"{TRACKERS}; or lighthouse, loco or flow.")] = "vicon",
    host: Annotated[str, Option(help="The tracker's server.")] = "127.0.0.1",
) -> None:
    """Print a lab file for a Crazyswarm fleet. Nothing is contacted."""
    from missions.lab.fleet_files import import_fleet

    print(import_fleet(file, types, tracker.lower(), host), end="")
