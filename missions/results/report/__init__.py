"""The self-contained HTML report of a flight."""

from pathlib import Path

from missions.common.console import progress
from missions.results import outputs
from missions.results.flight_log import FlightLog, warn_if_cut

COMPARISON = "comparison.html"


def write_report(path: Path, out: Path | None, compare: Path | None = None) -> Path:
    log, other = FlightLog(path), FlightLog(compare) if compare else None
    with progress("Drawing the report") as advance:
        from missions.results.report.page import render_comparison, render_report

        page = render_comparison(log, other, advance) if other else render_report(log, advance)
    out = out or outputs.free_name(log.path.with_name(COMPARISON if other else outputs.REPORT))
    outputs.write_text(out, page)
    for each in filter(None, (log, other)):
        warn_if_cut(each.path, each.complete)
    return out
