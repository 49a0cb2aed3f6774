"""The flight in words: each vehicle's phase, battery and faults, and the latest events."""

import math
import time
from typing import Any

import numpy as np
import viser

from flight.records import Phase, Response, Row, faults_in
from missions.results.markup import as_html, table
from missions.results.view.feed import Picture
from missions.results.view.layout import ViewLayout
from missions.results.view.scene import colour_of

REFRESH = 0.2  # s
MAX_ROWS = 25
STYLE = """<style>
.volary { padding: 0 .8em .6em; font-size: 13px; overflow-wrap: anywhere }
.volary table { width: 100%; border-collapse: collapse; margin-bottom: .8em }
.volary td, .volary th { text-align: left; padding: .15em .5em .15em 0; vertical-align: top;
                         border-bottom: 1px solid #e3e6ea }
.volary th, .volary td:first-child { white-space: nowrap }
.volary .warning { background: #fff3cd } .volary .alarm { background: #f8d0cd }
</style>"""


def _level(vehicle: Row) -> str:
    if vehicle["response"] >= Response.LAND:
        return "alarm"
    return "warning" if vehicle["response"] or vehicle["faults"] else "calm"


def _faults(vehicle: Row) -> str:
    names = [fault.name for fault in faults_in(int(vehicle["faults"]))]
    return ", ".join(names).lower().replace("_", " ")


def _worst_first(picture: Picture) -> list[int]:
    vehicles = picture.vehicles
    return np.lexsort((vehicles["faults"] == 0, -vehicles["response"].astype(int))).tolist()


def headline(layout: ViewLayout, picture: Picture) -> tuple[str, str]:
    """One line on the whole flight, and how grave it is."""
    if picture.t is None:
        return "Waiting for the flight to begin", "calm"
    counts = np.bincount(picture.vehicles["phase"], minlength=len(Phase))
    phases = ", ".join(f"{phase.name.lower()} {counts[phase]}" for phase in Phase if counts[phase])
    row = _worst_first(picture)[0]
    worst = picture.vehicles[row]
    trouble = f" · {layout.vehicles[row].name}: {_faults(worst)}" if worst["faults"] else ""
    return f"{picture.t:.1f} s · {phases}{trouble}", _level(worst)


class Panel:
    def __init__(self, server: viser.ViserServer, layout: ViewLayout) -> None:
        self._layout, self._due = layout, 0.0
        server.gui.add_html(STYLE)
        self._html = server.gui.add_html("")

    def show(self, picture: Picture, at_once: bool = False) -> None:
        if not at_once and time.monotonic() < self._due:
            return
        self._due = time.monotonic() + REFRESH
        shown = sorted(_worst_first(picture)[:MAX_ROWS])
        heading = "<tr><th>Vehicle<th>Phase<th>Height<th>Battery<th>Faults</tr>"
        rows = "".join(self._row(row, picture.vehicles[row]) for row in shown)
        hidden = len(picture.vehicles) - len(shown)
        more = f"<p>{hidden} more, none of them in a worse state</p>" if hidden else ""
        laden = [row for row in shown if self._layout.vehicles[row].load]
        loads = table(self._load(row, picture) for row in laden) if laden else ""
        events = table(
            (f"{e.t:.1f} s", " ".join(filter(None, (e.vehicle, e.kind, e.detail))))
            for e in reversed(picture.events)
        )
        content = f'<div class="volary"><table>{heading}{rows}</table>{more}{loads}{events}</div>'
        if content != self._html.content:
            self._html.content = content

    def _load(self, row: int, picture: Picture) -> tuple[str, str]:
        vehicle, seen = self._layout.vehicles[row], picture.vehicles[row]
        words = (
            "off its cable"
            if seen["load_free"]
            else f"tension {seen['tension'] * vehicle.model.mass:.2g} N"
        )
        goal: Any = vehicle.load and vehicle.load.goal
        bodies = [each.body.name for each in self._layout.obstacles if each.body]
        goal = picture.bodies["position"][bodies.index(goal)] if goal in bodies else goal
        if goal is not None and not isinstance(goal, str):
            words += f", {math.dist(seen['load_position'][:2], goal[:2]):.2f} m from its goal"
        return f"{vehicle.name}'s load", words if seen["load_tracked"] else "unseen"

    def _row(self, row: int, vehicle: Row) -> str:
        dot = f'<span style="color: rgb{colour_of(row)}">●</span>'
        cells = (
            f"{dot} {as_html(self._layout.vehicles[row].name)}",
            Phase(vehicle["phase"]).name.lower(),
            f"{vehicle['position'][2]:z.2f}&nbsp;m" if vehicle["tracked"] else "unseen",
            f"{vehicle['voltage']:.2f}&nbsp;V" if vehicle["reporting"] else "unknown",
            _faults(vehicle),
        )
        return f'<tr class="{_level(vehicle)}"><td>{"<td>".join(cells)}</tr>'
