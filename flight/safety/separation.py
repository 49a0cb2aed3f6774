"""The separation filter: the least change to each acceleration that keeps its vehicle clear.

Every wall, obstacle and neighbour is a control barrier function: the speed towards it must stay
below the speed that braking can still stop. Each is one linear bound on the acceleration.
A vehicle's answer depends on its own request and its neighbours' envelopes alone.
"""

import math

import numpy as np

from flight.geometry import Room, distance_to
from flight.kernel import kernel
from flight.neighbours import neighbours
from flight.records import GRAVITY, Array, Phase, Row, Rows
from flight.safety.envelope import (
    ENVELOPE,
    OCTAGON,
    braking,
    describe,
    gap_between,
    reach,
    weakest_braking,
)
from flight.safety.projection import least_violation, project
from flight.safety.settings import SafetySettings
from flight.tracking import stopping_speed
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add,
    clip,
    cross,
    dot,
    limit,
    norm,
    norm_xy,
    put,
    scale,
    sub,
    unit,
    vec,
)
from flight.vehicles import MAX_DOWN, MAX_HORIZONTAL

APPROACH_RATE = 2.5  # 1/s; near a barrier the allowed speed is this times the gap
CORRECTION_RATE = 6.0  # 1/s at which speed may close on the allowed speed
SHARING_RATE = 3.0  # 1/s at which each of a pair may use up the room between them
BRISK_SWING = 0.25  # rad of amplitude whose peak rate counts as fully moving
SWING_LIMIT = 0.35  # rad of amplitude beyond which a command may only calm a load
BELOW_FLOOR = 0.3  # m; where the floor's barrier is when landing, to allow a soft touchdown
BLIND_DESCENT = 0.75  # m/s at most
FORCED_DESCENT = 0.25  # m/s
SIDESTEP = 0.7  # sideways acceleration for each unit refused head-on
MAX_SIDESTEP = 1.5  # m/s^2
UNCHANGED = 1e-6  # m/s^2

LIMIT_PLANES = 18
DIAGONAL = math.sqrt(0.5)
COMPASS = (1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL, 0.0, DIAGONAL)


@kernel
def _add_plane(planes: Array, count: int, normal: Vec, bound: float) -> int:
    put(planes[count], (normal[0], normal[1], normal[2], bound))
    return count + 1


@kernel
def _barrier(gap: float, opening: float, deceleration: float) -> float:
    """The least acceleration away from something `gap` off, while moving off at `opening`."""
    allowed = stopping_speed(gap, deceleration, APPROACH_RATE)
    slope = deceleration / (max(allowed, 0.0) + deceleration / APPROACH_RATE)
    return -slope * opening - CORRECTION_RATE * (allowed + opening)


