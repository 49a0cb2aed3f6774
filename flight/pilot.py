"""Flies each vehicle whenever its orders do not: launch, hold and landing, and always its yaw."""

import math

import numpy as np

from flight.faults import has
from flight.geometry import Room, surface_under
from flight.heading import turn
from flight.kernel import kernel
from flight.landing import SITE, SLACK, nearest_site, side_step, site_beside
from flight.records import (
    FLAG,
    NUMBER,
    VECTOR,
    Array,
    Fault,
    Lifecycle,
    LoadState,
    Mask,
    Phase,
    Row,
    Rows,
    Tracking,
    record,
)
from flight.safety.envelope import MAX_UNCERTAINTY, SIGMAS
from flight.safety.launch_test import HOP_HEIGHT, SHAKE_FROM, shake
from flight.touchdown import (
    DESCENT_SPEED,
    SLOW_BELOW,
    TOUCHDOWN_SPEED,
    find_touchdowns,
    keep_upright,
)
from flight.tracking import GAINS, REFERENCE, design_gains, restart, steer, track
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add,
    add_scaled,
    limit,
    norm,
    norm_xy,
    put,
    quat,
    sub,
    unit,
    vec,
    yaw_of,
)
from flight.vehicles import SURELY_SLACK, SURELY_TAUT, TAKEOFF_HEIGHT

PILOT = record(
    reference=REFERENCE,
    shaken=REFERENCE,  # that, with the launch test's motion
    gains=GAINS,
    stood=VECTOR,
    pad=VECTOR,  # on the surface under it, or under its load
    target=VECTOR,
    yaw=NUMBER,
    yaw_rate=NUMBER,
    turned_for=NUMBER,
    progressed=NUMBER,  # when a landing last got anywhere
    progressed_to=VECTOR,
    contact_for=NUMBER,
    contact_height=NUMBER,
    upright_for=NUMBER,  # s still to go
    wind=VECTOR,  # the disturbance before any contact
    updraught=NUMBER,  # its vertical part, over a longer time
    flown=FLAG,
    over_load=FLAG,
    climbed=FLAG,
    site_is_blind=FLAG,
    descending=FLAG,
    beside_load=FLAG,  # which was set down before the landing, and is to stay there
    hurried=FLAG,  # by a person
)

CLIMB_SPEED = 0.7  # m/s
TIGHTENING_SPEED = 0.4  # m/s, since a cable's true length shows only when it goes taut
LIFTING_SPEED = 0.17  # m/s from where that is likely, so that the load is not jerked
FEELING_SPEED = 0.25  # m/s all the way with no marker, since the tug must stand out
LIKELY_TAUT = 0.92  # of its length
BESIDE_SPEED = 0.45  # m/s
CRUISE_SPEED = 0.8  # m/s
BLIND_SPEED = 0.8  # m/s
HURRIED_SPEED = 1.3  # m/s
ACCELERATION = 2.0  # m/s^2
OVER_LOAD_TIME = 6.0  # s, after which it lifts from where it has got to
REACHED = 0.1  # m
OVER_SITE = 0.4  # m
BLIND_DETOUR = 0.8  # m
STUCK_AFTER = 2.0  # s without PROGRESS, after which a landing climbs and tries another way
PROGRESS = 0.2  # m
HOP = 1.0  # m


@kernel
def _stopping_point(estimate: Row) -> Vec:
    velocity = vec(estimate["ahead_velocity"])
    return add_scaled(vec(estimate["ahead_position"]), velocity, 0.2 + norm(velocity) / 3.0)


