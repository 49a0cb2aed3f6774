"""What bounds a vehicle's acceleration, as the planes that `projection` takes.

Every wall, obstacle and neighbour is a control barrier function: the speed towards it must stay
below the speed that braking can still stop. Each is one linear bound on the acceleration.
"""

import math

from flight.geometry import distance_to, is_over, would_hold
from flight.kernel import inlined, kernel
from flight.records import GRAVITY, Array, Floor, Phase, Row, Rows
from flight.safety.envelope import (
    BRAKING_SHARE,
    MAX_BRAKING,
    MIN_BRAKING,
    OCTAGON,
    braking,
    load_reach,
    reach,
)
from flight.safety.people import STRIDE_TIME, beside_path
from flight.sweeps import passing_plane
from flight.tracking import stopping_speed
from flight.vectors import UP, Vec, clip, dot, norm, put, scale, sub, unit, vec
from flight.vehicles import MAX_DOWN

APPROACH_RATE = 2.5  # 1/s; near a barrier the allowed speed is this times the gap
CORRECTION_RATE = 6.0  # 1/s at which speed may close on the allowed speed
GRAZE = 0.15  # of the margin that a course may point into, and be steered out with no braking
BRISK_SWING = 0.25  # rad of amplitude whose peak rate counts as fully moving
SWING_LIMIT = 0.35  # rad of amplitude beyond which only a plan may do more than calm a load
PLANNED_SPEED = 1.3  # of the limit, which a plan keeps to: easing in to it would spoil a swing
LOWERING_MARGIN = 0.03  # m from a vehicle to what its load is set on
BELOW_FLOOR = 0.3  # m; where the floor's barrier is when landing, to allow a soft touchdown
FASTEST_BLIND = 0.8  # m/s of descent
BLIND_DEPTH = 0.15  # m under the floor to which that holds, since the height is a guess

LIMIT_PLANES = 18
DIAGONAL = math.sqrt(0.5)
COMPASS = (1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL, 0.0, DIAGONAL)


@kernel
def _add_plane(planes: Array, count: int, normal: Vec, bound: float) -> int:
    put(planes[count], (normal[0], normal[1], normal[2], bound))
    return count + 1


@kernel
def least_push(gap: float, opening: float, deceleration: float) -> float:
    """The least acceleration away from something `gap` off, while moving off at `opening`."""
    allowed = stopping_speed(gap, deceleration, APPROACH_RATE)
    slope = deceleration / (max(allowed, 0.0) + deceleration / APPROACH_RATE)
    return -slope * opening - CORRECTION_RATE * (allowed + opening)


@kernel
def add_limits(planes: Array, own: Row, status: Row) -> int:
    drift, count = vec(own["drift"]), 0
    highest = drift[2] + own["max_up"]
    if status["max_climb"] < math.inf:
        climb = own["velocity"][2] - status["max_climb"]
        highest = clip(-CORRECTION_RATE * climb, drift[2] - MAX_DOWN + 0.1, highest)
    lowest = drift[2] - MAX_DOWN
    aloft = own["position"][2] > own["surface"] + own["legs"] - BLIND_DEPTH
    if status["floor"] == Floor.IGNORE and aloft:  # no barrier slows it
        lowest = clip(
            -CORRECTION_RATE * (own["velocity"][2] + FASTEST_BLIND), lowest, highest - 0.1
        )
    count = _add_plane(planes, count, UP, lowest)
    count = _add_plane(planes, count, (0.0, 0.0, -1.0), -highest)
    steepness = 1.0 / math.sqrt(1.0 + OCTAGON**2)
    for side in range(8):
        inward = (COMPASS[side], COMPASS[(side + 6) % 8], 0.0)
        count = _add_plane(planes, count, inward, dot(inward, drift) - own["max_horizontal"])
        tilt = scale((inward[0], inward[1], OCTAGON), steepness)  # at most 45 degrees
        count = _add_plane(planes, count, tilt, dot(tilt, drift) - tilt[2] * GRAVITY)
    return count


@inlined
def add_barrier(planes: Array, count: int, own: Row, away: Vec, bound: float) -> int:
    if bound < dot(away, vec(own["drift"])) - 1.1 * own["max_horizontal"] - MAX_DOWN:
        return count  # no acceleration within the limits could violate it
    return _add_plane(planes, count, away, bound)


@kernel
def _add_surface(planes: Array, count: int, own: Row, away: Vec, gap: float) -> int:
    bound = least_push(gap, dot(away, vec(own["velocity"])), braking(own, away))
    return add_barrier(planes, count, own, away, bound)


@kernel
def _add_wall(planes: Array, count: int, own: Row, status: Row, inward: Vec, gap: float) -> int:
    """A checked plan has room for its load's swing, so it may brake as if it had no load."""
    width, strongest = own["size"] + own["uncertainty"], braking(own, inward)
    if status["on_plan"]:
        strongest = clip(BRAKING_SHARE * reach(own, inward), MIN_BRAKING, MAX_BRAKING)
    elif own["hanging"]:
        width = max(width, load_reach(own, inward))
    bound = least_push(gap - width, dot(inward, vec(own["velocity"])), strongest)
    return add_barrier(planes, count, own, inward, bound)


