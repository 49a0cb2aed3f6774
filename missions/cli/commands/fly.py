"""volary fly"""

import json
import sys
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, redirect_stdout
from pathlib import Path

from flight.errors import Refusal
from flight.protocols import Observer
from missions.cli.status_table import StatusTable
from missions.common.console import print_facts
from missions.files.catalogue import is_script
from missions.files.loading import load_mission
from missions.files.mission import Mission
from missions.flying.launch import (
    Options,
    ask_to_arm,
    prepared,
    run_folder,
    save_results,
    why_unarmed,
)
from missions.flying.runner import Flight
from missions.flying.scoring import Summary
from missions.results import outputs
from missions.results.wording import flight_facts, verdict


def fly(name: str, options: Options, as_json: bool) -> int:
    options.check()
    if is_script(name):
        return _fly_script(Path(name), options, as_json)
    mission = load_mission(name, options.changes)
    return fly_and_save(name, mission, options, prepared(name, mission, options), as_json)


def fly_and_save(
    name: str,
    mission: Mission,
    options: Options,
    preparing: AbstractContextManager[tuple[Flight, list[Observer]]],
    as_json: bool,
    amend: Callable[[Summary], None] = lambda summary: None,
) -> int:
    """Ask, fly, save and print. Returns the exit status."""
    with ExitStack() as listening:
        with preparing as (flight, observers):
            ask_to_arm(mission, options)
            folder = run_folder(name, options.out)
            listening.enter_context(flight.operator.listening())
            status = StatusTable(mission.names)
            with status.shown():
                summary = flight.run(folder / outputs.LOG, [status, *observers])
            amend(summary)
        # Still listening: a late Ctrl-C, meant for the motors, must not cost the results.
        save_results(folder, summary)
    return conclude(name, summary, folder, bool(flight.operator.faults), as_json)


def conclude(name: str, summary: Summary, folder: Path, aborted: bool, as_json: bool) -> int:
    """Print the results, and return the exit status."""
    if as_json:
        print(json.dumps(summary, indent=2))
    if not summary["armed"] and not aborted:
        raise Refusal(f"{name}: {why_unarmed(summary)}")
    if not as_json:
        _print_results(summary, folder)
    return 0 if summary["success"] else 1


def _fly_script(path: Path, options: Options, as_json: bool) -> int:
    from missions.flying.script.files import place_of, run_script, trace_of
    from missions.flying.script.session import FlightError

    with redirect_stdout(sys.stderr) if as_json else nullcontext():
        session, error = run_script(path, options)
    summary = session.summary if session else None
    if summary and as_json:
        print(json.dumps(summary, indent=2))
    if error and not isinstance(error, Refusal | FlightError | KeyboardInterrupt | SystemExit):
        traceback.print_exception(type(error), error, trace_of(error, path))
    elif isinstance(error, FlightError) and error.__cause__:  # in the user's controller
        traceback.print_exception(error.__cause__)
    cause = ""
    if error:
        words = str(error) if isinstance(error, Refusal | FlightError) else repr(error)
        if isinstance(error, FlightError) and summary and not summary["armed"]:
            words = why_unarmed(summary)
        cause = f"{place_of(error, path)}: {words}"
    if not (session and session.folder and summary):
        raise Refusal(cause or f"{path}: the script never calls volary.fly()")
    if cause and not (summary["armed"] or session.interrupted):
        raise Refusal(cause)
    if cause:
        print(f"error: {cause}", file=sys.stderr)
    if not as_json:
        _print_results(summary, session.folder)
    return 0 if summary["success"] and not error else 1


def _print_results(summary: Summary, folder: Path) -> None:
    print(verdict(summary))
    print_facts([*flight_facts(summary), ("Report", str(folder / outputs.REPORT))])