@kernel
def _add_limits(planes: Array, own: Row, floor: float) -> int:
    drift, count = vec(own["drift"]), 0
    highest = drift[2] + own["max_up"]
    if own["blind"] or own["forced"]:  # a blind one may be on the floor, and must not leave it
        climb = own["velocity"][2] + (FORCED_DESCENT if own["forced"] else 0.0)
        highest = clip(-CORRECTION_RATE * climb, drift[2] - MAX_DOWN + 0.1, highest)
    lowest = drift[2] - MAX_DOWN
    if own["blind"] and own["position"][2] > floor:  # with no floor barrier to slow it
        lowest = clip(
            -CORRECTION_RATE * (own["velocity"][2] + BLIND_DESCENT), lowest, highest - 0.1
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


@kernel
def _add_barrier(planes: Array, count: int, own: Row, away: Vec, bound: float) -> int:
    if bound < dot(away, vec(own["drift"])) - 1.1 * own["max_horizontal"] - MAX_DOWN:
        return count  # no acceleration within the limits could violate it
    return _add_plane(planes, count, away, bound)


@kernel
def _add_surface(planes: Array, count: int, own: Row, away: Vec, gap: float) -> int:
    bound = _barrier(gap, dot(away, vec(own["velocity"])), braking(own, away))
    return _add_barrier(planes, count, own, away, bound)


@kernel
def _add_arena(
    planes: Array, count: int, own: Row, state: Row, bounds: Array, margin: float
) -> int:
    position, clearance = vec(own["position"]), own["radius"] + margin
    for axis in range(2):
        inward = (1.0 - axis, float(axis), 0.0)
        low, high = position[axis] - bounds[0, axis], bounds[1, axis] - position[axis]
        count = _add_surface(planes, count, own, inward, low - clearance)
        count = _add_surface(planes, count, own, scale(inward, -1.0), high - clearance)
    headroom = bounds[1, 2] - position[2] - own["uncertainty"] - margin
    count = _add_surface(planes, count, own, (0.0, 0.0, -1.0), headroom)
    height = position[2] - bounds[0, 2]
    if own["blind"]:
        return count  # its height is a guess, and the descent must not stop short
    if state["phase"] == Phase.TAKEOFF or state["phase"] == Phase.LAND:
        return _add_surface(planes, count, own, UP, height + BELOW_FLOOR + own["height_doubt"])
    return _add_surface(planes, count, own, UP, height - own["hanging"] - margin)


@kernel
def _stopping_distance(closing: float, deceleration: float) -> float:
    """The inverse of `stopping_speed`. A vehicle that is moving away earns a little room."""
    return closing / APPROACH_RATE + max(closing, 0.0) ** 2 / (2.0 * deceleration)


@kernel
def _add_neighbour(
    planes: Array, count: int, own: Row, other: Row, margin: float, tie: float
) -> int:
    gap, away = gap_between(own, other, margin)
    if away == ZERO:
        away = (tie, 0.0, 0.0)
    closing, coming = -dot(away, vec(own["velocity"])), dot(away, vec(other["velocity"]))
    mine = braking(own, away)
    if not (other["cooperates"] and own["cooperates"]):
        pushing = max(dot(away, vec(other["command"])), 0.0)
        return _add_barrier(
            planes, count, own, away, _barrier(gap, -closing - coming, mine) + pushing
        )
    # The barrier is the room that is left once both have stopped. Each may use up half of it,
    # and braking uses none, so no vehicle in a crowd depends on being given way.
    theirs = braking(other, scale(away, -1.0))
    spare = gap - _stopping_distance(closing, mine) - _stopping_distance(coming, theirs)
    leverage = 1.0 / APPROACH_RATE + max(closing, 0.0) / mine
    return _add_barrier(planes, count, own, away, (closing - SHARING_RATE * spare) / leverage)


@kernel
def _add_comfort(
    planes: Array, count: int, own: Row, vehicle: Row, estimate: Row, top: float
) -> int:
    """Limits on speed and on pumping a swing. They are the first to go when not all can be met."""
    velocity = vec(own["velocity"])
    if norm(velocity) > 0.1:
        slower = scale(unit(velocity), -1.0)
        needed = min(CORRECTION_RATE * (norm(velocity) - top), 0.5 * reach(own, slower))
        count = _add_plane(planes, count, slower, needed)
    if estimate["load_lifted"] and estimate["swing_amplitude"] > 0.5 * SWING_LIMIT:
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


@kernel
def _sidestep(planes: Array, first: int, count: int, wanted: Vec) -> Vec:
    """Keep right of whatever blocks the request head-on, so that a symmetric meeting ends."""
    worst, away = 0.0, UP
    for index in range(first, count):
        refused = planes[index, 3] - dot(vec(planes[index]), wanted)
        if refused > worst:
            worst, away = refused, vec(planes[index])
    head_on = -dot(unit(wanted), away)
    if worst == 0.0 or head_on <= 0.0 or norm(wanted) < UNCHANGED:
        return ZERO
    right = unit(cross(UP, away)) if norm_xy(away) > 1e-3 else (away[2], 0.0, 0.0)
    if norm_xy(away) < 0.5:  # one above the other: slide the way the slope already leads
        right = unit((away[0] + 0.05 * right[0], away[1] + 0.05 * right[1], 0.0))
    size = min(SIDESTEP * min(worst, norm(wanted)), MAX_SIDESTEP)
    return scale(right, size * head_on**4)


@kernel
def _bounded(wanted: Vec, longest: float) -> Vec:
    largest = max(abs(wanted[0]), abs(wanted[1]), abs(wanted[2]), longest)
    return limit(scale(wanted, longest / largest), longest)  # scaled first, so nothing overflows


@kernel
def _describe_all(
    envelopes: Rows, fleet: Rows, estimates: Rows, decisions: Rows, horizon: Vec, floor: float
) -> float:
    """Fill the envelopes, and return how far apart two can be and still bind each other."""
    fastest = 0.0
    for index in range(len(fleet)):
        own = envelopes[index]
        describe(own, fleet[index], estimates[index], decisions[index], horizon, floor)
        if own["present"]:
            fastest = max(fastest, min(norm(vec(own["velocity"])), 10.0))
    lookout = sweep = 0.0
    for index in range(len(fleet)):
        own = envelopes[index]
        if not own["present"]:
            continue
        speed, weakest = min(norm(vec(own["velocity"])), 10.0), weakest_braking(own)
        # Braking against a vehicle that gives no way takes the two speeds together.
        closing = speed if own["cooperates"] or speed == 0.0 else 2.0 * (speed + fastest)
        own["sweep"] = own["radius"] + own["size"] + _stopping_distance(closing, weakest)
        leverage = 1.0 / APPROACH_RATE + speed / weakest
        own["lookout"] = own["sweep"] + (speed + MAX_HORIZONTAL * leverage) / SHARING_RATE
        lookout, sweep = max(lookout, own["lookout"]), max(sweep, own["sweep"])
    return lookout + sweep


@kernel
def _filter(
    fleet: Rows,
    estimates: Rows,
    decisions: Rows,
    bounds: Array,
    shapes: Rows,
    horizon: Vec,
    margin: float,
    max_speed: float,
    max_acceleration: float,
    filters_task: bool,
    envelopes: Rows,
    planes: Array,
) -> None:
    distance = _describe_all(envelopes, fleet, estimates, decisions, horizon, bounds[0, 2])
    starts, found = neighbours(envelopes["position"], distance + margin)
    for index in range(len(fleet)):
        own, decision = envelopes[index], decisions[index]
        decision["filtered"] = decision["infeasible"] = False
        if not (own["flying"] and own["present"]):
            put(decision["allowed"], ZERO)
            continue
        count = _add_limits(planes, own, bounds[0, 2])
        wanted = vec(decision["requested"])
        if decision["phase"] == Phase.TASK:
            wanted = _bounded(wanted, max_acceleration)
        possible = project(planes, count, count, 0.0, wanted)[1]
        if decision["phase"] == Phase.TASK and not filters_task:
            put(decision["allowed"], possible)
            continue
        first_body = count = _add_arena(planes, count, own, decision, bounds, margin)
        for shape in range(len(shapes)):
            gap, away = distance_to(shapes[shape], vec(own["position"]), own["hanging"])
            opening = dot(away, sub(vec(own["velocity"]), vec(shapes[shape]["velocity"])))
            # The envelope stands `horizon` ahead, so a moving obstacle is carried on as far.
            gap -= horizon[0] * max(dot(away, vec(shapes[shape]["velocity"])), 0.0)
            bound = _barrier(gap - own["radius"] - margin, opening, braking(own, away))
            count = _add_barrier(planes, count, own, away, bound)
        for slot in range(starts[index], starts[index + 1]):
            other = envelopes[found[slot]]
            apart = norm_xy(sub(vec(own["position"]), vec(other["position"])))
            if other["present"] and apart < own["lookout"] + other["sweep"] + margin:
                tie = 1.0 if index < found[slot] else -1.0
                count = _add_neighbour(planes, count, own, other, margin, tie)
        wanted = add(wanted, _sidestep(planes, first_body, count, possible))

        limited = _add_comfort(planes, count, own, fleet[index], estimates[index], max_speed)
        feasible, allowed = project(planes, limited, LIMIT_PLANES, 0.0, wanted)
        if not feasible:
            feasible, allowed = project(planes, count, LIMIT_PLANES, 0.0, wanted)
        if not feasible:
            # As near to stopping as the barriers allow, except that a landing goes on.
            stop = scale(vec(own["velocity"]), -APPROACH_RATE)
            stop = (stop[0], stop[1], wanted[2] if decision["phase"] == Phase.LAND else stop[2])
            allowed = least_violation(planes, count, LIMIT_PLANES, stop)
        put(decision["allowed"], allowed)
        decision["filtered"] = norm(sub(allowed, possible)) > UNCHANGED
        decision["infeasible"] = not feasible


class SeparationFilter:
    def __init__(
        self, fleet: Rows, room: Room, settings: SafetySettings, filters_task: bool = True
    ) -> None:
        self._filters_task = filters_task
        self._fleet, self._room, self._settings = fleet, room, settings
        self._horizon = tuple((fleet["delay"] + fleet["lag"]).max(axis=0).tolist())
        self._envelopes = np.zeros(len(fleet), ENVELOPE)
        self._planes = np.zeros((LIMIT_PLANES + 8 + len(room.shapes) + len(fleet), 4))

    def apply(self, estimates: Rows, decisions: Rows) -> None:
        """Set each decision's `allowed` from its `requested`."""
        _filter(
            self._fleet,
            estimates,
            decisions,
            self._room.bounds,
            self._room.shapes,
            self._horizon,
            self._settings.margin,
            self._settings.max_speed,
            self._settings.max_acceleration,
            self._filters_task,
            self._envelopes,
            self._planes,
        )
