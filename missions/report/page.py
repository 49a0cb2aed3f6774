"""Lays the report out as one HTML file that loads nothing else."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape

import yaml

from missions.flight_log import FlightLog
from missions.report.plots import draw
from missions.report.series import MAX_VEHICLES, read_series
from missions.wording import flight_facts, verdict

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff;
       max-width: 1100px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: .2em } img { width: 100% } pre { overflow-x: auto }
.verdict { padding: .5em .8em; border-left: 5px solid #b3261e; background: #fbeceb }
.verdict.good { border-color: #1b7f4b; background: #e8f5ee }
table { border-collapse: collapse; margin-bottom: 1em }
td, th { text-align: left; padding: .15em 1.5em .15em 0; border-bottom: 1px solid #e3e6ea }
"""


def _table(rows: Iterable[Iterable[object]], heading: Iterable[str] = ()) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in heading)]
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines if line) + "</table>"


def render_report(log: FlightLog, progress: Callable[[float], None]) -> str:
    mission, series = log.mission, read_series(log, progress)
    picture = io.BytesIO()
    draw(mission, series).savefig(picture, format="svg", metadata={"Date": None})
    title = escape(f"Volary flight: {mission.task.kind}, seed {log.seed}")
    if log.summary:
        outcome, facts = verdict(log.summary), flight_facts(log.summary)
    else:
        outcome = f"The log ends at {series.t[-1:].sum():.2f} s, before the flight's summary."
        facts = []
    good = " good" if log.summary and log.summary["success"] else ""
    caption = "Shading marks the task, and red lines mark faults. Positions are "
    caption += "estimates." if series.truth is None else "the simulator's true state."
    if len(mission.vehicles) > MAX_VEHICLES:
        caption += f" The first {MAX_VEHICLES} vehicles are drawn."
    events = [(f"{e.t:.2f}", e.vehicle or "", e.kind, e.detail) for e in series.events]
    more = f"<p>{series.events_left_out} more are in the log.</p>" if series.events_left_out else ""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    resolved = mission.model_dump(mode="json", exclude_none=True)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>{STYLE}</style></head><body>
<h1>{title}</h1>
<p class="verdict{good}">{escape(outcome)}</p>
{_table(facts)}
<img alt="Path, height, error from the goal, swing, estimated disturbance and tick time"
     src="data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}">
<p>{caption}</p>
<h2>Events</h2>
{_table(events, ("Time (s)", "Vehicle", "Event", "Detail"))}{more}
<details><summary>The mission, with every default filled in</summary>
<pre>{escape(yaml.dump(resolved, Dumper=dumper, sort_keys=False, default_flow_style=None))}</pre>
</details></body></html>
"""