@kernel
def add_arena(
    planes: Array, count: int, own: Row, status: Row, bounds: Array, margin: float
) -> int:
    position = vec(own["position"])
    for axis in range(2):
        inward = (1.0 - axis, float(axis), 0.0)
        low, high = position[axis] - bounds[0, axis], bounds[1, axis] - position[axis]
        count = _add_wall(planes, count, own, status, inward, low - margin)
        count = _add_wall(planes, count, own, status, scale(inward, -1.0), high - margin)
    if status["on_plan"]:  # floor and ceiling are fixed obstacles too
        return count
    headroom = bounds[1, 2] - position[2] - own["uncertainty"] - margin
    count = _add_surface(planes, count, own, (0.0, 0.0, -1.0), headroom)
    height = position[2] - own["surface"]
    if status["floor"] == Floor.IGNORE:
        return count
    if status["floor"] == Floor.MAY_TOUCH:
        depth = BELOW_FLOOR + own["height_doubt"] - own["legs"]
        return _add_surface(planes, count, own, UP, height + depth)
    if status["lowers"]:
        return _add_surface(planes, count, own, UP, height - own["legs"] - LOWERING_MARGIN)
    return _add_surface(planes, count, own, UP, height - max(own["hanging"], own["legs"]) - margin)


@kernel
def _past_walker(
    own: Row, person: Row, margin: float, away: Vec, bound: float
) -> tuple[Vec, float]:
    """Staying out of their path will do too, since fleeing a passer-by can end in a corner."""
    aside, left = beside_path(person, vec(own["position"]), math.inf)
    gap = abs(aside) - person["radius"] - own["radius"] - 2.0 * margin
    if not 0.0 < gap < math.inf:
        return away, bound
    outward = scale(left, math.copysign(1.0, aside))
    beside = least_push(gap, dot(outward, vec(own["velocity"])), braking(own, outward))
    return (outward, beside) if beside < bound else (away, bound)


@kernel
def _width(own: Row, away: Vec, of_load: bool) -> float:
    return load_reach(own, away) if of_load else own["size"] + own["uncertainty"]


@kernel
def _past_obstacle(
    own: Row, shape: Row, of_load: bool, margin: float, away: Vec, bound: float
) -> tuple[Vec, float]:
    """Any plane before a convex shape keeps it off. One along its course need not brake it."""
    velocity = vec(own["velocity"])
    way = scale(velocity, 1.0 / APPROACH_RATE + 0.5 * norm(velocity) / own["max_braking"])
    gap, aside = passing_plane(shape, vec(own["position"]), way, own["hanging"] * of_load)
    gap -= _width(own, aside, of_load) + margin
    passing = least_push(gap, dot(aside, velocity), braking(own, aside))
    return (aside, passing) if gap > -GRAZE * margin and passing < bound else (away, bound)


@kernel
def _keep_off(
    own: Row, status: Row, shape: Row, of_load: bool, horizon: float, margin: float
) -> tuple[Vec, float]:
    """The barrier of the vehicle, or that of its cable and load. A person is kept from both."""
    gap, away = distance_to(shape, vec(own["position"]), own["hanging"] * of_load)
    moving = vec(shape["velocity"])
    opening = dot(away, sub(vec(own["velocity"]), moving))
    # The envelope stands `horizon` ahead, so a moving obstacle is carried on as far.
    gap -= horizon * max(dot(away, moving), 0.0) + margin
    if shape["person"]:
        gap -= STRIDE_TIME * norm(moving) + own["radius"]
        return _past_walker(own, shape, margin, away, least_push(gap, opening, braking(own, away)))
    bound = least_push(gap - _width(own, away, of_load), opening, braking(own, away))
    if status["phase"] == Phase.TASK and opening < 0.0 and bound > -MAX_DOWN and not norm(moving):
        return _past_obstacle(own, shape, of_load, margin, away, bound)
    return away, bound


@inlined
def add_obstacles(
    planes: Array, count: int, own: Row, status: Row, shapes: Rows, horizon: float, margin: float
) -> int:
    for index in range(len(shapes)):
        shape = shapes[index]
        standing_on = is_over(shape, vec(own["position"]), 0.5 * own["size"])
        if standing_on and status["floor"] != Floor.KEEP_OFF:
            continue
        if status["on_plan"] and shape["fixed"]:
            continue
        rests_on = status["lowers"] and would_hold(shape, vec(own["load_position"]))
        laden = own["hanging"] > 0.0 and not (rests_on or shape["person"])
        for part in range(1 + laden):
            kept = LOWERING_MARGIN if rests_on else margin
            away, bound = _keep_off(own, status, shape, part == 1, horizon, kept)
            count = add_barrier(planes, count, own, away, bound)
    return count


@inlined
def add_comfort(
    planes: Array, count: int, own: Row, status: Row, vehicle: Row, estimate: Row, top: float
) -> int:
    """Limits on speed and on pumping a swing. They are the first to go when not all can be met."""
    velocity = vec(own["velocity"])
    if norm(velocity) > 0.1:
        slower = scale(unit(velocity), -1.0)
        needed = min(
            CORRECTION_RATE
            * (norm(velocity) - top * (PLANNED_SPEED if status["on_plan"] else 1.0)),
            0.5 * reach(own, slower),
        )
        count = _add_plane(planes, count, slower, needed)
    swings = estimate["load_lifted"] and estimate["swing_amplitude"] > 0.5 * SWING_LIMIT
    if swings and not status["on_plan"]:
        # Accelerating the way that the load moves takes energy out of its swing.
        swing, rate = estimate["ahead_swing"], estimate["ahead_swing_rate"]
        lead = vehicle["lag"][0] * GRAVITY / vehicle["cable"]
        moving = (rate[0] - lead * swing[0], rate[1] - lead * swing[1], 0.0)
        needed = min(GRAVITY * (estimate["swing_amplitude"] - SWING_LIMIT), 1.0)
        # That way reverses as the load turns round, so there the bound fades out.
        brisk = BRISK_SWING * math.sqrt(GRAVITY / vehicle["cable"])
        needed -= 2.0 * max(brisk / max(norm(moving), 1e-6) - 1.0, 0.0)
        count = _add_plane(planes, count, unit(moving), needed)
    return count
