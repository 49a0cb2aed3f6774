"""Decides how fast the path can be flown: only so fast that the vehicle can still stop clear.

Where stopping is not safe either, because something is coming, it picks a step aside.
"""

import itertools

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.records import Array, Rows
from flight.vectors import Vec, add_scaled, blend, clip, dot, limit, norm, put, scale, sub, vec
from planning.rrtqx.control import CORNERS, FIRST_GAIN, MAX_ACCELERATION, segment_error
from planning.rrtqx.hazards import Hazards

STEP = 0.1  # s
SHORTEST_OUTLOOK = 1.5  # s
COMMITMENT = 0.5  # s that a speed is assumed kept before braking
RESPONSE = 0.1  # s by which a vehicle is assumed to trail the law that it follows
PACES = (1.0, 0.6, 0.3, 0.0)  # of the cruising speed
STEPS_ASIDE = (0.3, 0.9)  # s at the dodging speed
DODGING = 1.2  # m/s at least
RELUCTANCE = 0.003  # the cost of each slower choice; 5 cm inside a claim for a step is as much
BOUNDS_WEIGHT = 20.0
FADING = 0.9  # of a step's cost over the one before

# The first gain's law on a point mass. A learned gain is as stiff or stiffer.
STIFFNESS, DAMPING = (gain / (1.0 + FIRST_GAIN[2]) for gain in FIRST_GAIN[:2])


@kernel
def _predict(
    points: Array, position: Vec, velocity: Vec, speed: float, kept: float, track: Array
) -> None:
    position, leg = add_scaled(position, velocity, RESPONSE), 0
    for step in range(len(track)):
        reach = speed * DAMPING / STIFFNESS if step * STEP < kept else 0.0
        leg, error, _ = segment_error(points, leg, position, velocity, reach)
        push = limit(add_scaled(scale(error, -STIFFNESS), velocity, -DAMPING), MAX_ACCELERATION)
        velocity = add_scaled(velocity, push, STEP)
        position = add_scaled(position, velocity, STEP)
        put(track[step], position)


@kernel
def _intrusion(track: Array, shapes: Rows, traits: Rows, bounds: Array) -> float:
    """Squared depths, summed over time. A shape may be anywhere on its way so far."""
    cost, first = 0.0, vec(track[0])
    extent = norm(sub(vec(track[len(track) - 1]), first)) + 0.3
    for index in range(len(shapes)):
        shape, trait = shapes[index], traits[index]
        velocity, horizon = vec(shape["velocity"]), trait["horizon"]
        range_ = extent + horizon * (norm(velocity) + 0.5 * trait["swerve"] * horizon)
        if shape["absent"] or distance_to(shape, first, 0.0)[0] > range_:
            continue
        centre = add_scaled(
            blend(vec(shape["low"]), vec(shape["high"]), 0.5), vec(shape["axis"]), 0.5
        )
        weight = trait["weight"]
        for step in range(len(track)):
            point, t = vec(track[step]), min(RESPONSE + (step + 1) * STEP, horizon)
            when = clip(
                dot(sub(point, centre), velocity) / (dot(velocity, velocity) + 1e-9), 0.0, t
            )
            gap = distance_to(shape, add_scaled(point, velocity, -when), 0.0)[0]
            cost += weight * min(gap - 0.5 * trait["swerve"] * when * when, 0.0) ** 2
            cost += trait["contact"] * max(-gap - trait["cushion"], 0.0)
            weight *= FADING
    for step in range(len(track)):
        for axis in range(3):
            outside = max(bounds[0, axis] - track[step, axis], track[step, axis] - bounds[1, axis])
            cost += BOUNDS_WEIGHT * max(outside, 0.0) ** 2
    return cost


@kernel
def _choose(
    courses: Array,
    options: Array,
    position: Vec,
    velocity: Vec,
    shapes: Rows,
    traits: Rows,
    bounds: Array,
    track: Array,
) -> int:
    """`options` has rows of speed, time kept and reluctance, the least reluctant first."""
    least, best = np.inf, 0
    for option in range(len(options)):
        speed, kept, reluctance = vec(options[option])
        if reluctance >= least:
            break
        _predict(courses[option], position, velocity, speed, kept, track)
        cost = reluctance + _intrusion(track, shapes, traits, bounds)
        if cost < least:
            least, best = cost, option
    return best


class Governor:
    def __init__(self, bounds: Array, speed: float, fastest: float, horizon: float) -> None:
        self._bounds, dodging = bounds, min(max(speed, DODGING), fastest)
        braking = speed / MAX_ACCELERATION + 2.0 / DAMPING
        outlook = max(SHORTEST_OUTLOOK, horizon, COMMITMENT + braking)
        self._track = np.zeros((round(outlook / STEP), 3))
        ways = np.array([way for way in itertools.product((-1, 0, 1), repeat=3) if any(way)])
        ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        self._steps = np.concatenate([dodging * time * ways for time in STEPS_ASIDE])
        options = [(speed * pace, COMMITMENT, rank) for rank, pace in enumerate(PACES)]
        options.append((speed, outlook, len(PACES)))  # on through, where it cannot stay
        for rank in range(len(STEPS_ASIDE)):
            options += [(dodging, outlook, len(PACES) + 2 + 2 * rank)] * len(ways)
        self._options = np.array(options) * (1.0, 1.0, RELUCTANCE)
        self._courses = np.zeros((len(options), CORNERS, 3))

    def choose(
        self, corners: Array, position: Array, velocity: Array, hazards: Hazards
    ) -> tuple[Array, float, bool]:
        """The corners to fly, the speed, and whether they are a step aside."""
        courses, on_path = self._courses, len(PACES) + 1
        courses[:on_path], courses[on_path:, 0] = corners, position
        courses[on_path:, 1:] = (position + self._steps)[:, None]
        state = (tuple(position.tolist()), tuple(velocity.tolist()))
        space = (hazards.shapes, hazards.traits, self._bounds)
        best = _choose(courses, self._options, *state, *space, self._track)
        return courses[best], self._options[best, 0], best >= on_path
