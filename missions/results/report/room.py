"""Draws the arena and its obstacles from above."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle

from flight.geometry import shapes_of
from flight.records import Array, Row
from missions.files.mission import Mission

GREY = "0.55"
HEADING = 2.0  # s of motion that an obstacle's arrow shows


def draw_room(plot: Axes, mission: Mission) -> None:
    """An obstacle that changes is hatched, where it appears. The plot's limits stay as they are."""
    low, high = np.array(mission.arena.min[:2]), np.array(mission.arena.max[:2])
    plot.add_artist(Rectangle(tuple(low), *(high - low), fill=False, edgecolor=GREY))
    for obstacle, shape in zip(mission.obstacles, shapes_of(mission.obstacles), strict=True):
        if obstacle.tracked:
            continue
        outline, hatch = _outline(shape), "///" if obstacle.scripted else None
        plot.add_artist(
            Polygon(outline, color=GREY, alpha=0.9 if hatch else 0.4, fill=not hatch, hatch=hatch)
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
