"""Differential flatness: a load's path and its derivatives fix the cable, vehicle and thrust."""

from typing import NamedTuple

import numpy as np

from flight.kernel import kernel
from flight.records import GRAVITY, NUMBER, VECTOR, Array, Rows, record
from flight.vectors import UP, ZERO, Vec, add_scaled, dot, norm, put, scale, sub, vec

ORDERS = 6  # of a load's motion: its position, and derivatives up to the fifth

FLOWN = record(
    position=VECTOR,  # the vehicle's
    velocity=VECTOR,
    command=VECTOR,  # with the lead that its lag needs
    tension=NUMBER,  # over the load's mass
)


class Flat(NamedTuple):
    position: Vec  # the vehicle's
    velocity: Vec
    effort: Vec  # the acceleration that a behaviour asks for; the loop adds the load's weight
    effort_rate: Vec
    up: Vec  # the cable, from the load on
    up_rate: Vec
    tension: float


@kernel
def _later(motion: Array, order: int, dt: float) -> Vec:
    """By its Taylor series."""
    value = ZERO
    for higher in range(ORDERS - 1, order - 1, -1):
        value = add_scaled(vec(motion[higher]), value, dt / (higher - order + 1))
    return value


@kernel
def _effort(vehicle: Vec, load: Vec, ratio: float) -> Vec:
    x, y, z = add_scaled(vehicle, load, ratio)
    return (x, y, z / (1.0 + ratio))


@kernel
def flatten(motion: Array, dt: float, cable: float, ratio: float, wind: Vec) -> Flat:
    """`dt` after a load has that motion, shaped (order, axis), in a `wind` that pushes it."""
    acceleration, f1 = _later(motion, 2, dt), _later(motion, 3, dt)
    f2, f3 = _later(motion, 4, dt), _later(motion, 5, dt)
    force = add_scaled(sub(acceleration, wind), UP, GRAVITY)
    size = max(norm(force), 0.01 * GRAVITY)
    # Force is size times way, so Leibniz's rule gives each derivative of the way from the last.
    q = scale(force, 1.0 / size)
    s1 = dot(q, f1)
    q1 = scale(add_scaled(f1, q, -s1), 1.0 / size)
    s2 = dot(q1, f1) + dot(q, f2)
    q2 = scale(add_scaled(add_scaled(f2, q1, -2.0 * s1), q, -s2), 1.0 / size)
    s3 = dot(q2, f1) + 2.0 * dot(q1, f2) + dot(q, f3)
    q3 = add_scaled(add_scaled(add_scaled(f3, q2, -3.0 * s1), q1, -3.0 * s2), q, -s3)
    return Flat(
        add_scaled(_later(motion, 0, dt), q, cable),
        add_scaled(_later(motion, 1, dt), q1, cable),
        _effort(add_scaled(acceleration, q2, cable), acceleration, ratio),
        _effort(add_scaled(f1, q3, cable / size), f1, ratio),
        q,
        q1,
        size if force[2] > 0.0 else force[2],
    )


@kernel
def _fly(motions: Array, cable: float, ratio: float, lag: Array, flown: Rows) -> None:
    for index in range(len(motions)):
        flat, row = flatten(motions[index], 0.0, cable, ratio, ZERO), flown[index]
        put(row["position"], flat.position)
        put(row["velocity"], flat.velocity)
        row["tension"] = flat.tension
        for axis in range(3):
            row["command"][axis] = flat.effort[axis] + lag[axis] * flat.effort_rate[axis]


def flown_by(vehicle: np.void, motions: Array) -> Rows:
    """A FLOWN for each of its load's motions, in still air."""
    flown: Rows = np.zeros(len(motions), FLOWN)
    lag = np.array(vehicle["lag"])
    _fly(np.ascontiguousarray(motions), vehicle["cable"], vehicle["load_ratio"], lag, flown)
    return flown
