"""volary fly"""

import json
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from flight.errors import Refusal
from missions import outputs
from missions.commands.logs import write_report
from missions.loading import load_mission
from missions.runner import Flight
from missions.scoring import Summary
from missions.terminal import StatusTable, print_facts, progress
from missions.venues import real
from missions.wording import flight_facts, verdict


def fly(
    name: str,
    changes: Sequence[str],
    seed: int,
    out: Path | None,
    real_time: bool,
    as_json: bool,
    lab: Path | None,
    confirmed: bool,
) -> int:
    if out:
        outputs.check_run_folder(out)
    mission = load_mission(name, changes)
    with ExitStack() as listening:
        with ExitStack() as connection:
            venue = None
            if lab:
                from missions.commands.lab import checked_lab, confirm

                venue = real(
                    mission, connection.enter_context(checked_lab(lab, mission, sys.stderr))
                )
            with progress("Preparing (the first run compiles for about half a minute)"):
                try:
                    flight = Flight(mission, seed, real_time, venue=venue)
                except Refusal as refusal:
                    raise Refusal(f"{name}: {refusal}") from None
                flight.rehearse()
            if lab and not confirmed:
                confirm(mission)
            stamp = time.strftime("%Y%m%d-%H%M%S")
            folder = out or outputs.new_folder(Path("runs") / f"{Path(name).stem}-{stamp}")
            listening.enter_context(flight.operator.listening())
            status = StatusTable(mission.names)
            with status.shown():
                summary = flight.run(folder / outputs.LOG, [status])
        # Still listening: a late Ctrl-C, meant for the motors, must not cost the results.
        _save_results(folder, summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    if not summary["armed"] and not flight.operator.faults:
        said = [event["detail"] for event in summary["events"] if event["kind"] == "driver"]
        raise Refusal(
            f"{name}: {summary['reason']}" + (f" (last heard: {said[-1]})" if said else "")
        )
    if not as_json:
        print(verdict(summary))
        print_facts([*flight_facts(summary), ("Report", str(folder / outputs.REPORT))])
    return 0 if summary["success"] else 1


def _save_results(folder: Path, summary: Summary) -> None:
    """The flight has happened, so a full disk is a warning and no refusal."""
    try:
        outputs.write_text(folder / outputs.SUMMARY, json.dumps(summary, indent=2) + "\n")
        write_report(folder / outputs.LOG, folder / outputs.REPORT)
    except Refusal as trouble:
        print(f"warning: {trouble}", file=sys.stderr)
