"""The features of a state: detour, fairness and collision.

As published they describe the present. With look-ahead they describe a forecast, in which each
vehicle keeps its heading for a while, makes for its route and follows that.
"""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import INDEX, NUMBER, Array, Row, Rows, record
from planning.cooperative.motion import closest, on_leg, room_at
from planning.cooperative.scene import TURN_RADIUS

MAX_PIECES = 5
OUTLOOK = record(
    pieces=(NUMBER, (MAX_PIECES, 5)),  # straight: x and y at time 0, their rates, the last time
    count=INDEX,
    detour=NUMBER,
    share=NUMBER,  # what fairness compares
    hazard=NUMBER,  # from walls and obstacles
)

STEEPNESS = 2000.0  # 1/m, the paper's k
FOREVER = 1e9  # m
PROBES = 6  # points at which a forecast is compared with walls and obstacles
EVERYONE = np.int64(-1)  # a plain int would compile `features` once more, for that literal
REJOIN = 2.5  # times its hold ahead, where a forecast meets the route
COMFORT = 1.2  # separations within which a pass begins to count as a danger
WALL_COMFORT = 0.2  # strides beyond the clearance, for vehicles that stay in the scene
FORESIGHT = 10.0  # strides ahead at which a danger counts half


@kernel
def _extend(
    outlook: Row, time: float, x: float, y: float, dx: float, dy: float, until: float
) -> None:
    pieces, count = outlook["pieces"], outlook["count"]
    pieces[count, 0], pieces[count, 1] = x - time * dx, y - time * dy
    pieces[count, 2], pieces[count, 3], pieces[count, 4] = dx, dy, until
    outlook["count"] = count + 1


@kernel
def _fly_to(outlook: Row, time: float, x: float, y: float, to_x: float, to_y: float) -> float:
    length = math.sqrt((to_x - x) ** 2 + (to_y - y) ** 2)
    if length > 1e-9:
        _extend(outlook, time, x, y, (to_x - x) / length, (to_y - y) / length, time + length)
    return time + length


@kernel
def _danger(rules: Row, depth: float, time: float) -> float:
    """Of coming `depth` of the way from a comfortable distance to none, `time` from now."""
    return depth * (2.0 + depth) / (1.0 + time / (FORESIGHT * rules["stride"]))


@kernel
def _hazard(rules: Row, field: Array, index: int, outlook: Row, reach: float) -> float:
    pieces, piece, worst = outlook["pieces"], 0, 0.0
    comfort = WALL_COMFORT * rules["stride"] if rules["parks"] else 0.0
    for probe in range(PROBES):
        time = reach * probe / (PROBES - 1)
        while piece < outlook["count"] - 1 and pieces[piece, 4] < time:
            piece += 1
        x, y = (
            pieces[piece, 0] + time * pieces[piece, 2],
            pieces[piece, 1] + time * pieces[piece, 3],
        )
        lacking = comfort - room_at(rules, field, index, x, y)
        if lacking > 0.0:
            worst = max(worst, _danger(rules, 0.5 * lacking / rules["stride"], time))
    return worst


