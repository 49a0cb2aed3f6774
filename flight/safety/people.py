"""What a vehicle does about people, beyond the barrier that every obstacle has.

It steps out of a walker's path, lands if that does not help, and stops if it has no time to land.
"""

import math

from flight.faults import bit
from flight.geometry import PERSON_GAP, distance_to
from flight.kernel import kernel
from flight.records import GRAVITY, Array, Fault, Row, Rows
from flight.vectors import Vec, add_scaled, clip, dot, norm_xy, scale, sub, unit, vec

WALKING = 0.25  # m/s
STRIDE_TIME = 0.25  # s of a walker's way that is kept free on every side of them
DODGE_AHEAD, WARN_AHEAD = 4.5, 4.0  # s of their path
DODGE_SPEED = 1.5  # m/s
DODGE_RATE = 4.0  # 1/s
COMMITMENT = 0.5  # s of its own motion that count towards the side that it is on
STOPPING_TIME = 0.2  # s until the motors have stopped


@kernel
def beside_path(person: Row, point: Vec, ahead: float) -> tuple[float, Vec]:
    """How far a point is to the left of the next `ahead` s of a person's path, and that way."""
    velocity, offset = vec(person["velocity"]), sub(point, vec(person["low"]))
    speed, forward = norm_xy(velocity), unit(velocity)
    left = (-forward[1], forward[0], 0.0)
    within = speed > WALKING and 0.0 < dot(offset, forward) < ahead * speed + person["radius"]
    return (dot(offset, left) if within else math.inf), left


@kernel
def dodge(own: Row, shapes: Rows, bounds: Array, margin: float, wanted: Vec) -> Vec:
    """A barrier alone would have it flee before a walker, into a wall."""
    position = vec(own["position"])
    for index in range(len(shapes)):
        person = shapes[index]
        if not person["person"]:
            continue
        aside, left = beside_path(person, position, DODGE_AHEAD)
        if aside == math.inf:
            continue
        clearance = own["radius"] + margin
        width = person["radius"] + clearance + STRIDE_TIME * norm_xy(vec(person["velocity"]))
        side = math.copysign(1.0, aside + COMMITMENT * dot(left, vec(own["velocity"])))
        out = add_scaled(position, left, side * width - aside)
        walled = False
        for axis in range(2 if abs(aside) < width - margin else 0):
            walled |= not bounds[0, axis] + clearance < out[axis] < bounds[1, axis] - clearance
        side = -side if walled else side
        away, speed = scale(left, side), min(0.5 * DODGE_RATE * (width - side * aside), DODGE_SPEED)
        needed = DODGE_RATE * (speed - dot(away, vec(own["velocity"])))
        wanted = add_scaled(wanted, away, max(needed - dot(away, wanted), 0.0))
    return wanted


@kernel
def _room_left(
    person: Row, at: Vec, velocity: Vec, radius: float, floor: float
) -> tuple[float, float]:
    """The gap to a person, and what would be left once the motors had stopped and it had fallen."""
    gap, away = distance_to(person, at, 0.0)
    coming = dot(away, vec(person["velocity"]))
    closing, falling = (
        max(coming - dot(away, velocity), 0.0),
        math.sqrt(2.0 * max(at[2] - floor, 0.0) / GRAVITY),
    )
    return gap - radius, gap - radius - closing * STOPPING_TIME - clip(
        coming, 0.0, closing
    ) * falling


@kernel
def person_faults(shapes: Rows, vehicle: Row, estimate: Row, steered: bool) -> int:
    position, floor, found = (
        vec(estimate["position"]),
        estimate["surface"] + vehicle["standing_height"],
        0,
    )
    for index in range(len(shapes)):
        person = shapes[index]
        if not person["person"]:
            continue
        gap, left = _room_left(
            person, position, vec(estimate["velocity"]), vehicle["radius"], floor
        )
        if vehicle["has_load"] and not estimate["load_free"]:  # its cable too
            load = (estimate["load_position"][0], estimate["load_position"][1], position[2])
            own = _room_left(
                person, load, vec(estimate["load_velocity"]), vehicle["load_radius"], floor
            )
            gap, left = min(gap, own[0]), min(left, own[1])
        in_path = (
            abs(beside_path(person, position, WARN_AHEAD)[0]) < person["radius"] + vehicle["radius"]
        )
        found |= bit(Fault.PERSON_NEAR, in_path or (gap < 0.9 * PERSON_GAP and not steered))
        found |= bit(Fault.CORNERED, steered and left < 0.03)
    return found
