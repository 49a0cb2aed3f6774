"""The barrier between two vehicles, and which neighbours are near enough to bind."""

import math

import numpy as np

from flight.kernel import inlined, kernel
from flight.records import Array, Row, Rows
from flight.safety.barriers import APPROACH_RATE, least_push
from flight.safety.envelope import BRAKING_SHARE, ENVELOPE, MIN_BRAKING, braking
from flight.vectors import ZERO, Vec, add_scaled, clip, dot, norm, norm_xy, put, scale, sub, vec
from flight.vehicles import MAX_DOWN, MAX_HORIZONTAL

SHARING_RATE = 3.0  # 1/s at which each of a pair may use up the room between them
TOP_SPEED = 10.0  # m/s that a lookout allows for
LEADERS_SHARE = 0.8  # of a leader's braking distance that its follower counts on
CLIMB_RESERVE = 0.8  # m/s^2; with less left under a wake, a vehicle slides out of it
WAKE_SPREAD = 0.15  # m of width for each m of drop; a guess
GRAZING = 3.0  # times that a plane's overlap counts, if a course has strayed into the margin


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


@kernel
def _gap_at(own: Row, other: Row, margin: float, offset: Vec) -> tuple[float, Vec]:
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


@inlined
def gap_between(own: Row, other: Row, margin: float) -> tuple[float, Vec]:
    """The room left between two envelopes, and the way from the other; none if they coincide.

    Each is an upright line from load to vehicle, swept by its downwash ellipsoid.
    """
    return _gap_at(own, other, margin, sub(vec(own["position"]), vec(other["position"])))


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


@kernel
def _spare(own: Row, other: Row, gap: float, away: Vec) -> float:
    """The room across a plane between two, once both have stopped."""
    closing, coming = -dot(away, vec(own["velocity"])), dot(away, vec(other["velocity"]))
    mine = _stopping_distance(closing, braking(own, away))
    return gap - mine - _stopping_distance(coming, braking(other, scale(away, -1.0)))


@kernel
def _passing_plane(own: Row, other: Row, margin: float) -> tuple[float, Vec]:
    """The plane between two where they will soon be nearest, and the gap across it now.

    Any plane between them keeps them apart. This one does not brake two that will miss each other.
    """
    offset = sub(vec(own["position"]), vec(other["position"]))
    relative = sub(vec(own["velocity"]), vec(other["velocity"]))
    squashed = (relative[0], relative[1], 0.25 * relative[2])  # roughly, as the envelopes are
    nearest = -dot(offset, squashed) / (dot(relative, squashed) + 1e-9)
    brakes = own["max_braking"] + other["max_braking"]
    ahead = clip(nearest, 0.0, 1.0 / APPROACH_RATE + 0.5 * norm(relative) / brakes)
    gap, away = _gap_at(own, other, margin, add_scaled(offset, relative, ahead))
    gap -= ahead * dot(away, relative)
    return min(gap, GRAZING * gap), away


@kernel
def _leverage(closing: float, coming: float, deceleration: float) -> float:
    """The m/s of spare room that each m/s^2 away from the other earns, when one may follow."""
    return 1.0 / APPROACH_RATE + max(closing, min(-closing, coming), 0.0) / deceleration


@kernel
def _in_company(own: Row, other: Row, away: Vec, spare: float) -> float:
    """The least acceleration `away`, given what the other was last told to do.

    Room that the other made in the last tick may be used in this one, and a follower makes up for
    what its leader used in braking. So two that move alike ask nothing of each other.
    """
    closing, coming = -dot(away, vec(own["velocity"])), dot(away, vec(other["velocity"]))
    mine, theirs = braking(own, away), braking(other, scale(away, -1.0))
    shared_speed = max(min(closing, -coming), min(-closing, coming), 0.0)
    allowance = SHARING_RATE * (spare + LEADERS_SHARE * shared_speed**2 / (2.0 * max(mine, theirs)))
    made = -coming - _leverage(coming, closing, theirs) * dot(away, vec(other["command"]))
    credit = made - clip(made, -allowance, max(-allowance, 0.0))
    if coming >= 0.0:
        credit = max(credit, 0.0)
    return (closing - allowance - credit) / _leverage(closing, 0.0, mine)  # a leader may brake


@kernel
def neighbour_barrier(
    own: Row, other: Row, margin: float, tie: float, in_company: bool
) -> tuple[Vec, float]:
    """The way from `other`, and the least acceleration that way.

    Two are `in_company` if both fly tasks under this filter, which knows both commands.
    """
    if own["blind"] and not other["cooperates"]:  # or doubt alone would blow a blind crowd apart
        margin -= own["uncertainty"] + other["uncertainty"]
    gap, away = gap_between(own, other, margin)
    if away == ZERO:
        away = (tie, 0.0, 0.0)
    if not (other["cooperates"] and own["cooperates"]):
        opening = dot(away, sub(vec(own["velocity"]), vec(other["velocity"])))
        pushing = max(dot(away, vec(other["command"])), 0.0)
        return away, least_push(gap, opening, braking(own, away)) + pushing
    spare = _spare(own, other, gap, away)
    if gap > 0.0:
        gap, aside = _passing_plane(own, other, margin)
        passing = _spare(own, other, gap, aside)
        if aside != ZERO and passing > spare:
            spare, away = passing, aside
    # The barrier is the room that is left once both have stopped. Each may use up half of it,
    # and braking uses none, so no vehicle in a crowd depends on being given way.
    closing = -dot(away, vec(own["velocity"]))
    alone = (closing - SHARING_RATE * spare) / _leverage(closing, 0.0, braking(own, away))
    return away, min(alone, _in_company(own, other, away, spare)) if in_company else alone


@inlined
def under_wake(own: Row, other: Row) -> Vec:
    """The level way out of another's wake. It is longer the less climb the wake leaves."""
    pressed = min(1.0 - (own["max_up"] + own["drift"][2]) / CLIMB_RESERVE, 1.0)
    x, y, rise = sub(vec(own["position"]), vec(other["position"]))
    if not (pressed > 0.0 and rise < 0.0 and own["flying"] and other["flying"]):
        return ZERO
    aside, width = math.hypot(x + 1e-3, y), own["size"] + other["size"] - WAKE_SPREAD * rise
    depth = clip(2.0 * (1.0 - aside / width), 0.0, 1.0)
    return scale((x + 1e-3, y, 0.0), pressed * depth / max(aside, 1e-9))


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
