"""An agent's obstacle space: what it believes, grown by every margin that the papers ask for.

Each target has a core, which the vehicle must stay out of. One that moves may also have a claim,
which the vehicle gives way to: a teammate's segment, or a stranger's reachable set.
"""

import numpy as np

from flight.geometry import SHAPE
from flight.records import NUMBER, Array, Mask, Rows, record
from flight.sensing import Surroundings
from flight.sweeps import distances, lengths, sweep
from planning.rrtqx.messages import RESTING, SILENT_AFTER
from planning.rrtqx.settings import PlannerSettings

# Beside a shape: for how long it moves on, how fast it widens, and what entering it costs:
# `weight` on the squared depth, and `contact` on any depth beyond `cushion`.
TRAITS = record(horizon=NUMBER, swerve=NUMBER, weight=NUMBER, cushion=NUMBER, contact=NUMBER)

SIGMAS = 3.0
MOST_DOUBT = 0.3  # m
STOPPING = 0.5  # s of motion in the core of a teammate that is heard
COMMITTED = 0.8  # s in the core of any other body, whatever its level
CORE_WEIGHT = 20.0
WALL_SHARE = 0.7  # of the margin that a wall's core has, so that a path beside it can be flown
CUSHION = 0.35  # of a core's margin that may be given up to escape something else
# Far above any claim's cost, so that no way out of one leads through a body. A body may yet
# stop or turn, and a wall will not.
BODY_CONTACT, WALL_CONTACT = 100.0, 2000.0
ROOM = 0.06  # m between a planned path and a claim
BRISK = 0.5  # m/s from which a body is granted its whole swerve
STILL = 0.3  # m/s
CLOSE = 1.5  # m
NEARBY = 3.0  # m within which a moving target is planned around


def _outlines(index: int, fleet: Rows, surroundings: Surroundings, margin: float) -> Rows:
    """Each target as the vehicle's centre must avoid it, downwash included, less the margin."""
    outlines, own = surroundings.outlines.copy(), fleet[index]
    outlines["radius"] += own["radius"]
    others, ratio = outlines[surroundings.first_vehicle :], fleet["radius"] / own["radius"]
    others["radius"] += abs(fleet["radius"] - own["radius"])
    height, width = fleet["downwash"] + own["downwash"], others["radius"] + margin
    others["low"][:, 2] = -(height * np.maximum(ratio, 1.0) - width).clip(0.0)
    others["high"][:, 2] = (height * np.maximum(1.0 / ratio, 1.0) - width).clip(0.0)
    return outlines


class Hazards:
    def __init__(
        self,
        index: int,
        fleet: Rows,
        goal: Array,
        surroundings: Surroundings,
        margin: float,
        settings: PlannerSettings,
    ) -> None:
        self._index, self._goal, self._margin, self._settings = index, goal, margin, settings
        self._mobile, self._first = surroundings.mobile, surroundings.first_vehicle
        self._outlines, count = _outlines(index, fleet, surroundings, margin), len(self._mobile)
        self._order = np.argsort(self._mobile, kind="stable")
        self._padding = np.where(self._mobile, margin, WALL_SHARE * margin)
        self.walls = int((~self._mobile).sum())
        self.shapes: Rows = np.concatenate([self._outlines] * 2, dtype=SHAPE)  # cores, then claims
        self.traits: Rows = np.zeros(2 * count, TRAITS)
        self.traits["weight"] = np.repeat([CORE_WEIGHT, 1.0], count)
        self.traits["contact"][:count] = np.where(self._mobile, BODY_CONTACT, WALL_CONTACT)
        self._cores, self._claims = self.shapes[:count], self.shapes[count:]
        self._planned = np.zeros(count)  # m from each core to where paths may pass
        self._to_goal, self._gaps = np.zeros((2, count))
        self._gives_way: Mask = np.zeros(count, bool)
        self.teammate_moving_on = False  # one that is close by has a path, and is not at its goal
        self.waiting_for_traffic = False  # a teammate with the right of way is passing

    def update(
        self, now: float, beliefs: Rows, messages: Rows, position: Array, kinodynamic: float
    ) -> None:
        cores, claims, first, mobile = self._cores, self._claims, self._first, self._mobile
        settings, own, count = self._settings, messages[self._index], len(cores)
        heard, ranks = now - messages["stamp"] < SILENT_AFTER, messages["rank"]
        # One that rests at its goal makes way only for one that is frozen.
        ahead = heard & (ranks < (0.0 if own["rank"] >= RESTING else own["rank"]))
        speeds, doubt = lengths(beliefs["velocity"]), SIGMAS * beliefs["std"]

        for corner in ("low", "high"):
            cores[corner] = claims[corner] = self._outlines[corner] + beliefs["position"]
        cores["velocity"] = claims["velocity"] = beliefs["velocity"]
        cores["absent"] = ~beliefs["known"]
        cores["absent"][first + self._index] = True
        cores["radius"] = self._outlines["radius"]
        distances(cores, self._goal, self._to_goal)
        distances(cores, position, self._gaps)

        buffer = np.full(count, kinodynamic)
        buffer[first:] += heard * (messages["kinodynamic"] - self._margin)  # one margin is enough
        doubt = np.minimum(doubt, MOST_DOUBT)
        # No margin may swallow a goal that the separation filter lets the vehicle reach.
        spare = np.where(speeds < STILL, self._to_goal - 0.03, np.inf)
        spare = np.maximum(spare, 0.5 * self._margin)
        spare[first:][ahead & (ranks < 0.0)] = np.inf
        core = np.minimum(self._padding + doubt, spare)
        cores["radius"] += core
        self.traits["cushion"][:count] = CUSHION * core
        claims["radius"] = self._outlines["radius"] + np.minimum(buffer + doubt, spare)
        self._planned = np.minimum(buffer + doubt + ROOM * mobile, spare)

        horizons, swerves = self.traits["horizon"], self.traits["swerve"][count:]
        horizons[:count] = COMMITTED * mobile
        horizons[first:count][heard] = STOPPING
        levels = beliefs["level"] * ~cores["person"]  # no person is counted on to give way
        horizons[count:] = settings.horizon * (1.0 - levels) * mobile  # equation 12
        swerves[:] = settings.swerve * (speeds / BRISK).clip(0.0, 1.0) ** 2
        swerves[first:][heard] = 0.0
        claims["velocity"][first:][heard] = messages["segment"][heard] / settings.horizon
        self._gives_way[first:] = heard & ~ahead & (ranks < RESTING)
        claims["absent"] = cores["absent"] | ~mobile
        claims["absent"][first:] |= heard & ~ahead
        passing = ahead & (speeds[first:] > STILL) & (self._gaps[first:] < NEARBY)
        travelling = heard & (ranks < RESTING) & (self._gaps[first:] < CLOSE)
        travelling[self._index] = False
        self.teammate_moving_on = bool(travelling.any())
        self.waiting_for_traffic = bool(passing.any())

    def to_plan_around(self, held_up: bool) -> Rows:
        """The walls, then the rest. Teammates that owe the way count only once they hold it up."""
        shapes, traits = self._claims.copy(), self.traits[len(self._claims) :]
        horizons = traits["horizon"] * ~shapes["absent"]
        shapes["radius"] = self._outlines["radius"] + self._planned
        shapes["radius"] += 0.5 * traits["swerve"] * horizons**2
        sweep(shapes, shapes["velocity"] * horizons[:, None])
        shapes["absent"] = self._cores["absent"] | (self._mobile & (self._gaps > NEARBY))
        if not held_up:
            shapes["absent"] |= self._gives_way
        return shapes[self._order]
