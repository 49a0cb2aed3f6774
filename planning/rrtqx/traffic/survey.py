"""From what a vehicle believes and has heard, to what it must keep clear of, and who gives way."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, INDEX, NUMBER, VECTOR, Array, Indices, Mask, Row, Rows, record
from flight.safety.people import STRIDE_TIME
from flight.vectors import ZERO, Vec, add_scaled, clip, norm, put, scale, sub, vec
from planning.rrtqx.traffic.conflicts import EASING, FOREVER, first_meeting, gap_to, place_of
from planning.rrtqx.traffic.timetable import HORIZON, STEP, first_step

# The vehicle that surveys.
OBSERVER = record(
    goal=VECTOR,
    margin=NUMBER,
    room=NUMBER,  # m that it keeps beyond the separation filter's distance
    horizon=NUMBER,  # s of a stranger's motion that are avoided
    swerve=NUMBER,  # m/s^2 that widen a stranger's reachable set
    toll=NUMBER,  # steps of detour that it prefers to asking a teammate to leave its goal
    notice=NUMBER,  # times the least that a teammate at rest needs to leave
    index=INDEX,
    asks=FLAG,  # whether it ever does ask
)

SWING = 0.05  # of its cable that a load is taken to be off the vertical
SIGMAS, MOST_DOUBT = 3.0, 0.3  # m
STILL = 0.25  # m/s
BRISK = 0.5  # m/s from which a stranger is granted its whole swerve
COMMITTED = 0.8  # s of a stranger's motion that are avoided whatever its level
NOTICE = 5  # steps that a teammate needs to hear of a plan and to answer it
STANDING = 30  # steps for which a stranger that stands is expected to stay
STANDING_TOLL = 200.0  # steps
KEPT = 0.035  # m of its room, or the filter would stop it in passing one that it begins beside
AT_GOAL = 0.15  # m
URGENT = 3  # steps before a meeting at which both give way


@kernel
def level_radius(vehicle: Row) -> float:
    return max(vehicle["radius"], SWING * vehicle["cable"] + vehicle["load_radius"])


@kernel
def _as_vehicle(other: Row, own: Row, vehicle: Row, airborne: bool, observer: Row) -> None:
    """The separation filter's ellipsoid, with room to spare."""
    width = level_radius(own) + level_radius(vehicle) + observer["margin"]
    height, ratio = own["downwash"] + vehicle["radius"], 1.0
    if airborne:
        width += abs(own["radius"] - vehicle["radius"])
        height, ratio = own["downwash"] + vehicle["downwash"], own["radius"] / vehicle["radius"]
    room = observer["room"]
    other["width"] = width + room
    other["squash_over"] = min((width + room) / (height * max(ratio, 1.0) + room), 1.0)
    other["squash_under"] = min((width + room) / (height * max(1.0 / ratio, 1.0) + room), 1.0)
    other["above"] = (vehicle["cable"] + vehicle["load_radius"]) * airborne
    other["below"] = own["cable"] + own["load_radius"]


@kernel
def _as_teammate(other: Row, plan: Row, step: int, observer: Row) -> None:
    """Its way is closed. Where it ends it can be asked to make room, which one on its way will."""
    last = int(plan["count"]) - 1
    other["offset"] = max(min(step - first_step(plan), last), -HORIZON)
    other["until"], other["rate"] = min(last - other["offset"], HORIZON), plan["stride"]
    leaving = min(2.0 * other["width"] / max(plan["stride"], 1e-3), 0.25 * HORIZON)
    other["soft_from"] = max(other["until"], int(observer["notice"] * (NOTICE + leaving)))
    stays = norm(sub(vec(plan["points"][last]), vec(plan["goal"]))) < AT_GOAL
    other["toll"] = observer["toll"] if stays else 0.0


@kernel
def _as_stranger(other: Row, belief: Row, ahead: float, observer: Row) -> None:
    """It keeps its velocity, and widens as it could swerve. No person is counted on to give way."""
    velocity, person = vec(belief["velocity"]), other["solid"] and other["shape"]["person"]
    speed = norm(velocity)
    other["width"] += min(SIGMAS * belief["std"], MOST_DOUBT) + STRIDE_TIME * speed * person
    other["until"], other["soft_from"], other["toll"] = 0, STANDING, STANDING_TOLL
    if speed < STILL:
        velocity = ZERO
    else:
        level = 0.0 if person else belief["level"]
        seconds = max(observer["horizon"] * (1.0 - level), COMMITTED)  # equation 12
        other["until"] = other["soft_from"] = round(seconds / STEP)
        other["swerve"] = 0.5 * observer["swerve"] * min(speed / BRISK, 1.0) ** 2 * STEP**2
        other["toll"] = 0.0
    put(other["position"], add_scaled(vec(belief["position"]), velocity, ahead))
    put(other["velocity"], scale(velocity, STEP))
    other["rate"] = norm(velocity) * STEP + 2.0 * other["swerve"] * other["until"]


