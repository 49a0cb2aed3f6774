"""What can be wrong with a mission whose every value is well formed."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from flight.geometry import PERSON_GAP, is_over, nearest_obstacle
from flight.records import GRAVITY
from flight.safety.pairs import first_clash
from flight.vehicles import (
    MIN_THRUST_TO_WEIGHT,
    ON_FLOOR,
    TAKEOFF_HEIGHT,
    Vehicle,
)
from missions.files.mission import Mission
from missions.tasks.base import Problem
from missions.tasks.ignored import ignored_settings
from planning.rrtqx.traffic.roadmap import LEAST_MARGIN
from sim.settings import LOAD_FAULTS

FEET = 0.7  # of its radius: as far as they reach
MAX_THRUST_TO_WEIGHT = 30  # twice a racer's
HEAD_HEIGHT = (1.3, 2.2)  # m
START_GAP = 0.05  # m between parked vehicles
GOAL_SLACK = 0.02  # m beyond the margin, so that the filter lets a vehicle arrive


def first_problem(mission: Mission, whole: bool = True) -> Problem | None:
    """Unless it is `whole`, it has only some of the vehicles, and may name the others."""
    return next(chain(_problems(mission), _approaches(mission) if whole else ()), None)


def warnings_of(mission: Mission) -> list[str]:
    """What may be flown, but is probably not what was meant."""
    flown = {motion.body for motion in mission.sim.motions}
    low, high = np.add(HEAD_HEIGHT, mission.arena.min[2])
    ignored = ignored_settings(mission.task, mission.task_context())
    return [f"`{place[-1]}` has no effect: {cause}" for place, cause in ignored] + [
        f"{body.name} is a tracked sphere at head height, and vehicles may pass under it; "
        "if somebody wears it, write `person` in place of `tracked`"
        for body in (obstacle.tracked for obstacle in mission.obstacles)
        if body and body.name not in flown
        if low <= body.start[2] <= high or "helmet" in body.name.lower()  # a lab needs no start
    ]


def _problems(mission: Mission) -> Iterator[Problem]:
    """Each check may count on those before it having passed."""
    seen: set[str] = set()
    for index, vehicle in enumerate(mission.vehicles):
        if vehicle.name.lower() in seen:
            yield ("vehicles", index, "name"), f"another vehicle is already named {vehicle.name}"
        seen.add(vehicle.name.lower())
        yield from _lift(index, vehicle)
        for key in ("goal", "release") if mission.task.kind not in ("deliver", "script") else ():
            if vehicle.load and getattr(vehicle.load, key):
                cause = f"the {mission.task.kind} task sets no load down; `deliver` does"
                yield ("vehicles", index, "load", key), cause
    for index, obstacle in enumerate(mission.obstacles):
        if body := obstacle.body:
            key = "person" if obstacle.person else "tracked"
            if body.name.lower() in seen:
                yield ("obstacles", index, key, "name"), f"the name {body.name} is taken"
            seen.add(body.name.lower())
    crowd = mission.sim.crowd.tracked() if mission.sim.crowd else []
    if taken := seen & {each.name for each in crowd}:
        yield ("sim", "crowd"), f"the name {min(taken)} is taken"
    if mission.rovers:
        yield from _rovers(mission, seen | {each.name for each in crowd})
    if problem := mission.task.problem(mission.task_context()):
        yield problem
    yield from _beside_people(mission)
    yield from _places(mission)
    yield from _crowded_starts(mission)
    yield from _crowded_goals(mission)
    yield from _faults(mission)
    yield from _motions(mission)


def _lift(index: int, vehicle: Vehicle) -> Iterator[Problem]:
    frame = vehicle.model
    if (ratio := 4 * frame.motor_thrust / (frame.mass * GRAVITY)) > MAX_THRUST_TO_WEIGHT:
        cause = f"the thrust is {ratio:.3g} times the weight, over the limit of"
        units = "`motor_thrust` is in N, of one motor, and `mass` in kg"
        yield ("vehicles", index, "model"), f"{cause} {MAX_THRUST_TO_WEIGHT}; {units}"
    if vehicle.thrust_to_weight >= MIN_THRUST_TO_WEIGHT:
        return
    spare = 4 * frame.motor_thrust / (MIN_THRUST_TO_WEIGHT * GRAVITY) - frame.mass
    reason = f"thrust must be {MIN_THRUST_TO_WEIGHT} times the weight"
    if vehicle.load and spare > 0:
        cause = f"cannot lift {vehicle.load.mass:g} kg; it takes {0.997 * spare:.3g} kg at most"
        yield ("vehicles", index, "load", "mass"), f"{vehicle.name} {cause} ({reason})"
    else:
        yield ("vehicles", index, "model"), f"{vehicle.name} cannot lift itself ({reason})"


def _rovers(mission: Mission, taken: set[str]) -> Iterator[Problem]:
    room = mission.room()
    parked = [(v.name, *part[1:]) for v in mission.vehicles for part in _footprint(v)]
    for index, rover in enumerate(mission.rovers):
        if rover.name.lower() in taken:
            yield ("rovers", index, "name"), f"the name {rover.name} is taken"
        taken.add(rover.name.lower())
        if rover.goal and not mission.task.drives_rovers:
            yield ("rovers", index, "goal"), f"the {mission.task.kind} task drives no rover"
        for key, at in (("start", rover.start), ("goal", rover.goal or rover.start)):
            place, (low, high) = ("rovers", index, key), room.bounds
            if not 0 <= at[2] - room.floor <= rover.radius + ON_FLOOR:
                yield place, f"a rover stands on the floor, which is at z = {room.floor:g}"
            if min(*(at - low)[:2], *(high - at)[:2]) < rover.radius:
                yield place, "the rover is not inside the arena"
            distance, which = nearest_obstacle(room.shapes, at, 0.0)
            if distance < rover.radius:
                yield place, f"obstacles[{which}] is in the way of the rover"
        for name, centre, size in parked:
            if math.dist(centre, rover.start[:2]) < size + rover.radius + mission.safety.margin:
                yield ("rovers", index, "start"), f"too near {name}, which is parked there"
        parked.append((rover.name, rover.start[:2], rover.radius))


def _hanging(vehicle: Vehicle) -> float:
    return vehicle.load.cable + vehicle.load.radius if vehicle.load else 0.0


def _beside_people(mission: Mission) -> Iterator[Problem]:
    """Height does not count. One who walks may be gone by then, which the flight will show."""
    people = [each.person for each in mission.obstacles if each.person and each.person.stands]
    gap = max(PERSON_GAP, mission.safety.margin + GOAL_SLACK)
    places = []
    for index, vehicle in enumerate(mission.vehicles if people else ()):
        parts = _footprint(vehicle)
        places += [(("vehicles", index, "start"), *part) for part in parts]
        if vehicle.goal:
            widest = max(size for *_, size in parts)
            places.append((("vehicles", index, "goal"), "goal", vehicle.goal[:2], widest))
    for index, rover in enumerate(mission.rovers):
        for key, point in (("start", rover.start), ("goal", rover.goal or rover.start)):
            places.append((("rovers", index, key), "rover", point[:2], rover.radius))
    for place, what, at, size in places:
        for person in people:
            apart, needed = math.dist(at, person.start[:2]), person.radius + size + gap
            if apart < needed:
                where = "{:g}, {:g}".format(*person.start[:2])
                cause = f"the {what} is next to the person {person.name}, who stands at {where}"
                yield place, f"{cause}; they are {apart:.2f} m apart and need {needed:.2f} m"


def _approaches(mission: Mission) -> Iterator[Problem]:
    for index, obstacle in enumerate(mission.obstacles):
        if obstacle.person and (name := obstacle.person.approaches) and name not in mission.names:
            yield ("obstacles", index, "person", "approaches"), _no_vehicle(mission, name)


def _no_vehicle(mission: Mission, name: str) -> str:
    return f"no vehicle is named {name}; use {', '.join(mission.names[:20])}"


def _places(mission: Mission) -> Iterator[Problem]:
    room, margin = mission.room(), mission.safety.margin + GOAL_SLACK
    (low, high), lasting = room.bounds, room.lasting()
    for index, vehicle in enumerate(mission.vehicles):
        pole = vehicle.pole.length if vehicle.pole else 0.0
        radius, hanging = max(vehicle.model.radius, pole), _hanging(vehicle)
        place = ("vehicles", index, "start")
        surface, lowest = (
            room.surface_under(vehicle.start),
            max(hanging, vehicle.model.standing_height),
        )
        if not vehicle.stands_on(vehicle.start[2], surface):
            cause = f"a vehicle starts on the floor, which is at z = {room.floor:g}, or on a box"
            yield place, f"{cause}; if it has tall legs, give its model a `standing_height`"
        if high[2] - surface < lowest + 2 * margin + 0.1:
            cause = f"too low for {vehicle.name} to fly in, with its load and margins"
            yield (
                ("arena",),
                f"{cause}; its top must be at z = {surface + lowest + 2 * margin + 0.105:.2f}",
            )
        top = surface + lowest + TAKEOFF_HEIGHT
        if pole and top + pole + margin > high[2]:
            yield ("arena",), f"too low for {vehicle.name} to fly in, with its pole and margins"
        for what, (x, y), size in _footprint(vehicle):
            if not (low[0] + size <= x <= high[0] - size and low[1] + size <= y <= high[1] - size):
                yield place, f"the {what} is not inside the arena"
            shapes = room.shapes
            if surface > room.floor:
                level = room.platforms[room.platforms["high"][:, 2] == surface]
                if not any(is_over(box, (x, y, surface), FEET * size) for box in level):
                    yield place, f"the {what} is too near the edge of the box that it starts on"
                shapes = room.above(surface)
            distance, which = nearest_obstacle(shapes, (x, y, top), top - surface)
            if distance < size + START_GAP:
                yield place, f"obstacles[{which}] is in the way of the {what} or its take-off"
        if vehicle.goal is None:
            continue
        place, goal = ("vehicles", index, "goal"), np.array(vehicle.goal)
        nearest = low + margin + (radius, radius, lowest)
        farthest = high - margin - (radius, radius, pole)
        for axis, value, least, most in zip("xyz", goal, nearest, farthest, strict=True):
            if not least <= value <= most:
                outside = (goal < low).any() or (goal > high).any()
                where = "outside the arena" if outside else "too near the edge of the arena"
                allowed = f"{axis} must be from {least:.3g} to {most:.3g} for this vehicle"
                yield place, f"{where}; {allowed}, not {value:g}{_smaller_margin(mission)}"
        distance, which = nearest_obstacle(lasting, vehicle.goal, hanging)
        if nearest_obstacle(lasting, vehicle.goal, 0.0)[0] <= 0:
            yield place, f"inside an obstacle, obstacles[{which}]"
        if distance < radius + margin:
            cause = f"too near obstacles[{which}]; vehicle and load need {radius + margin:.2f} m"
            yield place, cause + _smaller_margin(mission)


def _smaller_margin(mission: Mission) -> str:
    """The advice of the widest margin that leaves room for every goal, if any does."""
    room, widest = mission.room(), mission.safety.margin
    (low, high), lasting = room.bounds, room.lasting()
    for vehicle in (each for each in mission.vehicles if each.goal):
        pole, hanging = vehicle.pole.length if vehicle.pole else 0.0, _hanging(vehicle)
        radius, goal = max(vehicle.model.radius, pole), np.array(vehicle.goal)
        under = goal - low - (radius, radius, max(hanging, vehicle.model.standing_height))
        beside = nearest_obstacle(lasting, tuple(goal), hanging)[0] - radius
        gap = min(*under, *(high - goal - (radius, radius, pole)), beside)
        widest = min(widest, math.floor(100 * (gap - GOAL_SLACK) - 1e-6) / 100)
    return f"; a safety.margin of {widest:g} would do" if widest >= LEAST_MARGIN else ""


def _footprint(vehicle: Vehicle) -> list[tuple[str, tuple[float, float], float]]:
    parts = [("vehicle", vehicle.start[:2], vehicle.model.radius)]
    if vehicle.pole:
        parts.append(("pole", vehicle.start[:2], vehicle.pole.length))
    if vehicle.load:
        parts.append(("load", vehicle.load_start, vehicle.load.radius))
    return parts


def _crowded_starts(mission: Mission) -> Iterator[Problem]:
    parts = [(i, *part) for i, each in enumerate(mission.vehicles) for part in _footprint(each)]
    owners, _, centres, sizes = (np.array(column) for column in zip(*parts, strict=True))
    apart = np.hypot(*(centres[:, None, axis] - centres[:, axis] for axis in range(2)))
    needed = sizes[:, None] + sizes + START_GAP
    clashes = np.tril((apart < needed) & (owners[:, None] != owners), -1)
    for pair in zip(*clashes.nonzero(), strict=True):
        (index, what, *_), (other, other_what, *_) = parts[pair[0]], parts[pair[1]]
        cause = f"the {what} overlaps {other_what} {mission.names[other]}"
        gap = f"they are {apart[pair]:.2f} m apart and need {needed[pair]:.2f} m"
        yield ("vehicles", index, "start"), f"{cause}; {gap}"


def _crowded_goals(mission: Mission) -> Iterator[Problem]:
    indices = [index for index, vehicle in enumerate(mission.vehicles) if vehicle.goal]
    if len(indices) < 2:
        return
    goals = np.array([mission.vehicles[index].goal for index in indices])
    margin = mission.safety.margin + GOAL_SLACK
    later, earlier, overlap = first_clash(mission.fleet()[indices], goals, margin)
    if later >= 0:
        cause = f"{overlap:.2f} m too near the goal of {mission.names[indices[earlier]]}"
        allowance = "allowing for loads, downwash and the safety margin"
        yield ("vehicles", indices[later], "goal"), f"{cause}, {allowance}"


def _faults(mission: Mission) -> Iterator[Problem]:
    loaded = [vehicle.name for vehicle in mission.vehicles if vehicle.load]
    for index, fault in enumerate(mission.sim.faults):
        for key, name in (("vehicle", fault.vehicle), ("other", fault.other)):
            if name is not None and name not in mission.names:
                yield ("sim", "faults", index, key), _no_vehicle(mission, name)
        if fault.kind in LOAD_FAULTS and not (fault.vehicle in loaded if fault.vehicle else loaded):
            yield ("sim", "faults", index), f"{fault.kind} needs a vehicle with a load"


def _motions(mission: Mission) -> Iterator[Problem]:
    free = [each.tracked.name for each in mission.obstacles if each.tracked]
    people = [each.person.name for each in mission.obstacles if each.person]
    for index, motion in enumerate(mission.sim.motions):
        if motion.body in people:
            yield ("sim", "motions", index, "body"), "a person walks by `velocity` or `approaches`"
        if motion.body not in free:
            cause = f"{motion.body} is no tracked obstacle, or has a motion already"
            yield ("sim", "motions", index, "body"), cause
        free.remove(motion.body)
        if problem := motion.problem(mission.room()):
            yield ("sim", "motions", index), problem
