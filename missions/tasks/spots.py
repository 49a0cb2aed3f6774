"""Where a load is to be set down: whether it can be, and from where."""

import math
from dataclasses import replace

import numpy as np

from flight.geometry import Tracked, within_top
from flight.landing import SITE, side_step, site_beside
from flight.records import Array
from flight.safety.barriers import LOWERING_MARGIN
from flight.settings import Point
from flight.vehicles import ON_SURFACE
from missions.tasks.base import TaskContext
from planning.slung.carrier import Spot, slack_of
from planning.slung.space import UP, Space

APPROACH = 0.1  # m beyond the margin under a load, where its route ends
EDGE = 0.03  # m between a load and the edge of what it is set on
LIFT_OFF = 5.0  # s from a mission's start until its task begins, roughly


def _body(context: TaskContext, name: str) -> tuple[int, Tracked]:
    return next((i, body) for i, body in enumerate(context.room.tracked) if body.name == name)


def spot_of(context: TaskContext, goal: Point | str) -> Spot:
    if not isinstance(goal, str):
        return Spot(np.array([*goal[:2], context.room.surface_under_load(goal)]))
    index, body = _body(context, goal)
    return Spot(np.array([0.0, 0.0, body.deck or 0.0]), index)


def approach_of(
    context: TaskContext, index: int, goal: Point | str, start: Array, speed: float
) -> Array:
    """Over the spot; for one that moves, over where it will be when the load can be there."""
    row, margin = context.fleet[index], context.safety.margin
    point = spot_of(context, goal).point + (row["load_radius"] + margin + APPROACH) * UP
    point[2] = min(point[2], context.room.bounds[1, 2] - row["cable"] - margin)
    if not isinstance(goal, str):
        return point
    body = _body(context, goal)[1]
    point, velocity, lasts = point + body.start, np.array(body.velocity, float), math.inf
    if rover := next((each for each in context.rovers if each.name == goal), None):
        way = np.subtract(rover.goal or rover.start, rover.start) * (1.0, 1.0, 0.0)
        lasts = float(np.linalg.norm(way)) / rover.max_speed
        velocity = way / max(lasts, 1e-9)
    else:
        point += LIFT_OFF * velocity
    met = point
    for _ in range(3):
        met = point + velocity * min(math.dist(met, start) / speed + LIFT_OFF, lasts)
    return next(iter(Space.of(context.room, row, margin).free_near(met)), start)


def spot_problem(context: TaskContext, index: int, goal: Point | str, stays: bool) -> str:
    """If the vehicle `stays` tied to its load, it must be able to land beside it."""
    row, margin = context.fleet[index], context.safety.margin
    raised = isinstance(goal, str) or goal[2] > context.room.floor + ON_SURFACE
    under = row["radius"] if raised else row["standing_height"]
    if (shortest := under + 2.0 * LOWERING_MARGIN + slack_of(row["cable"])) > row["cable"] + 1e-9:
        return f"the cable is too short to set the load down in flight; it must be {shortest:.2f} m"
    if isinstance(goal, str):
        return _deck_problem(context, index, goal, stays)
    room, point = context.room, spot_of(context, goal).point
    if (point[:2] < room.bounds[0, :2]).any() or (point[:2] > room.bounds[1, :2]).any():
        return "it is outside the arena"
    if not -ON_SURFACE <= goal[2] - point[2] <= ON_SURFACE + row["load_radius"]:
        return f"a load is set on the floor, which is at z = {room.floor:g}, or on a box's top"
    space, at = Space.of(room, row, margin), tuple(point.tolist())
    for which in np.flatnonzero(space.shapes["holds_loads"]).tolist():
        box, needed = space.shapes[which], EDGE + 0.5 * row["load_radius"]
        if box["high"][2] == point[2] and 0.0 <= within_top(box, at) < needed:
            return f"it is too near the edge of {room.name_of(which)}; it needs {needed:.3g} m"
    if (needed := point[2] + row["load_radius"] + row["cable"] + 2 * margin) > room.bounds[1, 2]:
        return (
            f"the arena is too low to bring the load over it; its top must be at z = {needed:.2f}"
        )
    above = approach_of(context, index, goal, point, 1.0)
    shapes = space.shapes.copy()
    shapes["absent"] |= (
        shapes["high"][:, 2] + shapes["radius"] + shapes["axis"][:, 2].clip(0)
    ) <= point[2]
    lowered = replace(space, shapes=shapes, rig=space.rig._replace(foot=-math.inf))
    gaps, shape = lowered.hanging(np.linspace(point - (0, 0, slack_of(row["cable"])), above, 8))
    if gaps.min() < margin - 1e-9:
        nearest = space.name_of(int(shape[gaps.argmin()]))
        return (
            f"it is {margin - gaps.min():.2f} m too near {nearest}; "
            f"the vehicle over it needs {row['radius'] + margin:.2f} m all round, and the load "
            f"{row['load_radius'] + margin:.2f} m"
        )
    site = (margin + 0.01, 0, np.zeros(1, SITE), room.bounds, room.lasting())
    if stays and not site_beside(at, row, *site)[0]:
        size = 2.0 * (side_step(row) + row["radius"])
        return (
            "the vehicle cannot land within its cable's reach of there; let go of the load with "
            f"`release: true` (and name a release in a lab's file), lengthen the cable, or give it "
            f"a free surface {size:.2f} m across"
        )
    return ""


def _deck_problem(context: TaskContext, index: int, name: str, stays: bool) -> str:
    decks = [body.name for body in context.room.tracked if body.deck]
    if name not in decks:
        known = f"use {', '.join(decks[:20])}" if decks else "there is none"
        return f"{name} is no rover, and no tracked obstacle with a `deck`; {known}"
    body, size = _body(context, name)[1], context.fleet[index]["load_radius"] + EDGE
    if body.radius < size:
        return f"{name} is too small for the load; its `radius` must be {size:.2f} m"
    if stays:
        return (
            f"{name} could drag the vehicle along, so it needs `release: true`, "
            "and in a lab a release in the lab file"
        )
    return ""
