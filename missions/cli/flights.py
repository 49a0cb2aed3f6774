"""Commands that fly a mission, and that help to write one."""

import json
from enum import StrEnum
from typing import Annotated

from typer import Argument, Exit, Option

from flight.errors import Refusal
from missions.cli.options import AsJson, Changes, Lab, RunFolder, Yes
from missions.files.catalogue import built_in_missions


class FileKind(StrEnum):
    MISSION = "mission"
    LAB = "lab"


def fly(
    mission: Annotated[str, Argument(help="A built-in mission, a YAML file or a Python script.")],
    seed: Annotated[
        int | None, Option(min=0, help="The same seed gives the same result. Default: 0.")
    ] = None,
    out: RunFolder = None,
    as_json: AsJson = False,
    changes: Changes = None,
    realtime: Annotated[bool, Option("--realtime", help="Keep to the wall clock.")] = False,
    lab: Lab = None,
    yes: Yes = False,
    view: Annotated[
        bool, Option("--view", help="Show it in a browser, on the wall clock.")
    ] = False,
) -> None:
    """Fly a mission in the simulator, or with --lab in a lab.

    Exit status: 0 succeeded, 1 flew and failed or was aborted, 2 refused before arming.
    """
    from missions.cli.commands.fly import fly
    from missions.flying.launch import Options

    raise Exit(fly(mission, Options(changes or [], seed, out, realtime, lab, yes, view), as_json))


def missions(name: Annotated[str | None, Argument(help="The one to print.")] = None) -> None:
    """List the built-in missions, or print one as a file to edit."""
    known = built_in_missions()
    if name is None:
        for each, path in known.items():
            headline = path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
            print(f"{each:<17} {headline}")
    elif name.lower() in known:
        print(known[name.lower()].read_text(encoding="utf-8"), end="")
    else:
        raise Refusal(f"{name}: no such built-in mission; use {', '.join(known)}")


def schema(kind: Annotated[FileKind, Argument(case_sensitive=False)]) -> None:
    """Print the JSON Schema of mission or lab files, for an editor."""
    from missions.files.schema import mission_schema
    from missions.lab.settings import lab_schema

    print(json.dumps(lab_schema() if kind == FileKind.LAB else mission_schema(), indent=1))
