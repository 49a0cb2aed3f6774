"""A swarm's rendezvous at given places and a given time, among obstacles.

Each takes a planned route to just short of its place, and all fly that last leg together.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from flight.arrival import Arrival
from flight.notes import Notes
from flight.records import Array, Mask, Rows, Situation
from flight.sweeps import lengths
from flight.tracking import REFERENCE, TrajectoryTracker
from planning.goto import Goto
from planning.hybrid.airspace import Airspace
from planning.pearl.gathering import lattice
from planning.polynomials import Trajectory, resting

LEGS = (0.3, 0.2, 0.12)  # m; the longest for which there is room
LEG_TIME, LADEN_LEG_TIME = 1.2, 2.2  # s
CREEPING = 0.18  # of that time, at its end, in which a vehicle is within 1.5 cm of its place
SPARE = 0.05  # m beyond what the separation filter keeps
LOWEST = 0.25  # m above that, at the floor
READY = 0.1  # m from the start of the leg
LATE = 0.3  # s
NEAR = 0.05  # m at which a vehicle has arrived, at least
FARTHEST = 8  # times the swarm's size: the sites of the lattice that may be taken


def has_room(airspace: Airspace, index: int, points: Array, spare: float = SPARE) -> Mask:
    gaps = airspace.obstacles_from(index, points)[0].min(axis=1, initial=math.inf)
    inside = (points >= airspace.low[index] + spare) & (points <= airspace.high[index] - spare)
    return inside.all(axis=1) & (gaps >= airspace.reach[index] + spare)


def places_around(airspace: Airspace, point: Array, places: Array, spacing: float) -> Array | None:
    """That formation round a point; or else the nearest free sites, those in sight of it first."""
    count = len(places)
    kinds = np.unique(
        np.column_stack([airspace.reach, airspace.hanging]), axis=0, return_index=True
    )[1]
    if all(has_room(airspace, index, point + places).all() for index in kinds):
        return point + places
    sites = point + lattice(FARTHEST * count + 20, spacing)
    sites = sites[np.all([has_room(airspace, index, sites) for index in kinds], axis=0)]
    lines = np.linspace(point, sites, 60).reshape(-1, 3)
    gaps = airspace.obstacles_from(int(airspace.hanging.argmin()), lines)[0].min(
        axis=1, initial=1.0
    )
    hidden = (gaps.reshape(60, -1) < 0.0).any(axis=0)
    order = (lengths(sites - point) + 2.0 * spacing * hidden).argsort(kind="stable")
    return sites[order[:count]] if len(sites) >= count else None


def last_leg(airspace: Airspace, places: Array) -> Array:
    """One move that ends at every place, since a team that moves as one stays apart."""
    angles = np.arange(8) * math.pi / 4
    ways = np.vstack(
        [(0, 0, 1), (0, 0, -1), np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])]
    )
    for leg in (length * way for length in LEGS for way in ways):
        high = leg[2] <= 0.0 or (places[:, 2] - leg[2] > airspace.low[:, 2] + LOWEST).all()
        lines = np.linspace(places - leg, places, 6, axis=1)
        if high and all(has_room(airspace, i, line, 0.01).all() for i, line in enumerate(lines)):
            return leg
    return np.zeros(3)


def assigned(positions: Array, places: Array) -> Array:
    """The places in the order that has the least sum of squared distances."""
    return places[linear_sum_assignment(np.square(positions[:, None] - places).sum(axis=2))[1]]


def leg_time(fleet: Rows, leg: Array, speed: float) -> float:
    """Its speed peaks at 15/8 of its mean."""
    return max(
        LADEN_LEG_TIME if fleet["has_load"].any() else LEG_TIME, 1.875 * float(lengths(leg)) / speed
    )


class Meeting:
    def __init__(
        self,
        approach: Goto,
        places: Array,
        leg: Array,
        at: float | None,
        names: Sequence[str],
        fleet: Rows,
        period: float,
        speed: float,
        tolerance: float,
        notes: Notes,
    ) -> None:
        """`approach` leads to `places` less `leg`. With no `at`, they meet as soon as they can."""
        self._approach, self._places, self._at = approach, places, at
        self._names, self._notes, self._near = names, notes, max(tolerance, NEAR)
        self._tracker, self._arrival = (
            TrajectoryTracker(fleet, period),
            Arrival(places, tolerance, period),
        )
        self._references: Rows = np.zeros(len(fleet), REFERENCE)
        self._duration, self._short = leg_time(fleet, leg, speed), places - leg
        coefficients = resting(-leg, 1.0).coefficients
        coefficients[0, 3:6] = np.outer((10.0, -15.0, 6.0), leg)  # of the least jerk
        self._leg = Trajectory(np.ones(1), coefficients).stretched(self._duration)
        self._began: float | None = None
        self._times: dict[int, float] = {}

    def command(self, situation: Situation) -> Array:
        t, estimates, active = situation.t, situation.estimates, situation.active
        if self._began is None:
            wanted = self._approach.command(situation)
            due = 0.0 if self._at is None else self._at - (1.0 - CREEPING) * self._duration
            ready = (
                lengths(estimates["position"] - self._short) < READY
            ) & ~self._approach.detouring()
            if not (active.any() and t >= due - self._tracker.lead.max() and ready[active].all()):
                self._tracker.follow(self._references, estimates)
                return wanted
            self._began = max(due, t + float(self._tracker.lead.max()))
            if self._at is not None and self._began - due > LATE:
                self._notes.event("late", None, f"by {self._began - due:.1f} s")
        clock = t - self._began + self._tracker.lead
        for order, field in enumerate(("position", "velocity", "acceleration", "jerk")):
            values = self._leg(clock, order).diagonal(0, 1, 2)
            self._references[field] = (
                values * (clock < self._duration) if order else values + self._places
            )
        self._arrival.update(estimates)
        self._record(t, lengths(estimates["position"] - self._places) < self._near)
        return self._tracker.follow(self._references, estimates)

    def done(self) -> Mask:
        return self._arrival.arrived

    def _record(self, t: float, there: Mask) -> None:
        for index in sorted(set(np.flatnonzero(there).tolist()) - set(self._times)):
            self._times[index] = t
            self._notes.event("arrived", self._names[index])
            self._notes.figures["arrival_spread"] = round(t - min(self._times.values()), 3)
            self._notes.figures["met_at"] = round(t, 3)
