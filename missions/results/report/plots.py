"""The report's figure. It holds only the plots that the flight gives a meaning to."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flight.records import Array, Fault, Mask
from missions.results.markup import printable
from missions.results.report.comparison import Comparison
from missions.results.report.overhead import draw_overhead
from missions.results.report.pens import GREY, OVERLAID, Pen
from missions.results.report.series import Series, named_bodies

ALARMS = {fault.name.lower() for fault in Fault} | {"collision", "arena_exit", "hard_landing"}
AXIS_COLOURS = ("#d55e00", "#009e73", "#0072b2")
WIDTH, ROW, KEY_ROW = 11.0, 2.3, 0.25  # inches
KEY_COLUMNS = 8
MAX_LABEL = 60  # characters
BESIDE_TITLE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1.02, 0.97),
    "frameon": False,
    "ncols": 4,
    "fontsize": "small",
    "handlelength": 1,
    "columnspacing": 0.7,
    "handletextpad": 0.3,
}

Drawing = Callable[[Axes, Pen], None]


def draw_svg(series: Series, comparison: Comparison | None = None) -> bytes:
    picture = io.BytesIO()
    # Titles and names are users' text, in which $ means nothing and any letter may stand.
    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(series, comparison).savefig(picture, format="svg", metadata={"Date": None})
    return picture.getvalue()


def draw(series: Series, comparison: Comparison | None = None) -> Figure:
    pens = _pens(series, comparison)
    drawings = _drawings([pen.series for pen in pens])
    if comparison:
        drawings.insert(0, ("Distance between the flights (m)", partial(_apart, comparison)))
    # The path takes the left of the first two rows. An odd plot at the end takes a whole row.
    cells = ["path", "0", "path", *map(str, range(1, len(drawings)))]
    cells += cells[-1:] * (len(cells) % 2)
    rows = [cells[first : first + 2] for first in range(0, len(cells), 2)]
    figure = Figure()
    axes = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    draw_overhead(axes["path"], pens)
    for number, (title, drawing) in enumerate(drawings):
        plot = axes[str(number)]
        plot.set_title(title, loc="left")
        for pen in pens:
            drawing(plot, pen)
        _mark_time(plot, pens)
    for name in rows[-1]:
        if name != "path":
            axes[name].set_xlabel("time (s)")
    for plot in axes.values():
        plot.spines[["top", "right"]].set_visible(False)
        plot.grid(alpha=0.25)
    key = 0.45 + KEY_ROW * _add_key(figure, pens)
    height = key + ROW * len(rows)
    figure.set_size_inches(WIDTH, height)
    figure.subplots_adjust(0.07, 0.7 / height, 0.98, 1 - key / height, wspace=0.16, hspace=0.55)
    return figure


def _pens(series: Series, comparison: Comparison | None) -> list[Pen]:
    pens = [Pen(series, {name: f"C{row}" for row, name in enumerate(series.names)})]
    if comparison:
        other, colours = comparison.other, pens[0].colours
        for theirs, ours in comparison.partners.items():
            colours[other.names[theirs]] = f"C{ours}"
        pens.append(Pen(other, colours, comparison.shift, overlaid=True))
    return pens


def _drawings(flights: Sequence[Series]) -> list[tuple[str, Drawing]]:
    vehicles = [v for each in flights for v in each.mission.vehicles[: len(each.names)]]
    drawings: list[tuple[str, Drawing]] = [("Height (m)", _height)]
    if any(vehicle.goal for vehicle in vehicles):
        drawings.append(("Error from the goal (m); dashed is the tolerance", _error))
    if any(each.mission.task.kind == "deliver" for each in flights):
        drawings.append(("The load's error (m); dashed is the tolerance", _load_error))
    for title in dict.fromkeys(title for each in flights for title in each.noted):
        drawings.append((_label(title), partial(_noted, title)))
    if any(vehicle.load for vehicle in vehicles):
        drawings.append(("Swing of the lifted load (degrees)", _swing))
    if any(each.estimates["tension"].any() for each in flights):
        drawings.append(("Estimated tension of the cable (N)", _tension))
    if any(each.narrowest for each in flights):
        drawings.append(("Gap to the nearest vehicle or tracked body (m)", _clearance))
    available = 1e3 / flights[0].mission.rate
    return [
        *drawings,
        ("Wind and model error (m/s²)", _wind),
        (f"Tick time (ms), of {available:g} available", _tick),
    ]


def _label(text: str) -> str:
    text = printable(text).replace("\n", " ")
    return text if len(text) <= MAX_LABEL else text[: MAX_LABEL - 1] + "…"


def _add_key(figure: Figure, pens: Sequence[Pen]) -> int:
    """Returns its number of rows."""
    key = [(_label(name), Line2D([], [], color=tint)) for name, tint in pens[0].colours.items()]
    if len(pens) > 1:
        key.append(("flight A", Line2D([], [], color="0.2", linewidth=1.2)))
        key.append(("flight B", Line2D([], [], color="0.2", **OVERLAID)))
    labels, handles = zip(*key, strict=True)
    columns = min(KEY_COLUMNS, 130 // (max(map(len, labels)) + 7))
    figure.legend(handles, labels, loc="upper center", ncols=columns, frameon=False)
    return -(-len(key) // columns)


def _mark_time(plot: Axes, pens: Sequence[Pen]) -> None:
    first = pens[0].series
    if len(task := first.t[first.in_task]):
        plot.axvspan(task[0], task[-1], color="C0", alpha=0.07, linewidth=0)
    for pen in pens:
        looks = OVERLAID if pen.overlaid else {"linewidth": 0.8, "alpha": 0.6}
        for t in sorted({event.t for event in pen.series.events if event.kind in ALARMS})[:50]:
            plot.axvline(t + pen.shift, color="red", **looks)
    ends = [pen.series.t.max(initial=0.1) + pen.shift for pen in pens]
    plot.set_xlim(min(pen.shift for pen in pens), max(ends))


def _each_vehicle(plot: Axes, pen: Pen, values: Array, shown: Mask, dashes: str = "-") -> None:
    for name, column, mask in zip(pen.series.names, values.T, shown.T, strict=True):
        if mask.any():
            pen.over_time(plot, np.ma.array(column, mask=~mask), dashes, color=pen.colour(name))


def _apart(comparison: Comparison, plot: Axes, pen: Pen) -> None:
    if not pen.overlaid:
        for row, distances in zip(
            comparison.partners.values(), comparison.distances.T, strict=True
        ):
            pen.over_time(plot, distances, color=pen.colour(pen.series.names[row]))
        plot.set_ylim(0, max(plot.get_ylim()[1], 0.01))


def _height(plot: Axes, pen: Pen) -> None:
    state, estimates = pen.series.state, pen.series.estimates
    _each_vehicle(plot, pen, state["position"][..., 2], estimates["tracked"])
    if not pen.overlaid:
        _each_vehicle(plot, pen, state["load_position"][..., 2], estimates["load_tracked"], ":")


def _error(plot: Axes, pen: Pen) -> None:
    series = pen.series
    vehicles = series.mission.vehicles[: len(series.names)]
    goals = [vehicle.goal or vehicle.start for vehicle in vehicles]
    distances = np.linalg.norm(series.state["position"] - goals, axis=2)
    shown = series.estimates["tracked"] & [bool(vehicle.goal) for vehicle in vehicles]
    _errors(plot, pen, distances, shown)


def _load_error(plot: Axes, pen: Pen) -> None:
    """Level, since the heights are plotted beside it."""
    series, mission = pen.series, pen.series.mission
    tracked, shown = mission.room().tracked, series.estimates["load_tracked"].copy()
    tracks = {tracked[row].name: i for i, row in enumerate(named_bodies(mission))}
    goals = np.zeros((*shown.shape, 3))
    for row, vehicle in enumerate(mission.vehicles[: len(series.names)]):
        if isinstance(goal := vehicle.load and vehicle.load.goal, tuple):
            goals[:, row] = goal
        elif isinstance(goal, str) and goal in tracks:
            goals[:, row] = series.movers["position"][:, tracks[goal]]
            shown[:, row] &= series.movers["tracked"][:, tracks[goal]]
        else:
            shown[:, row] = False
    _errors(
        plot, pen, np.linalg.norm((series.state["load_position"] - goals)[..., :2], axis=2), shown
    )


def _errors(plot: Axes, pen: Pen, distances: Array, shown: Mask) -> None:
    _each_vehicle(plot, pen, np.maximum(distances, 1e-3), shown)
    if not pen.overlaid:
        plot.axhline(pen.series.mission.task.tolerance, color=GREY, linestyle="--", linewidth=1)
        plot.set_yscale("log")
        plot.yaxis.set_major_formatter("{x:g}")
        plot.minorticks_off()


def _noted(title: str, plot: Axes, pen: Pen) -> None:
    for name, notes in pen.series.noted.get(title, {}).items():
        t, values = [note.t + pen.shift for note in notes], [note.values[0] for note in notes]
        pen.line(plot, t, values, color=pen.colour(name))


def _swing(plot: Axes, pen: Pen) -> None:
    cable = pen.series.state["load_position"] - pen.series.state["position"]
    angle = np.degrees(np.arctan2(np.hypot(cable[..., 0], cable[..., 1]), -cable[..., 2]))
    _each_vehicle(plot, pen, angle, pen.series.estimates["load_lifted"])
    plot.axhline(0, color="0.8", linewidth=0.8)


def _tension(plot: Axes, pen: Pen) -> None:
    vehicles, estimates = pen.series.mission.vehicles[: len(pen.series.names)], pen.series.estimates
    newtons = estimates["tension"] * [vehicle.model.mass for vehicle in vehicles]
    _each_vehicle(plot, pen, newtons, estimates["load_tracked"])


def _clearance(plot: Axes, pen: Pen) -> None:
    _each_vehicle(plot, pen, pen.series.clearance, np.isfinite(pen.series.clearance))
    plot.axhline(0, color="0.8", linewidth=0.8)


def _tick(plot: Axes, pen: Pen) -> None:
    pen.over_time(plot, pen.series.tick_ms, color="0.3", linewidth=0.7)
    plot.axhline(0, color="0.8", linewidth=0.8)


def _wind(plot: Axes, pen: Pen) -> None:
    """Of several vehicles, the mean of those in the air."""
    series, estimates = pen.series, pen.series.estimates
    for axis, colour in enumerate(AXIS_COLOURS):
        each = np.ma.array(estimates["disturbance"][..., axis], mask=~estimates["airborne"])
        pen.over_time(plot, mean := each.mean(axis=1), color=colour)
        if pen.overlaid:
            continue
        if each.shape[1] == 1:
            std = np.sqrt(estimates["disturbance_variance"][:, 0, axis])
            plot.fill_between(series.t, mean - std, mean + std, color=colour, alpha=0.08, lw=0)
        if series.truth is not None:
            wind = series.mission.sim.disturbance
            simulated = np.where(series.t >= wind.start, wind.mean[axis], 0.0)
            plot.plot(series.t, simulated, "--", color=GREY, linewidth=1)
    if not pen.overlaid:
        handles = [Line2D([], [], color=tint) for tint in AXIS_COLOURS]
        handles += [Line2D([], [], color=GREY, linestyle="--")] * (series.truth is not None)
        labels = ["x", "y", "z", "simulated"][: len(handles)]
        plot.legend(handles, labels, **BESIDE_TITLE)
        plot.axhline(0, color="0.8", linewidth=0.8)
