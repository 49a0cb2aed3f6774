"""The report's figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from flight.records import Fault, Mask, Note, Rows
from missions.mission import Mission
from missions.report.room import GREY, draw_room
from missions.report.series import MAX_VEHICLES, Series

ALARMS = {fault.name.lower() for fault in Fault} | {"collision", "arena_exit", "hard_landing"}


def draw(mission: Mission, series: Series) -> Figure:
    """Positions are the simulator's truth where the log has it, and estimates otherwise."""
    layout = [["path", "height"], ["path", "error"], ["wind", "swing"], ["wind", "tick"]]
    layout[2:2] = [[f"noted {title}"] * 2 for title in series.noted]
    figure = Figure(figsize=(11, 2.1 * len(layout)))
    axes = figure.subplot_mosaic(
        layout,  # type: ignore[arg-type]
        gridspec_kw={"left": 0.06, "right": 0.98, "top": 0.96, "bottom": 0.06, "hspace": 0.65},
    )
    state = series.estimates if series.truth is None else series.truth
    _plans(axes["path"], mission, series)
    _movers(axes["path"], mission, series)
    _path(axes["path"], mission, state, series.estimates["tracked"])
    for title, lines in series.noted.items():
        _noted(axes[f"noted {title}"], mission, title, lines)
    _errors(axes["height"], axes["error"], mission, series, state)
    _swing(axes["swing"], mission, series, state)
    _wind(axes["wind"], mission, series)
    axes["tick"].plot(series.t, series.tick_ms, color="0.3", linewidth=0.7)
    axes["tick"].set_title(f"Tick time (ms), of {1e3 / mission.rate:g} available", loc="left")
    axes["tick"].set_ylim(bottom=0)
    alarms = sorted({event.t for event in series.events if event.kind in ALARMS})[:50]
    for name, plot in axes.items():
        plot.spines[["top", "right"]].set_visible(False)
        plot.grid(alpha=0.25)
        if name != "path":
            task = series.t[series.in_task]
            if len(task):
                plot.axvspan(task[0], task[-1], color="C0", alpha=0.07, linewidth=0)
            for t in alarms:
                plot.axvline(t, color="red", linewidth=0.8, alpha=0.6)
            plot.set_xlim(0, max(series.t[-1:].sum(), 0.1))
    for name in ("wind", "tick"):
        axes[name].set_xlabel("time (s)")
    return figure


def _colour(mission: Mission, name: str) -> str:
    """Tracked bodies take the colours that follow the vehicles'."""
    names = [*mission.names, *(each.name for each in mission.room().tracked), name]
    return f"C{names.index(name)}"


def _plans(plot: Axes, mission: Mission, series: Series) -> None:
    for name, paths in series.plans.items():
        colour = _colour(mission, name)
        lines = [np.reshape(note.values, (-1, 3))[:, :2] for note in paths]
        plot.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.3))
        for note in paths[1:]:
            plot.plot(*note.values[:2], "x", color=colour, markersize=4)


def _movers(plot: Axes, mission: Mission, series: Series) -> None:
    for tracked, rows in zip(mission.room().tracked[-MAX_VEHICLES:], series.movers.T, strict=False):
        colour, seen = _colour(mission, tracked.name), rows["position"][rows["tracked"], :2]
        if len(seen):
            plot.plot(*seen.T, "--", color=colour, linewidth=1)
            plot.add_artist(Circle(seen[-1], tracked.radius, color=colour, alpha=0.3))
            plot.annotate(tracked.name, seen[-1], fontsize="x-small", color="0.3")


def _noted(plot: Axes, mission: Mission, title: str, lines: dict[str, list[Note]]) -> None:
    for name, notes in lines.items():
        t, values = [note.t for note in notes], [note.values[0] for note in notes]
        plot.plot(t, values, color=_colour(mission, name), linewidth=1.2, label=name)
    plot.legend(fontsize="small", ncols=10, loc="upper right")
    plot.set_title(title, loc="left", parse_math=False)