@kernel
def _leave_ends_free(other: Row, plans: Rows, start: Vec, observer: Row) -> None:
    """No spare room may swallow the vehicle's place, or a goal that the filter lets it reach."""
    room, teammate = observer["room"], other["row"] >= 0
    if other["toll"] > 0.0:
        lacking = 0.005 - gap_to(other, plans, vec(observer["goal"]), FOREVER)
        taken = lacking > room + (0.0 if teammate else 0.05)
        if not taken:
            other["width"] -= max(lacking, 0.0)
        if teammate and (taken or not observer["asks"]):
            other["soft_from"] = FOREVER
        elif taken:
            other["toll"] = 0.0  # there is no way round, so it goes as near as it can
    lacking = 0.005 - gap_to(other, plans, start, 0)
    waived = room - KEPT * (room > KEPT)
    other["width"] -= clip(lacking, 0.0, waived)
    other["ease"] = max(lacking - waived, 0.0)
    other["rate"] += EASING if other["ease"] > 0.0 else 1e-4
    other["steady"] = min(max(other["until"], math.ceil(other["ease"] / EASING)), HORIZON)


@kernel
def _enclose(other: Row, plans: Rows) -> None:
    x0 = y0 = z0 = math.inf
    x1 = y1 = z1 = -math.inf
    for step in range(0 if other["solid"] else other["until"] + 1):
        x, y, z = place_of(other, plans, step)
        x0, y0, z0, x1, y1, z1 = (
            min(x0, x),
            min(y0, y),
            min(z0, z),
            max(x1, x),
            max(y1, y),
            max(z1, z),
        )
    if other["solid"]:
        put(other["low"], (x1, y1, z1))
        put(other["high"], (x0, y0, z0))
        return
    wide = other["width"] + other["swerve"] * other["until"] ** 2
    put(other["low"], (x0 - wide, y0 - wide, z0 - wide / other["squash_under"] - other["above"]))
    put(other["high"], (x1 + wide, y1 + wide, z1 + wide / other["squash_over"] + other["below"]))


@kernel
def survey(
    observers: Rows,
    fleet: Rows,
    outlines: Rows,
    mobile: Mask,
    beliefs: Rows,
    airborne: Mask,
    plans: Rows,
    rows: Indices,
    start: Array,
    step: int,
    now: float,
    others: Rows,
) -> int:
    """Fill `others`, and return how many there are.

    `outlines`, `mobile` and `beliefs` have the obstacles and then the vehicles. `rows` has each
    vehicle's row of `plans`, or -1.
    """
    observer, first, count = observers[0], len(beliefs) - len(fleet), 0
    own = fleet[observer["index"]]
    for target in range(len(beliefs)):
        index, other = target - first, others[count]
        row = rows[index] if index >= 0 else -1
        if index == observer["index"] or not (
            row >= 0 or (mobile[target] and beliefs[target]["known"])
        ):
            continue
        other["target"], other["row"], other["solid"] = target, row, index < 0
        other["swerve"] = other["ease"] = 0.0
        if index < 0:
            shape, outline = other["shape"], outlines[target]
            put(shape["high"], vec(outline["high"]))
            put(shape["axis"], vec(outline["axis"]))
            shape["radius"], shape["disc"] = outline["radius"], outline["disc"]
            shape["person"] = outline["person"]
            shape["high"][2] += own["cable"] + own["load_radius"]
            other["width"] = level_radius(own) + observer["margin"] + observer["room"]
        else:
            _as_vehicle(other, own, fleet[index], airborne[index], observer)
        if row >= 0:
            _as_teammate(other, plans[row], step, observer)
        else:
            _as_stranger(other, beliefs[target], step * STEP - now, observer)
        _leave_ends_free(other, plans, vec(start), observer)
        _enclose(other, plans)
        count += 1
    return count


@kernel
def right_of_way(
    others: Rows, plans: Rows, points: Array, stride: float, rank: float, depth: float
) -> tuple[int, Mask]:
    """The first of the others that a plan must give way to, or -1; and which must give way to it.

    One that has come to rest gives way to one that moves. Otherwise their ranks decide.
    """
    soonest, found, asked = FOREVER, -1, np.zeros(len(others), np.bool_)
    for index in range(len(others)):
        other = others[index]
        step = first_meeting(other, plans, points, stride, depth)
        if other["row"] < 0:  # one that stands is planned round before it is too late
            yields = step < other["soft_from"] - STANDING // 3 * (other["until"] == 0)
        else:
            rests, it_rests = step >= len(points), step > other["until"]
            yields = rests if rests != it_rests else plans[other["row"]]["rank"] < rank
            yields |= it_rests and other["soft_from"] == FOREVER  # that one will not move
            asked[index] = step < FOREVER and not yields
            yields |= step < URGENT and not rests
        if yields and step < soonest:
            soonest, found = step, index
    return found, asked
