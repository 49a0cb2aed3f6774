"""Moves each vehicle through its phases, and flies it in all of them but the task."""

from enum import IntEnum

import numpy as np

from flight.faults import has
from flight.geometry import Room
from flight.kernel import kernel
from flight.landing import SITE, nearest_site
from flight.records import (
    FLAG,
    NOT_FLYING,
    NUMBER,
    VECTOR,
    Array,
    Fault,
    Mask,
    Phase,
    Response,
    Row,
    Rows,
    record,
)
from flight.safety.envelope import MAX_UNCERTAINTY, SIGMAS
from flight.touchdown import (
    DESCENT_SPEED,
    SLOW_BELOW,
    SURE,
    TOUCHDOWN_SPEED,
    has_landed,
    keep_upright,
)
from flight.tracking import GAINS, REFERENCE, design_gains, restart, steer, track
from flight.vectors import (
    ZERO,
    Vec,
    add_scaled,
    norm,
    norm_xy,
    put,
    quat,
    sub,
    unit,
    vec,
    yaw_of,
)


class Stage(IntEnum):
    """What the mission wants of its vehicles."""

    PREFLIGHT = 0
    ARMING = 1
    TAKEOFF = 2
    TASK = 3
    LAND = 4
    WAITING = 5  # of one vehicle: on the floor, while a script flies others


PILOT = record(
    reference=REFERENCE,
    gains=GAINS,
    pad=VECTOR,
    target=VECTOR,
    yaw=NUMBER,
    phase_began=NUMBER,
    progressed=NUMBER,  # when a landing last got anywhere
    progressed_to=VECTOR,
    contact_for=NUMBER,
    upright_for=NUMBER,  # s still to go
    wind=VECTOR,  # the disturbance before any contact
    flown=FLAG,
    over_load=FLAG,
    climbed=FLAG,
    blind=FLAG,
    descending=FLAG,
    blocked=FLAG,
)

TAKEOFF_HEIGHT = 0.5  # m under the vehicle, or under its load
CLIMB_SPEED = 0.7  # m/s
CRUISE_SPEED = 0.8  # m/s
BLIND_SPEED = 0.6  # m/s
PROBING_SPEED = 0.75  # m/s
PROBING_RATE = 0.5  # 1/s; it keeps pressing a vehicle that has landed onto the floor
ACCELERATION = 2.0  # m/s^2
REACHED = 0.1  # m
OVER_SITE = 0.4  # m
BLIND_DRIFT = 0.3  # m of room that a blind descent wants
STUCK_AFTER = 2.0  # s without PROGRESS, after which a landing climbs and tries another way
PROGRESS = 0.2  # m
HOP = 1.0  # m
BLOCKED_AFTER = 15.0  # s beyond the time that the descent needs; then it comes down regardless
LANDING_TIMEOUT = 60.0  # s beyond that time; then the motors stop


@kernel
def takeoff_height(vehicle: Row, bounds: Array, margin: float) -> float:
    return min(bounds[0, 2] + vehicle["cable"] + TAKEOFF_HEIGHT, bounds[1, 2] - margin - 0.05)


@kernel
def _stopping_point(estimate: Row) -> Vec:
    velocity = vec(estimate["ahead_velocity"])
    return add_scaled(vec(estimate["ahead_position"]), velocity, 0.2 + norm(velocity) / 3.0)


@kernel
def _next_phase(pilot: Row, phase: int, response: int, stage: int) -> int:
    if phase == Phase.GROUND:
        sent_up = stage == Stage.TAKEOFF or stage == Stage.TASK
        leaves = sent_up and not pilot["flown"] and response < Response.HOLD
        return Phase.TAKEOFF.value if leaves else phase
    if phase == Phase.STOPPED or response == Response.STOP_MOTORS:
        return Phase.STOPPED.value
    if phase == Phase.LAND or response >= Response.LAND or stage == Stage.LAND:
        return Phase.LAND.value
    if response == Response.HOLD:
        return Phase.HOLD.value
    return Phase.TASK.value if stage == Stage.TASK and pilot["climbed"] else Phase.TAKEOFF.value


@kernel
def _takeoff_target(pilot: Row, vehicle: Row, estimate: Row, height: float) -> Vec:
    """First over the load, with the cable still slack, so that it is lifted straight up."""
    pad, position = vec(pilot["pad"]), vec(estimate["position"])
    slack = pad[2] + 0.85 * vehicle["cable"]
    pilot["over_load"] |= position[2] > slack - REACHED
    pilot["climbed"] |= position[2] > height - REACHED and estimate["airborne"]
    return (pad[0], pad[1], height if pilot["over_load"] else slack)


@kernel
def _side_step(vehicle: Row) -> float:
    """How far a vehicle lands from its load."""
    return min(vehicle["radius"] + 2.0 * vehicle["load_radius"] + REACHED, 0.6 * vehicle["cable"])


