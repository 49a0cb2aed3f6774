"""The `volary` command. Heavy imports wait until a command runs, so that help is instant."""

import os
import sys
from typing import Annotated

from typer import Exit, Option, Typer

from flight.errors import Refusal
from missions.cli import campaign, flights, identify, labs, logs, methods, replay, setup

REFUSED = 2

app = Typer(
    help="A flight stack for quadrotor labs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (  # in the order of the help
    *(flights.fly, flights.missions, campaign.campaign),
    *(setup.setup, setup.check, labs.emulate, labs.agent, setup.import_fleet),
    *(logs.export, logs.report, logs.view, logs.video),
    *(replay.replay, identify.identify, flights.schema),
    *(methods.train, methods.reproduce, methods.trajectory),
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("volary", version("volary"))
        raise Exit


VERSION = Option("--version", callback=_print_version, help="Show the version and exit.")


@app.callback()
def _options(version: Annotated[bool, VERSION] = False) -> None:
    pass


def main() -> None:
    # Our matrices are tiny, and idle BLAS threads would spin on the cores that the tick needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="volary")
    except Refusal as refusal:
        print(f"error: {refusal}", file=sys.stderr)
        sys.exit(REFUSED)
