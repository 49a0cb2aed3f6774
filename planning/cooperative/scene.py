"""A planar conflict as the kernels read it.

All vehicles keep one speed, so time is measured in metres flown, and a step lasts one `stride`.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from flight.records import FLAG, INDEX, NUMBER, PAIR, Array, Row, Rows, record

MAX_VEHICLES = 16
MAX_BODIES = 48  # the vehicles, and then those that do not cooperate
MAX_WAYPOINTS = 32
MAX_TURN = math.pi / 4  # rad in a step
TURN_RADIUS = 1.0 / MAX_TURN  # strides


STATE = record(
    x=NUMBER,
    y=NUMBER,
    heading=NUMBER,
    flown=NUMBER,  # m since its route's start
    leg=INDEX,  # it is between this waypoint and the next
    resting=FLAG,  # so it may set off in any direction
    done=FLAG,
)

LEG = record(x=NUMBER, y=NUMBER, east=NUMBER, north=NUMBER, length=NUMBER, beyond=NUMBER)

RULES = record(
    vehicles=np.int64,  # as wide as a length, or kernels would compile once for each width
    bodies=np.int64,
    stride=NUMBER,
    legs=(LEG, (MAX_VEHICLES, MAX_WAYPOINTS)),
    last_leg=(INDEX, (MAX_VEHICLES,)),
    ends=(NUMBER, (MAX_VEHICLES, 2)),
    separation=(NUMBER, (MAX_VEHICLES, MAX_BODIES)),  # between centres
    others=(NUMBER, (MAX_BODIES, 4)),  # x and y at time 0, and their change for each metre flown
    clearance=(NUMBER, (MAX_VEHICLES,)),  # from a centre to walls and obstacles
    layer=(INDEX, (MAX_VEHICLES,)),  # of the distance field
    low=PAIR,
    high=PAIR,
    cell=NUMBER,  # m; zero without a distance field
    capture=NUMBER,  # m from its end at which a vehicle has arrived
    alignment=NUMBER,  # the least cosine between its heading and its route, then
    parks=FLAG,  # it stays at its end; otherwise it leaves the scene
    published=FLAG,
    hold=NUMBER,  # strides for which a forecast keeps the heading
)


@dataclass(frozen=True)
class Ground:
    """The walls, and the distance to the obstacles on a grid that starts at `low`."""

    low: Array
    high: Array
    field: Array  # [layer, x, y]
    cell: float = 0.0

    @classmethod
    def open(cls, low: ArrayLike, high: ArrayLike) -> "Ground":
        return cls(np.asarray(low, float), np.asarray(high, float), np.zeros((1, 2, 2)))


class TrafficScene:
    """Vehicles at the start of their routes, heading along them. Callers may edit `start`."""

    def __init__(
        self,
        routes: Sequence[Array],
        stride: float,
        separation: ArrayLike,
        ground: Ground,
        capture: float,
        *,
        parks: bool,
        alignment: float = math.pi,
        clearance: ArrayLike = 0.0,
        layers: ArrayLike = 0,
        others: ArrayLike = (),
    ) -> None:
        others = np.reshape(others, (-1, 4))
        count, bodies = len(routes), len(routes) + len(others)
        self.table: Rows = np.zeros(1, RULES)  # far quicker to pass to a kernel than its row
        self.rules: Row = self.table[0]
        self.field, self.stride = ground.field, stride
        self.start: Rows = np.zeros(count, STATE)
        rules = self.rules
        rules["vehicles"], rules["bodies"], rules["stride"] = count, bodies, stride
        rules["separation"][:count, :bodies] = separation
        rules["others"][count:bodies] = others
        rules["clearance"][:count], rules["layer"][:count] = clearance, layers
        rules["low"], rules["high"], rules["cell"] = ground.low, ground.high, ground.cell
        rules["capture"], rules["alignment"] = capture, math.cos(alignment)
        rules["parks"] = parks
        for index, route in enumerate(routes):
            self._add_route(index, route)
        first = rules["legs"][:count, 0]
        self.lengths: Array = first["length"] + first["beyond"]
        self.start["x"], self.start["y"] = first["x"], first["y"]
        self.start["heading"] = np.arctan2(first["north"], first["east"])

    def _add_route(self, index: int, route: Array) -> None:
        ways = np.diff(route, axis=0)
        legs = self.rules["legs"][index, : len(ways)]
        legs["x"], legs["y"] = route[:-1].T
        legs["length"] = np.hypot(*ways.T)
        angles = np.arctan2(ways[:, 1], ways[:, 0])
        legs["east"], legs["north"] = np.cos(angles), np.sin(angles)
        legs["beyond"] = legs["length"].sum() - legs["length"].cumsum()
        self.rules["last_leg"][index], self.rules["ends"][index] = len(ways) - 1, route[-1]

    @property
    def step_limit(self) -> int:
        """Twice the longest route, and two full circles."""
        return math.ceil(2.0 * self.lengths.max() / self.stride + 4.0 * math.pi / MAX_TURN)

    @property
    def effort(self) -> int:
        """The work of choosing one joint action, in units of about a microsecond."""
        return 5 + int(self.rules["vehicles"]) * (4 + int(self.rules["bodies"]))


Result = TypeVar("Result")
Job = Generator[int, None, Result]  # yields the work that it has done since it last did


def finish(job: Job[Result]) -> Result:
    try:
        while True:
            next(job)
    except StopIteration as end:
        return cast(Result, end.value)


def finish_within(job: Job[Result | None], work: int) -> Result | None:
    try:
        while work > 0:
            work -= next(job)
    except StopIteration as end:
        return cast(Result, end.value)
    return None


@dataclass(frozen=True)
class Plan:
    """Every vehicle's state after each step. Between two states it flies one arc."""

    states: Rows  # [step, vehicle]
    stride: float
    scheme: str
    valid: bool  # all arrive, and nothing comes too near
