"""The barrier between two vehicles, and which neighbours are near enough to bind."""

import math

import numpy as np

from flight.kernel import inlined, kernel
from flight.records import Array, Row, Rows
from flight.safety.barriers import APPROACH_RATE, least_push
from flight.safety.envelope import BRAKING_SHARE, ENVELOPE, MIN_BRAKING, braking
from flight.vectors import ZERO, Vec, clip, dot, norm, norm_xy, put, scale, sub, vec
from flight.vehicles import MAX_DOWN, MAX_HORIZONTAL

SHARING_RATE = 3.0  # 1/s at which each of a pair may use up the room between them
TOP_SPEED = 10.0  # m/s that a lookout allows for


@kernel
def weakest_braking(envelope: Row) -> float:
    """At most `braking` in any level direction."""
    spare = envelope["max_horizontal"] - norm_xy(vec(envelope["drift"]))
    return clip(BRAKING_SHARE * spare, MIN_BRAKING, envelope["max_braking"])


@kernel
def _strain(envelope: Row, vector: Vec) -> float:
    """A vector's length, with each axis in units of the acceleration that it has at least."""
    level, vertical = envelope["max_horizontal"], min(envelope["max_up"], MAX_DOWN)
    return norm((vector[0] / level, vector[1] / level, vector[2] / vertical))


@kernel
def longest_stop(envelope: Row) -> float:
    """At least the speed along any unit vector over the `braking` along it, in seconds."""
    velocity = vec(envelope["velocity"])
    longest = norm(velocity) / MIN_BRAKING
    # By Cauchy-Schwarz, drift takes no more than its strain's share of the reach.
    left = 1.0 - _strain(envelope, vec(envelope["drift"]))
    if left > 0.0:
        longest = min(longest, _strain(envelope, velocity) / (BRAKING_SHARE * left))
    return max(longest, norm(velocity) / envelope["max_braking"])


@inlined
def gap_between(own: Row, other: Row, margin: float) -> tuple[float, Vec]:
    """The room left between two envelopes, and the way from the other; none if they coincide.

    Each is an upright line from load to vehicle, swept by its downwash ellipsoid.
    """
    offset = sub(vec(own["position"]), vec(other["position"]))
    rise = offset[2] - clip(offset[2], -other["falling"], own["hanging"])
    width = own["radius"] + other["radius"] + margin
    height = own["half_height"] + other["half_height"]
    if own["flying"] and other["flying"] and own["size"] != other["size"]:
        # The wake of a large vehicle throws a small one down from much farther away.
        ratio = own["size"] / other["size"]
        width += abs(own["size"] - other["size"])
        height *= max(ratio if rise > 0.0 else 1.0 / ratio, 1.0)
    squash = width / max(height, width)
    distance = math.sqrt(offset[0] ** 2 + offset[1] ** 2 + (squash * rise) ** 2)
    if distance < 1e-9:
        return -width, ZERO
    gradient = scale((offset[0], offset[1], squash * squash * rise), 1.0 / distance)
    steepness = norm(gradient)
    return (distance - width) / steepness, scale(gradient, 1.0 / steepness)


@kernel
def first_clash(fleet: Rows, points: Array, margin: float) -> tuple[int, int, float]:
    """The first two vehicles that cannot hover at these points, and by how much; else -1, -1."""
    envelopes = np.zeros(len(fleet), ENVELOPE)
    for index in range(len(fleet)):
        own, vehicle = envelopes[index], fleet[index]
        put(own["position"], vec(points[index]))
        own["radius"] = own["size"] = vehicle["radius"]
        own["hanging"] = own["falling"] = vehicle["cable"] + vehicle["load_radius"]
        own["half_height"], own["flying"] = vehicle["downwash"], True
        for earlier in range(index):
            gap = gap_between(own, envelopes[earlier], margin)[0]
            if gap < 0.0:
                return index, earlier, -gap
    return -1, -1, 0.0


