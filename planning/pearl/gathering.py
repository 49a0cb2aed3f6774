"""A swarm's rendezvous: a formation near its own middle, which all reach at one moment."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from flight.geometry import Room, nearest_obstacle
from flight.records import Array, Mask
from flight.tracking import stopping_speed

LAST_LEG = 0.3  # m that all fly together, once the last is ready
READY = 0.08  # m from the start of that leg
ACCELERATION = 0.6  # m/s^2, gentle on loads
CLOSING_RATE = 4.0  # 1/s
SEARCH_STEPS = 24  # meeting points tried along each side of the arena


def lattice(count: int, spacing: float) -> Array:
    """The sites of a level hexagonal lattice that are nearest to the origin, which is one."""
    side = np.arange(-math.isqrt(count) - 1, math.isqrt(count) + 2)
    sites = (side[:, None] + side * np.exp(1j * np.pi / 3)).ravel()
    places = spacing * sites[np.argsort(np.abs(sites - (0.2 + 0.1j)), kind="stable")[:count]]
    return np.column_stack([places.real, places.imag, np.zeros(count)])


def formation(count: int, spacing: float) -> Array:
    """The tightest places, around their own mean."""
    places = lattice(count, spacing)
    return places - places.mean(axis=0)


def meeting_point(
    places: Array, wanted: Array, room: Room, clearance: float, hanging: float
) -> Array | None:
    """The nearest to `wanted` with `clearance` around every place, at its height."""
    low = room.bounds[0, :2] + clearance - places[:, :2].min(axis=0)
    high = room.bounds[1, :2] - clearance - places[:, :2].max(axis=0)
    if (low > high).any():
        return None
    grid = np.stack(np.meshgrid(*np.linspace(low, high, SEARCH_STEPS).T), axis=-1).reshape(-1, 2)
    grid = grid[np.argsort(np.linalg.norm(grid - wanted[:2], axis=1))]
    for level in (np.clip(wanted[:2], low, high), *grid):
        point = np.append(level, wanted[2])
        gaps = (nearest_obstacle(room.shapes, tuple(at), hanging)[0] for at in point + places)
        if all(gap >= clearance for gap in gaps):
            return point
    return None


class Gathering:
    """Goals move in straight lines to the places that have the least sum of squared distances."""

    def __init__(self, places: Array, speed: float) -> None:
        self.places, self._speed, self.final = places, speed, False
        self._ways: Array | None = None  # from each place to where its robot set out
        self._t = self._left = self._pace = 0.0
        self._released = False

    def goals(self, t: float, positions: Array, active: Mask) -> Array:
        if self._ways is None:
            squared = np.square(positions[:, None, :2] - self.places[:, :2]).sum(axis=2)
            self.places = self.places[linear_sum_assignment(squared)[1]]
        ways = positions - self.places if self._ways is None else self._ways
        lengths = np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-9)
        longest, leg = float(lengths.max()), np.minimum(lengths, LAST_LEG)
        if self._ways is None:
            self._ways, self._t, self._left = ways if active.any() else None, t, longest
        dt, self._t = t - self._t, t
        if not self._released and active.any() and self._left < LAST_LEG + READY:
            off = np.linalg.norm(positions - self.places - ways * leg / lengths, axis=1)
            self._released = bool((off[active] < READY).all())
        way = max(self._left - (0.0 if self._released else LAST_LEG), 0.0)
        braking = stopping_speed(way, ACCELERATION, CLOSING_RATE)
        self._pace = min(self._pace + ACCELERATION * dt, self._speed, braking)
        self._left = max(self._left - self._pace * dt, 0.0)
        self.final = self._released and self._left < 0.03
        # Each covers its own way in the time of the longest, and then the last leg.
        first = (lengths - leg) / max(longest - LAST_LEG, 1e-9)
        beyond, last = max(self._left - LAST_LEG, 0.0), min(self._left / LAST_LEG, 1.0)
        left = first * beyond + leg * last
        pace = self._pace * (first if beyond else leg / LAST_LEG)
        return np.stack([self.places + ways * left / lengths, -ways * pace / lengths], axis=1)
