"""Whether a vehicle can fly a load's course: its thrust and tilt, a taut cable, and the room."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flight.records import GRAVITY, Array, Row, Rows
from flight.safety.barriers import APPROACH_RATE
from flight.safety.envelope import BRAKING_SHARE, MAX_BRAKING, OCTAGON
from flight.safety.settings import SafetySettings
from flight.vehicles import MAX_DOWN, USABLE_THRUST
from planning.slung.course import STEP, LoadCourse
from planning.slung.flatness import flown_by
from planning.slung.space import Space

LEAST_TENSION = 0.3  # of the load's weight
WIDEST_TUBE = 0.5  # m
TUBE_AHEAD = 0.5  # s
TUBE_SPARE = 0.02  # m


def demands(
    vehicle: Row, safety: SafetySettings, flown: Rows
) -> Iterator[tuple[str, Array, float]]:
    """Words with a place for the two numbers, a value for each FLOWN, and its limit."""
    command, ratio = flown["command"], vehicle["load_ratio"]
    level = np.linalg.norm((command + vehicle["drag"] * flown["velocity"])[..., :2], axis=-1)
    up = command[..., 2]
    words = "the vehicle's {} reaches {{:.3g}} {}, over {} of {{:.3g}}".format
    speed, size = (np.linalg.norm(each, axis=-1) for each in (flown["velocity"], command))
    yield words("speed", "m/s", "safety.max_speed"), speed, safety.max_speed
    yield words("acceleration", "m/s^2", "safety.max_acceleration"), size, safety.max_acceleration
    yield (
        words("level acceleration", "m/s^2", "its limit"),
        level,
        vehicle["max_horizontal"],
    )
    yield words("upward acceleration", "m/s^2", "its limit"), up, vehicle["max_up"]
    yield words("downward acceleration", "m/s^2", "its limit"), -up, MAX_DOWN
    yield words("tilt", "rad", "the limit"), np.arctan2(level, GRAVITY + up), 0.25 * math.pi
    thrust = np.hypot(level, (1.0 + ratio) * (GRAVITY + up)) / vehicle["full_thrust"]
    yield words("thrust", "of the full one", "the limit"), thrust, USABLE_THRUST
    slack = "the cable would go slack: it loses {:.2f} of its tension, over the limit of {:.2f}"
    yield slack, 1.0 - flown["tension"] / GRAVITY, 1.0 - LEAST_TENSION


def beyond_limits(vehicle: Row, safety: SafetySettings, flown: Rows) -> str:
    """The first limit that is passed, or nothing."""
    for words, values, limit in demands(vehicle, safety, flown):
        if not values.max() <= limit * (1.0 + 1e-6):
            return words.format(values.max(), limit)
    return ""


def short_of_room(vehicle: Row, space: Space, flown: Rows, loads: Array) -> float:
    """Metres that the arena lacks at a side for the vehicle to stop, with its load swinging out."""
    braking = min(BRAKING_SHARE * OCTAGON * vehicle["max_horizontal"], MAX_BRAKING)
    swing = (
        np.linalg.norm((flown["position"] - loads)[:, :2], axis=1).max() + vehicle["load_radius"]
    )
    lack = 0.0
    for side, wall in zip((-1.0, 1.0), space.room.bounds[:, :2], strict=True):
        closing = (side * flown["velocity"][:, :2]).clip(0.0)
        way = closing * (vehicle["delay"][0] + vehicle["lag"][0]) + closing**2 / (2.0 * braking)
        beyond = np.maximum(closing / APPROACH_RATE + vehicle["radius"] + space.margin, swing)
        lack = max(lack, (way + beyond - side * (wall - flown["position"][:, :2])).max())
    return lack


@dataclass(frozen=True)
class Checked:
    """A course, with the vehicle's part in it and the room that is left at each step."""

    course: LoadCourse
    flown: Rows
    gaps: Array
    tubes: Array  # how far from it vehicle and load may be, and touch nothing soon
    tightest: str  # what it comes nearest to

    @classmethod
    def of(cls, course: LoadCourse, vehicle: Row, space: Space) -> "Checked":
        from scipy.ndimage import minimum_filter1d

        flown = flown_by(vehicle, course.motions)
        gaps, which = space.swinging(flown["position"][::2], course.points[::2])
        name = space.name_of(int(which[gaps.argmin()]))
        gaps = gaps.repeat(2)[: len(flown)]
        soon = minimum_filter1d(gaps, 2 * round(TUBE_AHEAD / STEP) + 1, mode="nearest")
        return cls(course, flown, gaps, np.clip(soon - TUBE_SPARE, 0.0, WIDEST_TUBE), name)

    def publish(self, t: float, rate: float, carrying: Row) -> None:
        step = self.course.step_at(t)
        carrying["position"] = self.flown["position"][step]
        carrying["velocity"] = rate * self.flown["velocity"][step]
        carrying["load_position"], carrying["tube"] = self.course.motions[step, 0], self.tubes[step]