def _path(plot: Axes, mission: Mission, state: Rows, tracked: Mask) -> None:
    handles = []
    for index, vehicle in enumerate(mission.vehicles[: state.shape[1]]):
        colour, seen = f"C{index}", state[tracked[:, index], index]
        handles += plot.plot(*seen["position"][:, :2].T, color=colour, linewidth=1.5)
        plot.plot(*vehicle.start[:2], "o", color=colour, fillstyle="none")
        if vehicle.goal:
            plot.plot(*vehicle.goal[:2], "*", color=colour, markersize=11)
        if vehicle.load or vehicle.pole:
            plot.plot(*seen["load_position"][:, :2].T, ":", color=colour, linewidth=1)
    view = plot.dataLim.padded(0.4)
    draw_room(plot, mission)
    plot.update_datalim(view.get_points())
    plot.set_aspect("equal", adjustable="datalim")
    plot.autoscale_view()
    plot.set(xlabel="x (m)", ylabel="y (m)")
    plot.set_title("Path from above: ○ start, ★ goal, dotted load, faint plans", loc="left")
    plot.legend(
        handles, mission.names[: len(handles)], fontsize="small", ncols=1 + len(handles) // 8
    )


def _errors(height: Axes, error: Axes, mission: Mission, series: Series, state: Rows) -> None:
    for index, vehicle in enumerate(mission.vehicles[: state.shape[1]]):
        colour, seen = f"C{index}", series.estimates["tracked"][:, index]
        t, own = series.t[seen], state[seen, index]
        height.plot(t, own["position"][:, 2], color=colour, linewidth=1.2)
        if vehicle.load:
            height.plot(t, own["load_position"][:, 2], ":", color=colour, linewidth=1.2)
        if vehicle.goal:
            distance = np.linalg.norm(own["position"] - vehicle.goal, axis=1)
            error.plot(t, np.maximum(distance, 1e-3), color=colour, linewidth=1.2)
    error.axhline(mission.task.tolerance, color=GREY, linestyle="--", linewidth=1)
    error.set_yscale("log")
    error.yaxis.set_major_formatter("{x:g}")
    error.minorticks_off()
    height.set_title("Height (m)", loc="left")
    error.set_title("Error from the goal (m); dashed is the tolerance", loc="left")


def _swing(plot: Axes, mission: Mission, series: Series, state: Rows) -> None:
    plot.set_title("Swing of the lifted load (degrees)", loc="left")
    cable = state["load_position"] - state["position"]
    angle = np.degrees(np.arctan2(np.hypot(cable[..., 0], cable[..., 1]), -cable[..., 2]))
    plot.plot(series.t, np.ma.array(angle, mask=~series.estimates["load_lifted"]), linewidth=1.2)
    plot.set_ylim(bottom=0)
    if not any(vehicle.load for vehicle in mission.vehicles):
        plot.text(0.5, 0.5, "no load", transform=plot.transAxes, ha="center", color=GREY)


def _wind(plot: Axes, mission: Mission, series: Series) -> None:
    estimates, handles = series.estimates, []
    aloft = estimates["airborne"]
    for axis, colour in enumerate(("#d55e00", "#009e73", "#0072b2")):
        mean = np.ma.array(estimates["disturbance"][..., axis], mask=~aloft)
        plot.plot(series.t, mean, color=colour, linewidth=1.2 if mean.shape[1] == 1 else 0.6)
        if mean.shape[1] == 1:
            std = np.sqrt(estimates["disturbance_variance"][:, 0, axis])
            plot.fill_between(
                series.t, mean[:, 0] - std, mean[:, 0] + std, color=colour, alpha=0.08
            )
        if series.truth is not None:
            wind = mission.sim.disturbance
            simulated = np.where(series.t >= wind.start, wind.mean[axis], 0.0)
            plot.plot(series.t, simulated, "--", color=GREY, linewidth=1)
        handles.append(Line2D([], [], color=colour, label="xyz"[axis]))
    if series.truth is not None:
        handles.append(Line2D([], [], color=GREY, linestyle="--", label="simulated mean"))
    plot.axhline(0, color="0.8", linewidth=0.8)
    plot.legend(handles=handles, fontsize="small", ncols=4, loc="lower right")
    plot.set_title("Estimated disturbance (m/s²)", loc="left")
