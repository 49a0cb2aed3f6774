"""Draws the arena and its fixed obstacles from above."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle

from missions.mission import Mission

GREY = "0.55"


def draw_room(plot: Axes, mission: Mission) -> None:
    """It leaves the plot's limits as they are."""
    low, high = np.array(mission.arena.min[:2]), np.array(mission.arena.max[:2])
    plot.add_artist(Rectangle(tuple(low), *(high - low), fill=False, edgecolor=GREY))
    for obstacle in mission.obstacles:
        if sphere := obstacle.sphere:
            plot.add_artist(Circle(sphere.center[:2], sphere.radius, color=GREY, alpha=0.4))
        elif box := obstacle.box:
            width, depth = box.max[0] - box.min[0], box.max[1] - box.min[1]
            plot.add_artist(Rectangle(box.min[:2], width, depth, color=GREY, alpha=0.4))
