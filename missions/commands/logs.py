"""volary export and volary report"""

import sys
from contextlib import nullcontext
from pathlib import Path

from missions import outputs
from missions.export import export_csv
from missions.flight_log import FlightLog
from missions.terminal import progress


def warn_if_cut(path: Path, complete: bool) -> None:
    if not complete:
        print(f"warning: {path} is cut short or damaged; read as far as it goes", file=sys.stderr)


def export(path: Path, truth: bool) -> None:
    log = FlightLog(path)
    quiet = nullcontext(lambda share: None)  # a bar would garble rows on the same terminal
    with quiet if sys.stdout.isatty() else progress("Exporting") as advance:
        export_csv(log, sys.stdout, truth, advance)
    warn_if_cut(log.path, log.complete)


def write_report(path: Path, out: Path | None) -> Path:
    log = FlightLog(path)
    with progress("Drawing the report") as advance:
        from missions.report.page import render_report

        page = render_report(log, advance)
    out = out or outputs.free_name(log.path.with_name(outputs.REPORT))
    outputs.write_text(out, page)
    warn_if_cut(log.path, log.complete)
    return out