@kernel
def _takeoff_target(
    pilot: Row, vehicle: Row, estimate: Row, ceiling: float, now: float
) -> tuple[Vec, float]:
    """First over the load, with the cable still slack, so that it is lifted straight up."""
    pad, z = vec(pilot["pad"]), estimate["position"][2]
    tied = vehicle["has_load"] and not estimate["load_free"]
    cable = vehicle["cable"] * tied
    height = pad[2] + max(cable, vehicle["standing_height"]) + TAKEOFF_HEIGHT
    if not estimate["load_lifted"]:
        height = max(height, pad[2] + SURELY_TAUT * cable + REACHED)
    height = min(height, ceiling)
    slack = pad[2] + max(
        SURELY_SLACK * vehicle["cable"], vehicle["standing_height"] + 0.5 * vehicle["arm"]
    )
    aside = norm_xy(sub(vec(estimate["position"]), pad)) > max(REACHED, 0.15 * vehicle["cable"])
    waits = (z < slack - REACHED or aside) and now - pilot["progressed"] < OVER_LOAD_TIME
    pilot["over_load"] |= not (tied and waits)
    pilot["climbed"] |= z > height - REACHED and estimate["airborne"]
    tightening = tied and pilot["over_load"] and not estimate["load_lifted"]
    soon = estimate["ahead_position"][2] + vehicle["lag"][2] * TIGHTENING_SPEED - pad[2]
    speed = LIFTING_SPEED if soon > LIKELY_TAUT * cable else TIGHTENING_SPEED
    speed = speed if vehicle["load_body"] else FEELING_SPEED
    # Leaning towards the load with its feet at the floor could catch a leg.
    clear = z - pad[2] - vehicle["standing_height"] > 0.3 * vehicle["arm"]
    x, y, _ = pad if clear or pilot["over_load"] else vec(pilot["stood"])
    target = (x, y, height if pilot["over_load"] else slack)
    return target, speed if tightening else CLIMB_SPEED


@kernel
def _target_beside_load(pilot: Row, vehicle: Row, estimate: Row) -> tuple[Vec, float]:
    """Across to the site with the cable slack, and then down."""
    site, at = vec(pilot["target"]), vec(pilot["reference"]["position"])
    load = vec(estimate["load_position"])
    if norm_xy(sub(site, at)) < 0.6 * REACHED:
        return (site[0], site[1], at[2] - 0.6), TOUCHDOWN_SPEED
    rise = math.sqrt(max((SLACK * vehicle["cable"]) ** 2 - norm_xy(sub(site, load)) ** 2, 0.0))
    return (site[0], site[1], load[2] + rise), BESIDE_SPEED


@kernel
def _landing_target(
    pilot: Row, vehicle: Row, status: Row, estimate: Row, bounds: Array, shapes: Rows
) -> tuple[Vec, float]:
    site, at = vec(pilot["target"]), vec(pilot["reference"]["position"])
    if pilot["beside_load"] and not pilot["hurried"]:
        return _target_beside_load(pilot, vehicle, estimate)
    floor, near = estimate["surface"], norm_xy(sub(site, at)) < OVER_SITE
    over_site = near and surface_under(shapes, bounds[0, 2], site) == floor
    pilot["descending"] |= over_site or status["max_climb"] <= 0.0 or pilot["hurried"]
    if not pilot["descending"]:
        return site, CRUISE_SPEED
    height, below = at[2] - floor, 0.6
    lowest = height - vehicle["standing_height"]
    if status["load"] == LoadState.HANGING:
        lowest = min(lowest, height - vehicle["cable"])
    elif status["load"] == LoadState.ON_GROUND and height < vehicle["cable"]:
        # The load is down: step towards the middle of the arena, so as not to land on it.
        middle = (0.5 * (bounds[0, 0] + bounds[1, 0]), 0.5 * (bounds[0, 1] + bounds[1, 1]))
        inward = unit((middle[0] - site[0] + 1e-3, middle[1] - site[1], 0.0))
        site = add_scaled(site, inward, side_step(vehicle))
        below = 0.25  # a flatter approach, to get there before the floor does
    speed = TOUCHDOWN_SPEED if lowest < SLOW_BELOW + vehicle["height_doubt"] else DESCENT_SPEED
    if status["tracking"] == Tracking.LOST:
        speed = BLIND_SPEED
    elif pilot["hurried"]:
        speed = BLIND_SPEED if lowest < 2.0 * SLOW_BELOW else HURRIED_SPEED
        site = at
    return (site[0], site[1], at[2] - max(below, speed * speed)), speed


