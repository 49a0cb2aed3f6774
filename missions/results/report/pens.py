"""Gives each vehicle its colour, and each of two flights its kind of line."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from missions.results.report.series import Series

GREY = "0.55"
OVERLAID: dict[str, Any] = {"linewidth": 3.5, "alpha": 0.3, "solid_capstyle": "butt", "zorder": 1.5}


@dataclass(frozen=True)
class Pen:
    """Draws one flight."""

    series: Series
    colours: dict[str, str]  # by name; other names are added as they come
    shift: float = 0.0  # s
    overlaid: bool = False

    def colour(self, name: str) -> str:
        return self.colours.setdefault(name, f"C{len(self.colours)}")

    def line(self, plot: Axes, x: ArrayLike, y: ArrayLike, dashes: str = "-", **looks: Any) -> None:
        looks = {"linewidth": 1.2, **looks, **(OVERLAID if self.overlaid else {})}
        plot.plot(x, y, dashes, **looks)

    def over_time(self, plot: Axes, values: ArrayLike, dashes: str = "-", **looks: Any) -> None:
        self.line(plot, self.series.t + self.shift, values, dashes, **looks)