@kernel
def _landing_target(pilot: Row, vehicle: Row, estimate: Row, bounds: Array) -> tuple[Vec, float]:
    site, at = vec(pilot["target"]), vec(pilot["reference"]["position"])
    pilot["descending"] |= norm_xy(sub(site, at)) < OVER_SITE or pilot["blind"] or pilot["blocked"]
    if not pilot["descending"]:
        return site, CRUISE_SPEED
    lowest, below = at[2] - bounds[0, 2], 0.6
    if estimate["load_lifted"]:
        lowest -= vehicle["cable"]
    elif vehicle["has_load"] and lowest < vehicle["cable"] and not pilot["blind"]:
        # The load is down: step towards the middle of the arena, so as not to land on it.
        middle = (0.5 * (bounds[0, 0] + bounds[1, 0]), 0.5 * (bounds[0, 1] + bounds[1, 1]))
        inward = unit((middle[0] - site[0] + 1e-3, middle[1] - site[1], 0.0))
        site = add_scaled(site, inward, _side_step(vehicle))
        below = 0.25  # a flatter approach, to get there before the floor does
    speed = TOUCHDOWN_SPEED if lowest < SLOW_BELOW + vehicle["height_doubt"] else DESCENT_SPEED
    if estimate["position_std"] > SURE:
        # Speeding up where the floor should be shows whether the floor is already holding it.
        depth = bounds[0, 2] - vehicle["height_doubt"] - at[2]
        speed = BLIND_SPEED if depth < 0.0 else PROBING_SPEED + PROBING_RATE * depth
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
    estimate: Row,
    sites: Rows,
    bounds: Array,
    shapes: Rows,
    margin: float,
) -> None:
    radius = vehicle["radius"] + (BLIND_DRIFT if pilot["blind"] else _side_step(vehicle))
    above = _stopping_point(estimate)
    found, site = nearest_site(above, radius + margin + 0.05, index, sites, bounds, shapes)
    put(pilot["target"], site if found else (pilot["pad"][0], pilot["pad"][1], above[2]))
    put(sites[index]["position"], vec(pilot["target"]))
    sites[index]["radius"], sites[index]["claimed"] = radius, True


@kernel
def _fly(
    now: float,
    dt: float,
    stages: Rows,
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
        pilot, vehicle = pilots[index], fleet[index]
        estimate, decision = estimates[index], decisions[index]
        before, reference, stage = decision["phase"], pilot["reference"], stages[index]
        phase = _next_phase(pilot, before, decision["response"], stage)
        if phase != before:
            pilot["phase_began"] = pilot["progressed"] = now
            restart(reference, estimate)
            put(pilot["target"], _stopping_point(estimate))
        if not pilot["flown"]:
            put(pilot["pad"], vec(estimate["position"]))
            for axis in range(2 if vehicle["has_load"] else 0):
                pilot["pad"][axis] = estimate["load_position"][axis]
            pilot["yaw"] = yaw_of(quat(estimate["attitude"]))
            pilot["flown"], sites[index]["claimed"] = phase != Phase.GROUND, False

        target, speed = vec(pilot["target"]), CRUISE_SPEED
        if phase == Phase.TAKEOFF:
            height = takeoff_height(vehicle, bounds, margin)
            target, speed = _takeoff_target(pilot, vehicle, estimate, height), CLIMB_SPEED
        elif phase == Phase.LAND:
            blind = decision["response"] == Response.DESCEND_BLIND
            stuck = _is_stuck(pilot, estimate, now) and not (blind or pilot["blocked"])
            if phase != before or blind != pilot["blind"] or stuck:
                pilot["blind"], pilot["descending"] = blind, False
                _choose_site(index, pilot, vehicle, estimate, sites, bounds, shapes, margin)
                if stuck:
                    pilot["target"][2] = min(pilot["target"][2] + HOP, bounds[1, 2] - 2 * margin)
            target, speed = _landing_target(pilot, vehicle, estimate, bounds)
            descent = (bounds[1, 2] - bounds[0, 2]) / DESCENT_SPEED
            pilot["blocked"] |= now - pilot["phase_began"] > descent + BLOCKED_AFTER
            if has_landed(pilot, vehicle, estimate, decision, bounds[0, 2], dt):
                phase = Phase.GROUND.value
            elif has(decision["faults"], Fault.TAKEOVER):
                pilot["phase_began"] = now  # a pilot may take as long as they like
            elif now - pilot["phase_began"] > descent + LANDING_TIMEOUT:
                phase = Phase.STOPPED.value

        decision["phase"] = phase
        if phase in NOT_FLYING:
            put(decision["requested"], ZERO)
            put(sites[index]["position"], vec(estimate["position"]))
            doubt = min(SIGMAS * estimate["position_std"], MAX_UNCERTAINTY)
            sites[index]["radius"] = max(vehicle["radius"], _side_step(vehicle)) + doubt
            sites[index]["claimed"] = pilot["flown"] or stage == Stage.WAITING
        elif phase != Phase.TASK:
            steer(reference, estimate, target, speed, ACCELERATION, dt)
            put(decision["requested"], track(reference, pilot["gains"], vehicle, estimate))
            keep_upright(pilot, estimate, decision, dt)


class Pilot:
    def __init__(self, fleet: Rows, room: Room, margin: float, period: float) -> None:
        self._fleet, self._room, self._margin = fleet, room, margin
        self._pilots: Rows = np.zeros(len(fleet), PILOT)
        self._pilots["gains"] = design_gains(fleet, period)
        self._sites = np.zeros(len(fleet), SITE)
        self.blocked: Mask = self._pilots["blocked"]
        self.climbed: Mask = self._pilots["climbed"]
        self.headings: Array = self._pilots["yaw"]  # each keeps the one that it started with

    def fly(self, now: float, dt: float, stages: Rows, estimates: Rows, decisions: Rows) -> None:
        """Set each decision's `phase` from its `response`, and `requested` outside the task."""
        _fly(
            now,
            dt,
            stages,
            self._fleet,
            estimates,
            self._room.bounds,
            self._room.shapes,
            self._margin,
            self._pilots,
            self._sites,
            decisions,
        )
