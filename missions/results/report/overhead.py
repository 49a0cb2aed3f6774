"""The plot of the flight from above."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Circle, Polygon, Rectangle

from flight.geometry import Person, shapes_of
from flight.records import Array, Row
from flight.settings import Point
from flight.vehicles import Vehicle
from missions.files.mission import Mission
from missions.results.report.pens import GREY, Pen
from missions.results.report.series import Series, crowd_rows, named_bodies

HEADING = 2.0  # s of motion that an obstacle's arrow shows


def draw_overhead(plot: Axes, pens: Sequence[Pen]) -> None:
    """The room, the plans and the crowd are the first flight's."""
    first, mission = pens[0].series, pens[0].series.mission
    for pen in pens:
        _paths(plot, pen)
        _tracks(plot, pen)
    _plans(plot, pens[0])
    view = plot.dataLim.padded(0.4)
    _room(plot, mission)
    key = ["○ start"]
    key += ["★ goal"] * any(_goals(vehicle) for vehicle in mission.vehicles)
    key += ["dotted load, ■ its end"] * any(vehicle.load for vehicle in mission.vehicles)
    key += ["dotted pole's tip"] * any(vehicle.pole for vehicle in mission.vehicles)
    key += ["faint plans, x replanned"] * bool(first.plans)
    if mission.sim.crowd and first.narrowest:
        _crowd(plot, first)
        key.append(f"◆ and crowd at the least gap, {first.narrowest.t:.1f} s")
    plot.update_datalim(view.get_points())
    plot.set_aspect("equal", adjustable="datalim")
    plot.autoscale_view()
    plot.set(xlabel="x (m)", ylabel="y (m)")
    plot.set_title("Path from above", loc="left")
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    plot.text(0.01, 0.015, ", ".join(key), transform=plot.transAxes, size="small", bbox=backing)


def _goals(vehicle: Vehicle) -> list[Point]:
    goals = (vehicle.goal, vehicle.load and vehicle.load.goal)
    return [goal for goal in goals if isinstance(goal, tuple)]


def _paths(plot: Axes, pen: Pen) -> None:
    series = pen.series
    for row, vehicle in enumerate(series.mission.vehicles[: len(series.names)]):
        colour = pen.colour(vehicle.name)
        seen = series.state[series.estimates["tracked"][:, row], row]
        pen.line(plot, *seen["position"][:, :2].T, color=colour, linewidth=1.5)
        plot.plot(*vehicle.start[:2], "o", color=colour, fillstyle="none")
        for goal in _goals(vehicle):
            plot.plot(*goal[:2], "*", color=colour, markersize=11)
        if (vehicle.load or vehicle.pole) and not pen.overlaid:
            carried = series.state[series.estimates["load_tracked"][:, row], row]
            plot.plot(*carried["load_position"][:, :2].T, ":", color=colour, linewidth=1)
            if vehicle.load:
                plot.plot(*carried["load_position"][-1:, :2].T, "s", color="0.15", markersize=3)


def _tracks(plot: Axes, pen: Pen) -> None:
    """Only as far as the arena's walls, since a passer-by may walk on for ever."""
    mission = pen.series.mission
    tracked, (low, high) = mission.room().tracked, mission.room().bounds[:, :2]
    for row, samples in zip(named_bodies(mission), pen.series.movers.T, strict=True):
        body, places = tracked[row], samples["position"][:, :2]
        inside = samples["tracked"] & ((places >= low) & (places <= high)).all(axis=1)
        if inside.any():
            colour, last = pen.colour(body.name), places[inside][-1]
            x, y = (np.ma.array(axis, mask=~inside) for axis in places.T)
            pen.line(plot, x, y, "--", color=colour, linewidth=1)
            if not pen.overlaid:
                plot.add_artist(Circle(last, body.radius, color=colour, alpha=0.3))
                name = f"{body.name} (person)" if isinstance(body, Person) else body.name
                plot.annotate(name, last, fontsize="x-small", color="0.3")


def _plans(plot: Axes, pen: Pen) -> None:
    for name, paths in pen.series.plans.items():
        colour = pen.colour(name)
        lines = [list(zip(path.values[::3], path.values[1::3], strict=False)) for path in paths]
        lines = [line for line in lines if line]
        plot.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.25))
        starts = np.reshape([line[0] for line in lines[1:]], (-1, 2))
        plot.plot(*starts.T, "x", color=colour, markersize=3)


def _crowd(plot: Axes, series: Series) -> None:
    """At one moment, since its tracks would be a tangle."""
    moment, crowd = series.narrowest, series.mission.sim.crowd
    assert moment
    assert crowd
    places = [moment.bodies[row, :2] for row in crowd_rows(series.mission) if moment.seen[row]]
    discs = PatchCollection(
        [Circle((x, y), crowd.radius) for x, y in places], color=GREY, alpha=0.35, linewidth=0
    )
    plot.add_collection(discs, autolim=False)
    plot.plot(*moment.vehicle[:2], "D", color="0.15", markersize=4)


def _room(plot: Axes, mission: Mission) -> None:
    """An obstacle that changes is hatched, where it appears. The plot's limits stay as they are."""
    low, high = np.array(mission.arena.min[:2]), np.array(mission.arena.max[:2])
    plot.add_artist(Rectangle(tuple(low), *(high - low), fill=False, edgecolor=GREY))
    for obstacle, shape in zip(mission.obstacles, shapes_of(mission.obstacles), strict=True):
        if obstacle.body:
            continue
        outline, hatch = _outline(shape), "///" if obstacle.scripted else None
        # So that a door or a window is not drawn as a wall.
        tall = shape["low"][2] - shape["radius"] <= mission.arena.min[2] + 0.1
        tall &= shape["high"][2] + shape["radius"] > np.mean(
            [mission.arena.min[2], mission.arena.max[2]]
        )
        plot.add_artist(
            Polygon(
                outline,
                color=GREY,
                alpha=0.9 if hatch else 0.55 if tall else 0.15,
                fill=not hatch,
                hatch=hatch,
            )
        )
        if any(obstacle.velocity):
            middle, arrow = outline.mean(axis=0), {"arrowstyle": "->", "color": GREY}
            plot.annotate("", middle + HEADING * shape["velocity"][:2], middle, arrowprops=arrow)


def _outline(shape: Row) -> Array:
    """The farthest point of a convex shape in each direction."""
    angles = (np.arange(48) + 0.5) * 2 * np.pi / 48
    ways, axis = np.column_stack([np.cos(angles), np.sin(angles)]), shape["axis"][:2]
    corners = np.where(ways > 0, shape["high"][:2], shape["low"][:2])
    return corners + np.outer(ways @ axis > 0, axis) + (shape["radius"] + shape["disc"]) * ways
