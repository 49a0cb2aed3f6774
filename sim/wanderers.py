"""The PEARL paper's stochastic obstacles: they go straight, along arcs, or swerve, in a circle."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from flight.geometry import Room, Tracked
from flight.kernel import kernel
from flight.records import INDEX, NUMBER, PAIR, Array, Rows, record
from flight.settings import Coordinate, Settings, Size

WANDERER = record(
    position=PAIR,  # from the circle's middle
    velocity=PAIR,
    heading=NUMBER,
    speed=NUMBER,
    turning=NUMBER,  # rad/s
    swerved=NUMBER,  # rad from its course
    widest=NUMBER,
    mode=INDEX,
)
LINEAR, ARC, SWERVE = range(3)

# Section V-B of the paper. The mean speed is 0.37 m/s in every mode.
SPEEDS = (0.1, 0.2, 0.5, 0.7)  # m/s
ARC_RATES = (0.039, 0.058, 0.088, 0.117)  # rad/s
CHANCES = (0.4, 0.1, 0.2, 0.3)
ARC_RADIUS = 5.0  # m
SWERVE_RATE = math.pi / 3  # rad/s
# The paper gives neither of these.
RESAMPLE_EVERY = 1.0  # s
MODE_CHANGE = 0.1  # the chance of a new mode at each resampling
START_CLEARANCE = 1.5  # m between a parked vehicle and the crowd, at first
PHASES = 10  # they resample in this many shifts


class Crowd(Settings):
    """The `sim.crowd` section: spheres that wander in a circle around the arena's middle."""

    count: Annotated[int, Field(ge=1, le=2000)]
    radius: Size = 0.5  # m
    height: Coordinate = 1.2  # m, of their centres
    circle: Annotated[float, Field(ge=1, le=10_000)] | None = None  # m; just around the arena

    def tracked(self) -> list[Tracked]:
        return [Tracked(name=f"crowd-{n + 1}", radius=self.radius) for n in range(self.count)]


@kernel
def _move(rows: Rows, dt: float, circle: float) -> None:
    for index in range(len(rows)):
        row = rows[index]
        if row["mode"] == SWERVE:
            row["swerved"] += row["turning"] * dt
            if abs(row["swerved"]) > row["widest"] and row["swerved"] * row["turning"] > 0.0:
                row["turning"] = -row["turning"]
        row["heading"] += row["turning"] * dt
        vx, vy = row["speed"] * math.cos(row["heading"]), row["speed"] * math.sin(row["heading"])
        x, y = row["position"][0] + vx * dt, row["position"][1] + vy * dt
        if x * x + y * y > circle * circle:  # it comes back in at the opposite point
            inside = -circle / math.hypot(x, y)
            x, y = x * inside, y * inside
        row["position"][0], row["position"][1], row["velocity"][0], row["velocity"][1] = (
            x,
            y,
            vx,
            vy,
        )


class Wanderers:
    """None begins within `clear` of the points `avoided`, if the circle has room for that."""

    def __init__(
        self, count: int, circle: float, avoided: Array, clear: float, rng: np.random.Generator
    ) -> None:
        self.rows: Rows = np.zeros(count, WANDERER)
        self._circle, self._rng, self._t, self._shifts = circle, rng, 0.0, 0
        places, unplaced = np.zeros(count, complex), np.arange(count)
        for _ in range(100):
            share, turn = rng.random((2, len(unplaced)))
            places[unplaced] = circle * np.sqrt(share) * np.exp(2j * np.pi * turn)
            gaps = np.abs(places[unplaced, None] - avoided @ (1, 1j))
            unplaced = unplaced[(gaps < clear).any(axis=1)]
        self.rows["position"] = np.column_stack([places.real, places.imag])
        self.rows["heading"] = rng.uniform(-np.pi, np.pi, count)
        self._resample(self.rows, 1.0)
        _move(self.rows, 0.0, circle)

    def _resample(self, rows: Rows, mode_change: float) -> None:
        rng, count = self._rng, len(rows)
        changed = np.flatnonzero(rng.random(count) < mode_change)
        rows["mode"][changed] = rng.integers(0, 3, len(changed))
        rows["swerved"][changed], rows["turning"][changed] = 0.0, SWERVE_RATE
        drawn = np.searchsorted(np.cumsum(CHANCES[:-1]), rng.random(count))
        rates, arc = np.take(ARC_RATES, drawn), rows["mode"] == ARC
        rows["speed"] = np.where(arc, ARC_RADIUS * rates, np.take(SPEEDS, drawn))
        rows["turning"] = np.where(rows["mode"] == SWERVE, rows["turning"], arc * rates)
        rows["widest"] = rng.uniform(0.0, np.pi / 2, count)

    def step(self, dt: float) -> None:
        self._t += dt
        while (self._shifts + 1) * RESAMPLE_EVERY / PHASES <= self._t + 1e-9:
            self._resample(self.rows[self._shifts % PHASES :: PHASES], MODE_CHANGE)
            self._shifts += 1
        _move(self.rows, dt, self._circle)


class CrowdModel:
    def __init__(
        self, crowd: Crowd, movers: Rows, room: Room, vehicles: Rows, rng: np.random.Generator
    ) -> None:
        self._movers, self._middle = movers, room.bounds[:, :2].mean(axis=0)
        around = math.dist(self._middle, room.bounds[0, :2]) + crowd.radius
        starts, clear = vehicles["position"][:, :2] - self._middle, crowd.radius + START_CLEARANCE
        self._wanderers = Wanderers(crowd.count, crowd.circle or around, starts, clear, rng)
        movers["position"][:, 2] = crowd.height

    def step(self, t: float, dt: float) -> None:
        self._wanderers.step(dt)
        self._movers["position"][:, :2] = self._wanderers.rows["position"] + self._middle
        self._movers["velocity"][:, :2] = self._wanderers.rows["velocity"]
