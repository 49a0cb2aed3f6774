"""Positioning decks: whether one is there, and whether its estimate can be believed."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

LIGHTHOUSE_STATUS, USES_STATIONS = "lighthouse.status", 2
POSITION_VARIANCES = tuple(f"kalman.var{axis}" for axis in "XYZ")
VELOCITY_VARIANCES = tuple(f"kalman.varP{axis}" for axis in "XYZ")
LOST = 0.3  # m of doubt
STEADY = 0.001  # (m/s)^2 by which a variance may change in a second; with no aid it grows faster


class Deck(NamedTuple):
    name: str
    parameters: tuple[str, ...]  # one of which is 1 if it is there
    variances: tuple[str, ...]  # of what it observes
    wander: float  # m that its estimate may move in a second at rest
    advice: str

    @property
    def gives_heading(self) -> bool:
        return self.name == "Lighthouse"

    @property
    def logged(self) -> list[tuple[str, str]]:
        status = [(LIGHTHOUSE_STATUS, "uint8_t")] if self.gives_heading else []
        return [(name, "float") for name in self.variances] + status

    def trouble(self, health: Mapping[str, float]) -> str:
        """Why its position is not to be believed, or nothing."""
        if (status := health.get(LIGHTHOUSE_STATUS, USES_STATIONS)) != USES_STATIONS:
            return "it lacks the base stations' geometry" if status else "it sees no base station"
        if not all(health.get(name, 0.0) < LOST**2 for name in POSITION_VARIANCES):
            return "its estimator does not know where it is"
        return ""

    def unrest(
        self, healths: Sequence[Mapping[str, float]], positions: Sequence[Sequence[float]]
    ) -> str:
        """Why it has not converged in the second that these cover, or nothing."""
        if not healths:
            return "it reports nothing"
        if trouble := next(filter(None, map(self.trouble, healths)), ""):
            return trouble
        moved = max(math.dist(position, positions[0]) for position in positions)
        if moved > self.wander:
            return f"its estimate moves by {100 * moved:.0f} cm in a second"
        grown = (healths[-1].get(v, 0.0) - healths[0].get(v, 0.0) for v in VELOCITY_VARIANCES)
        return "" if all(abs(each) < STEADY for each in grown) else "nothing aids its estimator"


DECKS = MappingProxyType(
    {
        "lighthouse": Deck(
            "Lighthouse",
            ("deck.bcLighthouse4",),
            POSITION_VARIANCES,
            0.03,
            "switch the base stations on, and write their geometry to the vehicle with cfclient",
        ),
        "loco": Deck(
            "Loco",
            ("deck.bcLoco", "deck.bcDWM1000"),
            POSITION_VARIANCES,
            0.2,
            "switch the anchors on, and give them their positions with cfclient",
        ),
        "flow": Deck(
            "Flow",
            ("deck.bcFlow2", "deck.bcFlow"),
            VELOCITY_VARIANCES,
            0.05,
            "stand it on a matt floor with a pattern, in good light",
        ),
    }
)