@kernel
def _stopping_distance(closing: float, deceleration: float) -> float:
    """The inverse of `stopping_speed`. A vehicle that is moving away earns a little room."""
    return closing / APPROACH_RATE + max(closing, 0.0) ** 2 / (2.0 * deceleration)


@inlined
def neighbour_barrier(own: Row, other: Row, margin: float, tie: float) -> tuple[Vec, float]:
    """The way from `other`, and the least acceleration that way."""
    if own["blind"] and not other["cooperates"]:  # or doubt alone would blow a blind crowd apart
        margin -= own["uncertainty"] + other["uncertainty"]
    gap, away = gap_between(own, other, margin)
    if away == ZERO:
        away = (tie, 0.0, 0.0)
    closing, coming = -dot(away, vec(own["velocity"])), dot(away, vec(other["velocity"]))
    mine = braking(own, away)
    if not (other["cooperates"] and own["cooperates"]):
        pushing = max(dot(away, vec(other["command"])), 0.0)
        return away, least_push(gap, -closing - coming, mine) + pushing
    # The barrier is the room that is left once both have stopped. Each may use up half of it,
    # and braking uses none, so no vehicle in a crowd depends on being given way.
    theirs = braking(other, scale(away, -1.0))
    spare = gap - _stopping_distance(closing, mine) - _stopping_distance(coming, theirs)
    leverage = 1.0 / APPROACH_RATE + max(closing, 0.0) / mine
    return away, (closing - SHARING_RATE * spare) / leverage


@kernel
def look_out(envelopes: Rows) -> float:
    """Set how far each envelope looks and is seen, and return the longest look."""
    fastest = longest = 0.0
    for index in range(len(envelopes)):
        own = envelopes[index]
        if own["present"]:
            fastest = max(fastest, min(norm(vec(own["velocity"])), TOP_SPEED))
    for index in range(len(envelopes)):
        own = envelopes[index]
        if not own["present"]:
            continue
        speed, weakest = min(norm(vec(own["velocity"])), TOP_SPEED), weakest_braking(own)
        # Braking against a vehicle that gives no way takes the two speeds together.
        closing = speed if own["cooperates"] or speed == 0.0 else 2.0 * (speed + fastest)
        own["sweep"] = own["radius"] + own["size"] + _stopping_distance(closing, weakest)
        leverage = 1.0 / APPROACH_RATE + speed / weakest
        strongest = max(own["max_horizontal"], MAX_HORIZONTAL)
        own["lookout"] = own["sweep"] + (speed + strongest * leverage) / SHARING_RATE
        own["stopping_time"] = longest_stop(own)
        skid = 0.5 * norm(vec(own["velocity"])) * own["stopping_time"]
        own["stopping_radius"] = own["radius"] + skid
        longest = max(longest, own["lookout"])
    return longest


@kernel
def keep_out_radius(own: Row, margin: float, effort: float) -> float:
    """A vehicle's own part of the distance in `may_bind`, for accelerations up to `effort`."""
    leverage = 1.0 / APPROACH_RATE + own["stopping_time"]
    spare = (norm(vec(own["velocity"])) + effort * leverage) / SHARING_RATE
    return own["stopping_radius"] + margin + spare if own["cooperates"] else math.inf


@kernel
def may_bind(own: Row, other: Row, keep_out: float) -> bool:
    """False only if every acceleration that `keep_out` is for meets the barrier of this neighbour.

    It is `neighbour_barrier` with each term at its worst over all directions, which is quicker.
    """
    needed = keep_out + other["stopping_radius"] + abs(own["size"] - other["size"])
    needed += norm(sub(vec(own["velocity"]), vec(other["velocity"]))) * (1.0 / APPROACH_RATE)
    x, y, _ = sub(vec(own["position"]), vec(other["position"]))
    return not (other["cooperates"] & (x * x + y * y > needed * needed))