@kernel
def _is_stuck(pilot: Row, estimate: Row, now: float) -> bool:
    stuck = now - pilot["progressed"] > STUCK_AFTER
    if stuck or norm(sub(vec(estimate["position"]), vec(pilot["progressed_to"]))) > PROGRESS:
        pilot["progressed"] = now
        put(pilot["progressed_to"], vec(estimate["position"]))
    return stuck


@kernel
def _choose_site(
    index: int,
    pilot: Row,
    vehicle: Row,
    status: Row,
    estimate: Row,
    sites: Rows,
    bounds: Array,
    shapes: Rows,
    margin: float,
) -> None:
    radius, blind = vehicle["radius"], pilot["site_is_blind"]
    above, load = _stopping_point(estimate), vec(estimate["load_position"])
    found, site = False, above
    if pilot["beside_load"]:
        found, site = site_beside(load, vehicle, margin, index, sites, bounds, shapes)
    pilot["beside_load"] = found
    if not found:
        radius += side_step(vehicle) * (status["load"] != LoadState.RELEASED)
        found, site = nearest_site(above, radius, margin + 0.05, index, sites, bounds, shapes)
    if not found:
        site = (pilot["pad"][0], pilot["pad"][1], above[2])
    if blind:  # every manoeuvre adds to dead reckoning's error
        site = add(above, limit(sub(site, above), BLIND_DETOUR))
    put(pilot["target"], site)
    put(sites[index]["position"], vec(pilot["target"]))
    sites[index]["radius"], sites[index]["claimed"] = radius, True


@kernel
def _stand_by(pilot: Row, vehicle: Row, estimate: Row) -> None:
    """Until a launch, pad and heading follow the vehicle, which may be moved by hand."""
    put(pilot["stood"], vec(estimate["position"]))
    put(pilot["pad"], (estimate["position"][0], estimate["position"][1], estimate["surface"]))
    for axis in range(2 if vehicle["has_load"] and not estimate["load_free"] else 0):
        pilot["pad"][axis] = estimate["load_position"][axis]
    pilot["yaw"], pilot["yaw_rate"] = yaw_of(quat(estimate["attitude"])), 0.0
    pilot["over_load"] = pilot["climbed"] = pilot["hurried"] = False
    pilot["contact_for"] = pilot["upright_for"] = 0.0


@kernel
def _shaken(
    index: int, pilot: Row, vehicle: Row, status: Row, estimate: Row, decision: Row, dt: float
) -> Row:
    """The reference, with the launch test's motion from when its legs are clear until it passes."""
    shaken, reference = pilot["shaken"], pilot["reference"]
    clear = decision["shaken_for"] > 0.0 or estimate["position"][2] > pilot["stood"][2] + SHAKE_FROM
    if status["lifecycle"] != Lifecycle.PROVING or not clear or decision["proven"]:
        return reference
    for axis in range(3):
        shaken["position"][axis], shaken["velocity"][axis] = (
            reference["position"][axis],
            reference["velocity"][axis],
        )
        shaken["acceleration"][axis], shaken["jerk"][axis] = reference["acceleration"][axis], 0.0
    shake(index, decision["shaken_for"], shaken)
    decision["shaken_for"] += dt
    for axis in range(2):
        more = shaken["acceleration"][axis] - reference["acceleration"][axis]
        decision["shake"][axis] = more + vehicle["lag"][axis] * shaken["jerk"][axis]
    return shaken


