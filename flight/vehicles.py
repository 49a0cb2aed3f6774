"""The vehicles of a mission, and the table of their constants that kernels read."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from flight.airframes import AIRFRAMES, Airframe
from flight.geometry import Room
from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, INDEX, NUMBER, VECTOR, Array, Row, Rows, record
from flight.settings import Name, Point, Positive, Settings

MIN_THRUST_TO_WEIGHT = 1.25  # with less, nothing is left to steer or to stop a descent
USABLE_THRUST = 0.9  # share of the motors' limit; attitude control needs the rest
MAX_HORIZONTAL = 7.0  # m/s^2 in a setpoint, a tilt of 35 degrees in level flight
MAX_UP = 4.0  # m/s^2
GUST_UP = 2.0  # m/s^2 that a weak vehicle may use too, with nothing kept for leaning
MAX_DOWN = 4.5  # m/s^2
WEAKEST = 1.2 * GRAVITY  # m/s^2 of thrust
AGILE_FROM = 5.0  # m/s^2 of `safety.max_acceleration`, its default
AGILE_SPARE = 1.2  # for drag, lag and feedback
TAKEOFF_HEIGHT = 0.5  # m under the vehicle, or under its load
SURELY_SLACK, SURELY_TAUT = 0.68, 1.45  # of a cable's stated length
ON_SURFACE = 0.05  # m by which a load's goal may miss the height of what it is on
ON_FLOOR = 0.15  # m by which a parked vehicle's markers may be above its centre


class Load(Settings):
    mass: Positive  # kg
    cable: Annotated[float, Field(ge=0.1, le=10)]  # m, vehicle's centre to load's centre
    radius: Annotated[float, Field(gt=0, le=1)] = 0.03  # m
    hook: Annotated[float, Field(ge=0, le=1)] = 0.0  # m under the centre, where the cable is tied
    tracked: bool = True  # whether it has a marker
    goal: Point | Name | None = None  # on the floor or a box; or a rover, or a tracked obstacle
    release: bool = False  # once it is there

    @model_validator(mode="after")
    def _hangs_below_its_hook(self) -> Self:
        if self.hook > 0.5 * self.cable:
            raise ValueError(
                "`cable` counts from the vehicle's centre, so it is at least twice `hook`"
            )
        return self


Heading = Annotated[float, Field(ge=-2 * math.pi, le=2 * math.pi)]  # rad from x towards y


class Pole(Settings):
    """A light rod with a mass at its tip, on a ball joint that a brake holds outside the task."""

    mass: Positive  # kg
    length: Annotated[float, Field(ge=0.2, le=5)]  # m
    tilt: Annotated[float, Field(ge=0, le=0.8)] = 0.0  # rad from upright, until it is released
    towards: Heading = 0.0


class Rover(Settings):
    """A ground robot that follows a velocity. To vehicles it is a tracked obstacle."""

    name: Name
    model: Literal["rover"] = "rover"
    start: Point
    yaw: Heading = 0.0
    goal: Point | None = None
    radius: Annotated[float, Field(ge=0.001, le=5)] = 0.2  # m
    deck: Annotated[float, Field(ge=0.001, le=5)] | None = None  # m above `start`; else `radius`
    max_speed: Annotated[float, Field(ge=0.05, le=3)] = 1.0  # m/s
    max_acceleration: Annotated[float, Field(ge=0.1, le=10)] = 2.0  # m/s^2, as in PEARL's paper
    lag: Annotated[float, Field(ge=0.03, le=1)] = 0.15  # s, of its speed control; a guess


class Vehicle(Settings):
    name: Name
    model: Airframe = AIRFRAMES["crazyflie"]
    start: Point
    yaw: Heading = 0.0  # at the start
    goal: Point | None = None
    goal_yaw: Heading | None = None  # it turns to this during the task
    load: Load | None = None
    pole: Pole | None = None

    @model_validator(mode="after")
    def _carries_one_thing(self) -> Self:
        if self.load and self.pole:
            raise ValueError("a vehicle carries a load or a pole, not both")
        return self

    @field_validator("model", mode="before")
    @classmethod
    def _look_up_airframe(cls, model: Any) -> Any:
        """Take a built-in airframe's name, or its changes under the key `base`."""
        if isinstance(model, str):
            return _built_in(model)
        if isinstance(model, dict) and "base" in model:
            changes = dict(model)
            base = _built_in(str(changes.pop("base"))).model_dump()
            for key, value in changes.items():
                partial = isinstance(value, dict) and isinstance(base.get(key), dict)
                base[key] = base[key] | value if partial else value
            return base
        return model

    def stands_on(self, height: float, surface: float) -> bool:
        """Whether a start's or a pose's height is that of the vehicle parked on a surface."""
        return 0 <= height - surface <= self.model.standing_height + ON_FLOOR

    @property
    def has_second_body(self) -> bool:
        """Whether the tracker follows its load, or its pole's tip."""
        return bool(self.pole or (self.load and self.load.tracked))

    @property
    def load_offset(self) -> float:
        """A load starts on the floor, this far in front of its vehicle."""
        load = self.load
        return min(self.model.radius + load.radius, 0.5 * load.cable) if load else 0.0

    @property
    def load_start(self) -> tuple[float, float]:
        x, y, _ = self.start
        return x + self.load_offset * math.cos(self.yaw), y + self.load_offset * math.sin(self.yaw)

    @property
    def thrust_to_weight(self) -> float:
        carried = self.load or self.pole
        mass = self.model.mass + (carried.mass if carried else 0.0)
        return 4 * self.model.motor_thrust / (mass * GRAVITY)


