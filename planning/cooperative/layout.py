"""What is settled before arming: the height, the speed, the routes and the first plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from flight.geometry import Room
from flight.records import Array, Indices, Rows
from flight.safety.settings import SafetySettings
from flight.vehicles import Vehicle, take_off_heights
from planning.cooperative.floor import FloorMap
from planning.cooperative.planner import Scheme, compile_kernels, plan_or_fall_back
from planning.cooperative.scale import Scale
from planning.cooperative.scene import Plan, TrafficScene, finish_within

SLOWER = (1.0, 0.7, 0.5, 0.3)  # shares of the speed; a slower team needs less room
HEADROOM = 0.05  # m beyond the safety margin, above and below
OTHER_HEIGHTS = 8
WORK_A_SPEED = 1_500_000  # about a second and a half


@dataclass(frozen=True)
class Layout:
    scale: Scale
    floor: FloorMap
    routes: list[Array]  # from above each start to above each goal, or as near as there is room

    @cached_property
    def ends(self) -> Array:
        return np.array([route[-1] for route in self.routes])

    @cached_property
    def lengths(self) -> Array:
        return np.array([np.hypot(*np.diff(route, axis=0).T).sum() for route in self.routes])

    def scene(self, members: Indices, separation: Array, others: ArrayLike = ()) -> TrafficScene:
        scale = self.scale
        scene = TrafficScene(
            [self.routes[index] for index in members],
            scale.stride,
            separation,
            self.floor.ground,
            scale.capture,
            parks=True,
            clearance=scale.clearance[members],
            layers=self.floor.layers[members],
            others=others,
        )
        scene.start["resting"], scene.start["done"] = True, scene.lengths < scale.capture
        return scene


def height_range(fleet: Rows, room: Room, safety: SafetySettings) -> tuple[float, float]:
    hanging = float((fleet["cable"] + fleet["load_radius"]).max())
    spare = safety.margin + HEADROOM
    return room.floor + hanging + spare, float(room.bounds[1, 2]) - spare


def _heights(goals: Array, lowest: float, highest: float) -> list[float]:
    """The goals' mean height, and then others, the nearest first."""
    mean = min(max(float(goals[:, 2].mean()), lowest), highest)
    others = np.linspace(lowest, highest, OTHER_HEIGHTS + 1)[1:].tolist()
    return [mean, *sorted(others, key=lambda height: abs(height - mean))]


def _routes(
    floor: FloorMap, scale: Scale, starts: Array, goals: Array, names: Sequence[str]
) -> list[Array] | str:
    """A route for each vehicle, or why there is none."""
    entries, ends = floor.stops(starts, scale), floor.stops(goals, scale)
    if isinstance(entries, int):
        return f"{names[entries]} has no room near its start"
    if isinstance(ends, int):
        return f"{names[ends]} has no room near its goal"
    routes = []
    for index, name in enumerate(names):
        if (route := floor.route(index, entries[index], ends[index], scale)) is None:
            return f"{name} has no way round the obstacles"
        routes.append(route)
    return routes


def lay_out(
    vehicles: Sequence[Vehicle],
    fleet: Rows,
    room: Room,
    safety: SafetySettings,
    speed: float,
    height: float | None,
    scheme: Scheme,
    rng: np.random.Generator,
) -> tuple[Layout, Plan] | str:
    """The highest speed that has a plan, at the first height that has routes; or else the cause."""
    names, everyone = [vehicle.name for vehicle in vehicles], np.arange(len(vehicles))
    goals = np.array([vehicle.goal for vehicle in vehicles], float)
    starts = np.array([vehicle.start for vehicle in vehicles], float)
    starts[:, 2] = take_off_heights(fleet, room, starts)
    scales = [Scale.of(fleet, room.bounds, safety, speed)]
    scales += [Scale.of(fleet, room.bounds, safety, scales[0].speed * each) for each in SLOWER[1:]]
    levels = _heights(goals, *height_range(fleet, room, safety)) if height is None else [height]
    places = np.vstack([starts, goals])[:, :2]
    floor_at = cache(lambda level: FloorMap(room, level, scales[0].hanging, places))
    for scale in scales:
        causes = []
        for level in levels:
            routes = _routes(floor_at(level), scale, starts, goals, names)
            if not isinstance(routes, str):
                break
            causes.append(f"{routes} at a height of {level:.2f} m")
        else:
            cause = causes[0]
            continue
        layout = Layout(scale, floor_at(level), routes)
        scene = layout.scene(everyone, scale.separation(scale.widths))
        if plan := finish_within(plan_or_fall_back(scene, scheme, rng), WORK_A_SPEED):
            compile_kernels(scheme)
            return layout, plan
        cause = (
            f"no scheme finds a plan at a height of {level:.2f} m, even at {scale.speed:.2g} m/s"
        )
    return cause