@kernel
def _fly(
    now: float,
    dt: float,
    statuses: Rows,
    intents: Rows,
    fleet: Rows,
    estimates: Rows,
    bounds: Array,
    shapes: Rows,
    margin: float,
    pilots: Rows,
    sites: Rows,
    decisions: Rows,
) -> None:
    for index in range(len(fleet)):
        pilot, vehicle, status = pilots[index], fleet[index], statuses[index]
        estimate, decision, reference = estimates[index], decisions[index], pilot["reference"]
        phase, ours = status["phase"], status["steered"]
        entered, decision["phase"] = phase != decision["phase"], phase
        if entered:
            pilot["progressed"] = now
            restart(reference, estimate)
            put(pilot["target"], _stopping_point(estimate))
        if not pilot["flown"] or status["lifecycle"] == Lifecycle.ARMING:
            _stand_by(pilot, vehicle, estimate)
            pilot["flown"], sites[index]["claimed"], decision["shaken_for"] = ours, False, 0.0

        if vehicle["has_load"]:  # nobody lands on one that has been let go of
            spot = sites[len(fleet) + index]
            put(spot["position"], vec(estimate["load_position"]))
            spot["radius"], spot["claimed"] = vehicle["load_radius"], estimate["load_free"]

        target, speed = vec(pilot["target"]), CRUISE_SPEED
        put(decision["shake"], ZERO)
        if not ours:
            put(decision["requested"], ZERO)
            put(sites[index]["position"], vec(estimate["position"]))
            doubt = min(SIGMAS * estimate["position_std"], MAX_UNCERTAINTY)
            sites[index]["radius"] = max(vehicle["radius"], side_step(vehicle)) + doubt
            sites[index]["claimed"] = True
        elif status["lifecycle"] == Lifecycle.PROVING:
            target, speed = add_scaled(vec(pilot["stood"]), UP, HOP_HEIGHT), CLIMB_SPEED
            pilot["progressed"] = now
        elif phase == Phase.TAKEOFF:
            target, speed = _takeoff_target(
                pilot, vehicle, estimate, bounds[1, 2] - margin - 0.05, now
            )
        elif phase == Phase.LAND:
            blind = status["tracking"] == Tracking.LOST
            pilot["hurried"] |= has(decision["faults"], Fault.PERSON_NEAR)
            stuck = _is_stuck(pilot, estimate, now) and status["max_climb"] > 0.0
            if entered or blind != pilot["site_is_blind"] or stuck:
                pilot["site_is_blind"], pilot["descending"] = blind, False
                set_down = status["load"] == LoadState.ON_GROUND and pilot["climbed"]
                pilot["beside_load"] = entered and set_down and not blind
                _choose_site(index, pilot, vehicle, status, estimate, sites, bounds, shapes, margin)
                if stuck or (entered and set_down and not (blind or pilot["beside_load"])):
                    pilot["target"][2] = min(pilot["target"][2] + HOP, bounds[1, 2] - 2 * margin)
            target, speed = _landing_target(pilot, vehicle, status, estimate, bounds, shapes)
        if ours and phase != Phase.TASK:
            steer(reference, estimate, target, speed, ACCELERATION, dt)
            followed = _shaken(index, pilot, vehicle, status, estimate, decision, dt)
            put(decision["requested"], track(followed, pilot["gains"], vehicle, estimate))
            keep_upright(pilot, estimate, decision, dt)
        decision["turned"] = turn(pilot, intents[index], estimate, phase == Phase.TASK, dt)
        decision["yaw"], decision["yaw_rate"] = pilot["yaw"], pilot["yaw_rate"]
        decision["climbed"] = pilot["climbed"]


class Pilot:
    def __init__(self, fleet: Rows, room: Room, margin: float, period: float) -> None:
        self._fleet, self._room, self._margin = fleet, room, margin
        self._pilots: Rows = np.zeros(len(fleet), PILOT)
        self._pilots["gains"] = design_gains(fleet, period)
        self._sites = np.zeros(len(fleet) * (1 + fleet["has_load"].any()), SITE)
        self._on_floor = np.zeros(len(fleet), bool)

    def touchdowns(self, dt: float, status: Rows, estimates: Rows, decisions: Rows) -> Mask:
        """Which vehicles are on the floor."""
        find_touchdowns(self._pilots, self._fleet, status, estimates, decisions, dt, self._on_floor)
        return self._on_floor

    def fly(
        self, now: float, dt: float, status: Rows, intents: Rows, estimates: Rows, decisions: Rows
    ) -> None:
        """Set each decision's phase and yaw, and `requested` outside the task."""
        room, own = self._room, (self._pilots, self._sites)
        space = (room.bounds, room.shapes, self._margin)
        _fly(now, dt, status, intents, self._fleet, estimates, *space, *own, decisions)
