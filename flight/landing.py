"""Where a vehicle can land."""

import math

import numpy as np

from flight.geometry import distance_to, is_over, surface_under
from flight.kernel import kernel
from flight.records import FLAG, NUMBER, VECTOR, Array, Indices, Row, Rows, record
from flight.vectors import Vec, norm, norm_xy, sub, vec

SITE = record(position=VECTOR, radius=NUMBER, claimed=FLAG)

RING_STEP = 0.15  # m
RINGS = 40
DIRECTIONS = 16
RINGS_A_LIST = 8
SLACK = 0.92  # of its cable's length, within which a vehicle leaves its load at rest
LOAD_GAP = 0.1  # m


@kernel
def _claims_within(reach: float, above: Vec, own: int, sites: Rows, claims: Indices) -> Indices:
    """Listing these first keeps the tick short in which a whole swarm starts to land."""
    count = 0
    for index in range(len(sites)):
        site = sites[index]
        x, y, _ = sub(above, vec(site["position"]))
        if x * x + y * y < (reach + site["radius"]) ** 2 and site["claimed"] and index != own:
            claims[count] = index
            count += 1
    return claims[:count]


@kernel
def _is_free(
    point: Vec,
    radius: float,
    margin: float,
    claims: Indices,
    sites: Rows,
    bounds: Array,
    shapes: Rows,
) -> bool:
    clearance = radius + margin
    for axis in range(2):
        if not bounds[0, axis] + clearance <= point[axis] <= bounds[1, axis] - clearance:
            return False
    for slot in range(len(claims)):
        site = sites[claims[slot]]
        if norm_xy(sub(point, vec(site["position"]))) < clearance + site["radius"]:
            return False
    drop = max(point[2] - surface_under(shapes, bounds[0, 2], point), 0.0)
    for index in range(len(shapes)):
        stands_on = is_over(shapes[index], point, radius)
        if not stands_on and distance_to(shapes[index], point, drop)[0] < clearance:
            return False
    return True


@kernel
def nearest_site(
    above: Vec, radius: float, margin: float, own: int, sites: Rows, bounds: Array, shapes: Rows
) -> tuple[bool, Vec]:
    """The nearest point at the height of `above` with a clear way down to a free surface."""
    claims = room = np.empty(len(sites), np.int64)
    for ring in range(RINGS):
        if ring % RINGS_A_LIST == 0:
            reach = (ring + RINGS_A_LIST) * RING_STEP + radius + margin
            claims = _claims_within(reach, above, own, sites, room)
        for direction in range(DIRECTIONS if ring else 1):
            angle, distance = 2.0 * math.pi * direction / DIRECTIONS, ring * RING_STEP
            x, y = above[0] + distance * math.cos(angle), above[1] + distance * math.sin(angle)
            if _is_free((x, y, above[2]), radius, margin, claims, sites, bounds, shapes):
                return True, (x, y, above[2])
    return False, above


@kernel
def side_step(vehicle: Row) -> float:
    """How far a vehicle lands from its load."""
    return min(vehicle["radius"] + 2.0 * vehicle["load_radius"] + LOAD_GAP, 0.6 * vehicle["cable"])


@kernel
def site_beside(
    load: Vec, vehicle: Row, margin: float, own: int, sites: Rows, bounds: Array, shapes: Rows
) -> tuple[bool, Vec]:
    """A place to land that leaves a load at rest: where the vehicle's centre will be."""
    reach, radius = SLACK * vehicle["cable"], vehicle["radius"]
    claims = _claims_within(
        reach + radius + margin, load, own, sites, np.empty(len(sites), np.int64)
    )
    middle = 0.5 * (bounds[0, 0] + bounds[1, 0]), 0.5 * (bounds[0, 1] + bounds[1, 1])
    inward = math.atan2(middle[1] - load[1], middle[0] - load[0])
    for ring in range(RINGS_A_LIST):
        distance = side_step(vehicle) + ring * (reach - side_step(vehicle)) / RINGS_A_LIST
        for direction in range(DIRECTIONS):
            angle = inward + 2.0 * math.pi * direction / DIRECTIONS
            x, y = load[0] + distance * math.cos(angle), load[1] + distance * math.sin(angle)
            above = (x, y, load[2] + vehicle["cable"])
            site = (x, y, surface_under(shapes, bounds[0, 2], above) + vehicle["standing_height"])
            near = norm(sub(site, load)) <= reach
            if near and _is_free(above, radius, margin, claims, sites, bounds, shapes):
                return True, site
    return False, load