@kernel
def foresee(rules: Row, field: Array, index: int, state: Row, outlook: Row) -> None:
    """Fill a vehicle's outlook."""
    x, y, stride = state["x"], state["y"], rules["stride"]
    leg, first = rules["legs"][index, state["leg"]], rules["legs"][index, 0]
    outlook["count"], outlook["hazard"] = 0, 0.0
    if state["done"]:
        extra = state["flown"] - first["length"] - first["beyond"]
        extra += math.hypot(x - rules["ends"][index, 0], y - rules["ends"][index, 1])
        outlook["detour"] = outlook["share"] = 0.0 if rules["published"] else extra / stride
        if rules["parks"]:
            _extend(outlook, 0.0, x, y, 0.0, 0.0, FOREVER)
        return
    east, north = math.cos(state["heading"]), math.sin(state["heading"])
    along, aside = on_leg(leg, x, y)
    if rules["published"]:
        outlook["detour"] = abs(aside) / stride
        outlook["share"] = math.atan2(
            north * leg["east"] - east * leg["north"], east * leg["east"] + north * leg["north"]
        )
        _extend(outlook, 0.0, x, y, east, north, FOREVER)
        return

    rejoin = min(along + REJOIN * rules["hold"] * stride, leg["length"])
    to_x, to_y = leg["x"] + rejoin * leg["east"], leg["y"] + rejoin * leg["north"]
    held = min(rules["hold"] * stride, 0.5 * math.sqrt((to_x - x) ** 2 + (to_y - y) ** 2))
    _extend(outlook, 0.0, x, y, east, north, held)
    time = reach = _fly_to(outlook, held, x + held * east, y + held * north, to_x, to_y)
    extra = state["flown"] + time - (first["length"] + first["beyond"])
    extra += leg["length"] - rejoin + leg["beyond"]
    last = rules["last_leg"][index]
    if state["leg"] == last:
        # An end inside the turning circle is circled for ever, unless the vehicle first flies on.
        ahead = (to_x - x) * east + (to_y - y) * north
        beside = abs((to_y - y) * east - (to_x - x) * north) - TURN_RADIUS * stride
        inside = TURN_RADIUS * stride - math.sqrt(ahead * ahead + beside * beside)
        extra += 2.0 * math.pi * max(inside - 0.5 * rules["capture"], 0.0)
    for number in range(state["leg"], min(state["leg"] + 1, last) + 1):
        leg, x, y = rules["legs"][index, number], to_x, to_y
        to_x, to_y = leg["x"] + leg["length"] * leg["east"], leg["y"] + leg["length"] * leg["north"]
        time = _fly_to(outlook, time, x, y, to_x, to_y)
    if rules["parks"] and state["leg"] + 1 >= last:
        _extend(outlook, time, to_x, to_y, 0.0, 0.0, FOREVER)
    outlook["detour"] = outlook["share"] = extra / stride
    outlook["hazard"] = _hazard(rules, field, index, outlook, reach if rules["cell"] else held)


@kernel
def foresee_others(rules: Row, time: float, outlooks: Rows) -> None:
    """Bodies that do not cooperate keep their velocity. An obstacle's is zero."""
    for body in range(rules["vehicles"], rules["bodies"]):
        other = rules["others"][body]
        outlooks[body]["count"] = 0
        _extend(outlooks[body], -time, other[0], other[1], other[2], other[3], FOREVER)


@kernel
def _conflict(rules: Row, own: Row, other: Row, separation: float) -> float:
    mine, theirs, i, j = own["pieces"], other["pieces"], 0, 0
    comfort, time, worst = COMFORT * separation, 0.0, 0.0
    while i < own["count"] and j < other["count"]:
        until = min(mine[i, 4], theirs[j, 4])
        dx, dy = mine[i, 2] - theirs[j, 2], mine[i, 3] - theirs[j, 3]
        x, y = mine[i, 0] - theirs[j, 0] + time * dx, mine[i, 1] - theirs[j, 1] + time * dy
        if rules["published"]:
            return 0.5 + 0.5 * math.tanh(0.5 * STEEPNESS * (separation - math.sqrt(x * x + y * y)))
        when, square = closest(x, y, dx, dy, until - time)
        if square < comfort * comfort:
            worst = max(worst, _danger(rules, 1.0 - math.sqrt(square) / comfort, time + when))
        time = until
        i += mine[i, 4] <= until
        j += theirs[j, 4] <= until
    return worst


@kernel
def features(rules: Row, outlooks: Rows, focus: int | np.int64) -> tuple[float, float, float]:
    """Equation 21. Collisions are those of vehicle `focus`, or of EVERYONE."""
    count, everyone = rules["vehicles"], focus == EVERYONE
    detour = shares = squares = collision = 0.0
    for index in range(count):
        own = outlooks[index]
        detour += own["detour"]
        shares += own["share"]
        squares += own["share"] ** 2
        if everyone or focus == index:
            collision += own["hazard"]
            for body in range(index + 1 if everyone else 0, rules["bodies"]):
                if body != index:
                    collision += _conflict(
                        rules, own, outlooks[body], rules["separation"][index, body]
                    )
    return detour, math.sqrt(max(squares / count - (shares / count) ** 2, 0.0)), collision