def _built_in(name: str) -> Airframe:
    key = name.strip().lower().replace("_", "-")
    if key not in AIRFRAMES:
        raise ValueError(
            f"unknown airframe {name!r}; use {', '.join(AIRFRAMES)}, rover, or a .yaml file"
        )
    return AIRFRAMES[key]


FLEET = record(
    radius=NUMBER,
    downwash=NUMBER,
    drag=NUMBER,
    arm=NUMBER,
    standing_height=NUMBER,
    thrust_gain=NUMBER,
    thrust_curve=NUMBER,  # the gain grows by this share for each g more that is asked
    full_thrust=NUMBER,  # m/s^2 of all four motors, with no load
    link_delay=NUMBER,
    delay=VECTOR,  # s on each axis, from sending a setpoint, so with the link's delay
    lag=VECTOR,  # s, time constant on each axis
    lag_scale=VECTOR,  # the true one over that
    shaping=VECTOR,  # the gain on a change of command that makes the true lag act as the stated
    agility=NUMBER,  # m/s^2 sideways that the mission wants, even with no thrust left to climb
    max_horizontal=NUMBER,  # m/s^2 that a setpoint may ask for
    max_up=NUMBER,  # m/s^2 beyond carrying the load
    battery_cells=NUMBER,
    height_doubt=NUMBER,  # m by which its height may drift unnoticed; zero with a tracker
    cable=NUMBER,
    load_ratio=NUMBER,  # load's mass over vehicle's
    load_radius=NUMBER,
    load_offset=NUMBER,
    hook=NUMBER,
    pole=NUMBER,  # m
    load_body=INDEX,  # the row of the load, or of the pole's tip, among the poses; else 0
    has_load=FLAG,
    can_release=FLAG,
    is_px4=FLAG,
    peer=FLAG,  # another agent flies it
)


@kernel
def set_limits(vehicle: Row, strength: float) -> None:
    """`strength` is its thrust over its weight, relative to the stated."""
    full = vehicle["full_thrust"] / (1.0 + vehicle["load_ratio"])
    # What seems weak may be a wrong hover thrust on board, so some strength is always counted on.
    usable = max(USABLE_THRUST * full * min(strength, 1.0), min(USABLE_THRUST * full, WEAKEST))
    usable = max(usable, 1.1 * GRAVITY)
    up = min(MAX_UP, 0.5 * (usable - GRAVITY))
    vehicle["max_up"] = max(up, min(usable - GRAVITY, GUST_UP))
    climbing = math.sqrt(usable**2 - (GRAVITY + up) ** 2)
    level = math.sqrt(max((USABLE_THRUST * full) ** 2 - GRAVITY**2, 0.0))
    agile = min(vehicle["agility"], level, GRAVITY)
    vehicle["max_horizontal"] = max(min(MAX_HORIZONTAL, climbing), agile)


def fleet_table(
    vehicles: Sequence[Vehicle],
    link_delays: Sequence[float],
    height_doubt: float = 0.0,
    max_acceleration: float = 0.0,
) -> Rows:
    fleet: Rows = np.zeros(len(vehicles), FLEET)
    fleet["height_doubt"], fleet["lag_scale"], fleet["shaping"] = height_doubt, 1.0, 1.0
    fleet["agility"] = AGILE_SPARE * max_acceleration * (max_acceleration > AGILE_FROM)
    next_body = len(vehicles)
    for row, vehicle, link_delay in zip(fleet, vehicles, link_delays, strict=True):
        frame = vehicle.model
        lags = (frame.horizontal_lag, frame.horizontal_lag, frame.vertical_lag)
        row["radius"] = frame.radius
        row["downwash"] = frame.downwash or 2.5 * frame.radius
        row["drag"], row["thrust_gain"] = frame.drag, frame.thrust_gain
        row["delay"] = [link_delay + lag.delay for lag in lags]
        row["lag"] = [lag.time_constant for lag in lags]
        row["battery_cells"], row["link_delay"] = frame.battery_cells, link_delay
        row["arm"], row["standing_height"] = frame.arm, frame.standing_height
        row["is_px4"] = frame.firmware == "px4"
        if vehicle.load:
            row["has_load"] = row["can_release"] = True
            row["load_offset"], row["hook"] = vehicle.load_offset, vehicle.load.hook
            row["cable"] = vehicle.load.cable
            row["load_ratio"] = vehicle.load.mass / frame.mass
            row["load_radius"] = vehicle.load.radius
        if pole := vehicle.pole:  # it may lean any way, so others keep that far off
            row["pole"], row["radius"] = pole.length, max(row["radius"], pole.length)
            row["downwash"] = max(row["downwash"], pole.length)
        if vehicle.has_second_body:
            row["load_body"] = next_body
            next_body += 1
        row["full_thrust"] = GRAVITY * vehicle.thrust_to_weight * (1.0 + row["load_ratio"])
        set_limits(row, 1.0)
    return fleet


def take_off_heights(fleet: Rows, room: Room, starts: ArrayLike) -> Array:
    """To which the vehicles climb from there, if the ceiling lets them."""
    pads = [room.surface_under(start) for start in np.asarray(starts, float).tolist()]
    heights: Array = pads + np.maximum(fleet["cable"], fleet["standing_height"]) + TAKEOFF_HEIGHT
    return heights


def body_count(fleet: Rows) -> int:
    """How many rows of the poses are vehicles, loads and poles."""
    return len(fleet) + int(np.count_nonzero(fleet["load_body"]))
