"""One step along an arc, and whether it is allowed."""

import math

from flight.kernel import kernel
from flight.records import Array, Row, Rows
from planning.cooperative.scene import MAX_TURN

PIVOT = math.pi / MAX_TURN  # a resting vehicle turns this many times its action, on the spot
PIECES = 4  # chords that stand for a step's arc
SAG = 0.013  # strides by which two arcs can be nearer than their chords
NOBODY = -1


@kernel
def arc(x: float, y: float, heading: float, turn: float, length: float) -> tuple[float, float]:
    """Where an arc of `length` that turns by `turn` ends: equations 23 and 24."""
    chord = length if abs(turn) < 1e-6 else 2.0 * length / turn * math.sin(0.5 * turn)
    return x + chord * math.cos(heading + 0.5 * turn), y + chord * math.sin(heading + 0.5 * turn)


@kernel
def closest(x: float, y: float, dx: float, dy: float, longest: float) -> tuple[float, float]:
    """When a point moving by (dx, dy) is nearest the origin, up to `longest`; its square then."""
    when = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-18), 0.0), longest)
    return when, (x + when * dx) ** 2 + (y + when * dy) ** 2


@kernel
def on_leg(leg: Row, x: float, y: float) -> tuple[float, float]:
    """How far a point is along a leg, and to its left."""
    x, y = x - leg["x"], y - leg["y"]
    return x * leg["east"] + y * leg["north"], y * leg["east"] - x * leg["north"]


@kernel
def room_at(rules: Row, field: Array, index: int, x: float, y: float) -> float:
    """The distance to the nearest wall or obstacle, beyond the vehicle's clearance."""
    east, north = x - rules["low"][0], y - rules["low"][1]
    room = min(min(east, north), min(rules["high"][0] - x, rules["high"][1] - y))
    if rules["cell"] > 0.0 and room > 0.0:
        east, north, layer = east / rules["cell"], north / rules["cell"], rules["layer"][index]
        i, j = int(east), int(north)
        u, v = east - i, north - j
        near = (1.0 - v) * field[layer, i, j] + v * field[layer, i, j + 1]
        far = (1.0 - v) * field[layer, i + 1, j] + v * field[layer, i + 1, j + 1]
        room = min(room, (1.0 - u) * near + u * far)
    return room - rules["clearance"][index]


@kernel
def advance(rules: Row, index: int, state: Row, turn: float, after: Row) -> None:
    """Move one vehicle by a stride, or by less if that brings it to its end."""
    x, y, heading, length = state["x"], state["y"], state["heading"], rules["stride"]
    number, done = state["leg"], state["done"]
    if done:
        turn = length = 0.0
    elif state["resting"]:
        heading, turn = heading + PIVOT * turn, 0.0
    to_x, to_y = arc(x, y, heading, turn, length)
    while number < rules["last_leg"][index]:
        leg = rules["legs"][index, number]
        if on_leg(leg, to_x, to_y)[0] < leg["length"] - rules["stride"]:
            break
        number += 1
    if not done:
        from_x, from_y = x - rules["ends"][index, 0], y - rules["ends"][index, 1]
        share, missed = closest(from_x, from_y, to_x - x, to_y - y, 1.0)
        if missed < rules["capture"] ** 2 and share < 1.0:
            leg, course = rules["legs"][index, rules["last_leg"][index]], heading + share * turn
            along = math.cos(course) * leg["east"] + math.sin(course) * leg["north"]
            if along >= rules["alignment"]:
                turn, length, done = share * turn, share * length, True
                to_x, to_y = arc(x, y, heading, turn, length)
    after["x"], after["y"], after["heading"] = to_x, to_y, heading + turn
    after["flown"], after["leg"] = state["flown"] + length, number
    after["resting"], after["done"] = False, done


@kernel
def within_step(first: Row, last: Row, since: float) -> tuple[float, float]:
    """Where a vehicle is `since` metres into the step between two of its states."""
    length = last["flown"] - first["flown"]
    if since >= length or length <= 0.0:
        return last["x"], last["y"]
    heading = last["heading"] if first["resting"] else first["heading"]
    return arc(first["x"], first["y"], heading, (last["heading"] - heading) * since / length, since)


@kernel
def _place(
    rules: Row, before: Rows, after: Rows, body: int, time: float, since: float
) -> tuple[float, float]:
    """Where a body is `since` metres into the step that begins at `time`."""
    if body >= rules["vehicles"]:
        other = rules["others"][body]
        return other[0] + (time + since) * other[2], other[1] + (time + since) * other[3]
    return within_step(before[body], after[body], since)


@kernel
def offenders(
    rules: Row, field: Array, before: Rows, after: Rows, time: float, places: Array
) -> tuple[int, int]:
    """A vehicle that comes too near something in this step, and that body if it is one.

    One that begins too near may move on, as long as it comes no nearer.
    """
    count, stride = rules["vehicles"], rules["stride"]
    for body in range(rules["bodies"]):
        for piece in range(PIECES + 1):
            x, y = _place(rules, before, after, body, time, piece * stride / PIECES)
            places[body, piece, 0], places[body, piece, 1] = x, y
    for own in range(count):
        if before[own]["done"] and not rules["parks"]:
            continue
        least = min(room_at(rules, field, own, before[own]["x"], before[own]["y"]), 0.0) - 1e-9
        for piece in range(1, 0 if after[own]["done"] else PIECES + 1):
            if room_at(rules, field, own, places[own, piece, 0], places[own, piece, 1]) < least:
                return own, NOBODY
        for other in range(own + 1, rules["bodies"]):
            still = other >= count or before[other]["done"]
            if (still and before[own]["done"]) or (still and other < count and not rules["parks"]):
                continue
            x, y = places[own, 0, 0] - places[other, 0, 0], places[own, 0, 1] - places[other, 0, 1]
            needed = min((rules["separation"][own, other] + SAG * stride) ** 2, x * x + y * y)
            for piece in range(1, PIECES + 1):
                to_x = places[own, piece, 0] - places[other, piece, 0]
                to_y = places[own, piece, 1] - places[other, piece, 1]
                if closest(x, y, to_x - x, to_y - y, 1.0)[1] < needed - 1e-9:
                    return own, other
                x, y = to_x, to_y
    return NOBODY, NOBODY


@kernel
def take_step(
    table: Rows, field: Array, before: Rows, turns: Array, time: float, after: Rows, places: Array
) -> tuple[int, int]:
    """Move every vehicle, and return the step's `offenders`."""
    rules = table[0]
    for index in range(rules["vehicles"]):
        advance(rules, index, before[index], turns[index], after[index])
    return offenders(rules, field, before, after, time, places)
