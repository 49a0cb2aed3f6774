"""volary export, report and replay"""

import json
import sys
from contextlib import nullcontext
from pathlib import Path

from missions import outputs
from missions.export import export_csv
from missions.flight_log import FlightLog
from missions.terminal import print_facts, progress
from missions.wording import replay_facts


def _warn_if_cut(path: Path, complete: bool) -> None:
    if not complete:
        print(f"warning: {path} is cut short or damaged; read as far as it goes", file=sys.stderr)


def export(path: Path, truth: bool) -> None:
    log = FlightLog(path)
    quiet = nullcontext(lambda share: None)  # a bar would garble rows on the same terminal
    with quiet if sys.stdout.isatty() else progress("Exporting") as advance:
        export_csv(log, sys.stdout, truth, advance)
    _warn_if_cut(log.path, log.complete)


def write_report(path: Path, out: Path | None) -> Path:
    log = FlightLog(path)
    with progress("Drawing the report") as advance:
        from missions.report.page import render_report

        page = render_report(log, advance)
    out = out or outputs.free_name(log.path.with_name(outputs.REPORT))
    outputs.write_text(out, page)
    _warn_if_cut(log.path, log.complete)
    return out


def replay(path: Path, columns: Path | None, as_json: bool) -> None:
    from missions.replay import replay as run_estimators

    with progress("Replaying") as advance:
        result = run_estimators(path, columns, advance)
    _warn_if_cut(path, result.get("complete", True))
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        print_facts(replay_facts(result))
