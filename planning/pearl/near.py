"""Finds the bodies that repel each robot."""

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.records import NUMBER, VECTOR, Array, Indices, Rows, record
from flight.vectors import add_scaled, dot, norm, put, scale, sub, vec

# The repelled quantity of a robot or a body. Only positions have a velocity and a radius.
BODY = record(value=VECTOR, velocity=VECTOR, radius=NUMBER)

STANDING = 0.08  # m/s; a slower body has no heading, only noise


@kernel
def find_nearest(
    near: Rows,
    rows: Indices,
    first: int,
    count: int,
    repeller: int,
    robots: Rows,
    bodies: Rows,
    mutual: bool,
) -> None:
    """Fill `count` columns of `near[rows]`, from `first` on, with what is nearest to `robots`.

    `bodies` has a row for each of several equal groups of robots. If `mutual`, they are that group.
    """
    gaps, found = np.empty(count), np.empty(count, np.int64)
    together = len(robots) // len(bodies)
    for index in range(len(robots)):
        robot, others = robots[index], bodies[index // together]
        at, held, worst = vec(robot["value"]), 0, np.inf
        for other in range(len(others)):
            offset = sub(at, vec(others[other]["value"]))
            squared, bound = dot(offset, offset), worst + others[other]["radius"]
            if squared >= bound * bound or (mutual and other == index % together):
                continue
            gap, slot = np.sqrt(squared) - others[other]["radius"], min(held, count - 1)
            while slot > 0 and gaps[slot - 1] > gap:
                gaps[slot], found[slot] = gaps[slot - 1], found[slot - 1]
                slot -= 1
            gaps[slot], found[slot], held = gap, other, min(held + 1, count)
            worst = max(gaps[count - 1], 0.0) if held == count else np.inf
        fastest = 0.0
        for slot in range(held):
            fastest = max(fastest, norm(vec(others[found[slot]]["velocity"])))
        for slot in range(count):
            column = near[rows[index], first + slot]
            column["repeller"] = repeller if slot < held else 0
            if slot < held:
                body = others[found[slot]]
                put(column["offset"], sub(at, vec(body["value"])))
                put(column["velocity"], sub(vec(robot["velocity"]), vec(body["velocity"])))
                speed = norm(vec(body["velocity"]))
                gain = 0.0 if mutual or speed < STANDING else fastest / speed - 1.0
                put(column["surge"], scale(vec(body["velocity"]), gain))
                column["share"], column["standing"] = 1.0, not mutual and speed < STANDING
                column["contact"] = robot["radius"] + body["radius"]


@kernel
def shapes_as_bodies(shapes: Rows, positions: Array) -> Rows:
    """A row for each position: every shape as the sphere within it that is nearest."""
    bodies = np.zeros((len(positions), len(shapes)), BODY)
    for index in range(len(positions)):
        for which in range(len(shapes)):
            shape, body, at = shapes[which], bodies[index, which], vec(positions[index])
            distance, outward = distance_to(shape, at, 0.0)
            put(body["value"], add_scaled(at, outward, -distance - shape["radius"]))
            put(body["velocity"], vec(shape["velocity"]))
            body["radius"] = shape["radius"]
    return bodies
