"""Lays the report out as one HTML file that loads nothing else."""

import base64
import json
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import yaml

from missions.files.mission import changed_settings
from missions.results.flight_log import FlightLog
from missions.results.markup import as_html, table
from missions.results.report.comparison import Comparison, compare, distances_in_task
from missions.results.report.plots import draw_svg
from missions.results.report.series import MAX_VEHICLES, Series, read_series
from missions.results.wording import flight_facts, verdict

MAX_CHANGES = 50
MAX_VALUE = 200  # characters of a changed setting
MAX_DETAIL = 2000  # and of an event's detail

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff;
       max-width: 1100px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: .2em } img { width: 100% } pre { overflow-x: auto }
.verdict { padding: .5em .8em; border-left: 5px solid #b3261e; background: #fbeceb }
.verdict.good { border-color: #1b7f4b; background: #e8f5ee }
table { border-collapse: collapse; margin-bottom: 1em }
td { overflow-wrap: break-word; max-width: 50em; white-space: pre-wrap }
td:first-child { white-space: nowrap }
td, th { text-align: left; padding: .15em 1.5em .15em 0; border-bottom: 1px solid #e3e6ea }
"""


def render_report(log: FlightLog, progress: Callable[[float], None]) -> str:
    series = read_series(log, progress)
    caption = f"Shading marks the task, and red lines mark faults. Positions are {_source(series)}."
    return _page(
        f"Volary flight: {log.mission.task.kind}, seed {log.seed}",
        _verdict(log, series),
        table(_facts(log).items()),
        _figure(series, None, caption),
        "<h2>Events</h2>",
        _events(series),
        _mission(log, "The mission"),
    )


def render_comparison(log: FlightLog, other: FlightLog, progress: Callable[[float], None]) -> str:
    first = read_series(log, lambda share: progress(share / 3))
    second = read_series(other, lambda share: progress((1 + share) / 3))
    comparison = compare(first, second, other, lambda share: progress((2 + share) / 3))
    ours, theirs = ({"Log": each.path, "Seed": each.seed} | _facts(each) for each in (log, other))
    facts = [(name, ours.get(name, ""), theirs.get(name, "")) for name in ours | theirs]
    caption = (
        "A is drawn thin, and B wide and pale. Shading marks A's task, and red lines mark faults. "
        f"Positions are {_source(first)} in A, and {_source(second)} in B. "
    )
    if first.task_began is None or second.task_began is None:
        caption += "Not both began their task, so times count from each mission's start."
    else:
        caption += f"B is moved by {comparison.shift:+.2f} s, so that the tasks begin together."
    kinds = dict.fromkeys(each.mission.task.kind for each in (log, other))
    return _page(
        f"Volary flights compared: {' and '.join(kinds)}",
        _verdict(log, first, "A: "),
        _verdict(other, second, "B: "),
        table(facts, ("", "A", "B")),
        _distances(first, comparison),
        _figure(first, comparison, caption),
        _changes(log, other),
        "<h2>Events of A</h2>",
        _events(first),
        "<h2>Events of B, on its own clock</h2>",
        _events(second),
        _mission(log, "Mission A"),
        _mission(other, "Mission B"),
    )


def _page(title: str, *parts: str) -> str:
    body = "\n".join(parts)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{as_html(title)}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>{STYLE}</style></head><body>
<h1>{as_html(title)}</h1>
{body}
</body></html>
"""


def _source(series: Series) -> str:
    return "estimates" if series.truth is None else "the simulator's true state"


def _facts(log: FlightLog) -> dict[str, str]:
    return dict(flight_facts(log.summary)) if log.summary else {}


def _verdict(log: FlightLog, series: Series, prefix: str = "") -> str:
    if log.summary:
        outcome = verdict(log.summary)
    else:
        outcome = f"The log ends at {series.t[-1:].sum():.2f} s, before the flight's summary."
    good = " good" if log.summary and log.summary["success"] else ""
    return f'<p class="verdict{good}">{as_html(prefix + outcome)}</p>'


def _figure(series: Series, comparison: Comparison | None, caption: str) -> str:
    if len(series.mission.vehicles) > MAX_VEHICLES:
        caption += f" The first {MAX_VEHICLES} vehicles are drawn."
    if len(series.names) > 1:
        caption += " The disturbance is the mean of the vehicles in the air."
    picture = base64.b64encode(draw_svg(series, comparison)).decode()
    return f"""<img alt="The path from above, and plots of the flight over time"
     src="data:image/svg+xml;base64,{picture}">
<p>{caption}</p>"""


def _events(series: Series) -> str:
    rows = [
        (f"{e.t:.2f}", e.vehicle or "", e.kind, _cut(str(e.detail), MAX_DETAIL))
        for e in series.events
    ]
    more = f"<p>{series.events_left_out} more are in the log.</p>" if series.events_left_out else ""
    return table(rows, ("Time (s)", "Vehicle", "Event", "Detail")) + more


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[:most] + "…"


def _resolved(log: FlightLog) -> dict[str, Any]:
    return log.mission.model_dump(mode="json", exclude_none=True)


def _mission(log: FlightLog, label: str) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(_resolved(log), Dumper=dumper, sort_keys=False, default_flow_style=None)
    return f"""<details><summary>{label}, with every default filled in</summary>
<pre>{as_html(text)}</pre></details>"""


def _distances(first: Series, comparison: Comparison) -> str:
    rows = [
        (names, f"{100 * np.sqrt(np.mean(apart**2)):.1f} cm", f"{100 * apart.max():.1f} cm")
        for names, apart in distances_in_task(first, comparison)
    ]
    heading = ("Distance between the flights in the task", "RMS", "Largest")
    return table(rows, heading) if rows else ""


def _changes(log: FlightLog, other: FlightLog) -> str:
    changes = changed_settings(_resolved(log), _resolved(other))
    rows = [
        (key, *("" if value is None else _cut(json.dumps(value), MAX_VALUE) for value in values))
        for key, *values in islice(changes, MAX_CHANGES)
    ]
    if not rows:
        return "<p>Both flew the same mission.</p>"
    more = f"<p>{left} more differ.</p>" if (left := sum(1 for _ in changes)) else ""
    return "<h2>Settings that differ</h2>" + table(rows, ("", "A", "B")) + more
