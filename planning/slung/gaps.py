"""Swings a load through a gap that is lower than vehicle and load hang.

The load's path in the upright plane through the gap is a B-spline, and flatness gives the rest.
SciPy's SLSQP finds the one that leaves most room, and that is then checked by the true shapes.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from flight.errors import Refusal
from flight.records import GRAVITY, Array, Row
from flight.safety.settings import SafetySettings
from planning.slung.checks import Checked, beyond_limits, demands, short_of_room
from planning.slung.course import STEP, LoadCourse
from planning.slung.flatness import ORDERS, flown_by
from planning.slung.search import ROUGH, cheapest_way, evened, relaxed
from planning.slung.space import Rig, Space

LEAST_GAP = 0.05  # m that a swing must leave to everything
COMMITTED_TUBE = 0.3  # m; in a gap, braking is no safer than going on
RUN_UP = 1.0  # m, and the cable, from the gap to where a swing begins and ends
FINE = 0.01  # m
STEEPEST = 6.0  # of the funnel that leads into the gap
DEGREE = 7
KNOT_TIME = 0.2  # s, for a cable of a metre
FREE_POINTS = 18
SAMPLES = 8  # between two knots
PARTS = np.linspace(0.0, 1.0, 11)  # of the way from the vehicle to the load
USED_SHARE, THRUST_SHARE = 0.88, 0.95  # of each limit; tracking needs the rest
EFFORT_WEIGHT, JOLT_WEIGHT = 1e-3, 4e-3  # m of room for a mean square of command, and of its steps
ITERATIONS = 70
NUDGE = 1e-6
GUESSES = ((1.0, 0.5), (-1.0, 0.5))


@dataclass(frozen=True)
class Gap:
    centre: Array
    forward: Array  # level, and of unit length
    room: float  # m that it leaves the vehicle alone
    hanging_room: float = -math.inf  # and with its load hanging


def _sphere(space: Space, radius: float) -> Space:
    return replace(space, rig=Rig(radius, 0.0, radius, radius))


def first_gap(space: Space, start: Array, goal: Array) -> Gap | None:
    """On a way that the vehicle alone can fly: the first place where its load cannot hang."""
    rig, top = space.rig, np.array([0.0, 0.0, space.rig.cable])
    alone = replace(_sphere(space, max(rig.radius, rig.load_radius)), margin=LEAST_GAP)
    way = cheapest_way(alone, start + top, goal + top)
    if alone.hanging(way)[0].min() < LEAST_GAP - ROUGH:
        return None
    way = evened(relaxed(alone, way))
    drops = np.linspace(0.0, 1.0, 21)[:, None, None] * top
    best = space.hanging(way - drops)[0].reshape(len(drops), -1).max(axis=0)
    low = np.flatnonzero(best < min(space.margin, best[0], best[-1]) - FINE)
    if not len(low):
        return None
    stretch = low[low - low[0] == np.arange(len(low))]
    centre = way[stretch[alone.hanging(way[stretch])[0].argmin()]]
    heading = way[min(stretch[-1] + 1, len(way) - 1)] - way[max(stretch[0] - 1, 0)]
    gap = _centred(alone, centre, math.atan2(heading[1], heading[0]))
    return replace(gap, hanging_room=float(space.hanging(gap.centre - drops)[0].max()))


def _centred(alone: Space, centre: Array, heading: float) -> Gap:
    """The level line near that one which leaves most room."""
    along = np.linspace(-0.8, 0.8, 33)[:, None]
    for turn, shift in ((math.pi / 4, 0.2), (math.pi / 16, 0.05), (math.pi / 64, 0.0125)):
        steps, lines = np.linspace(-1.0, 1.0, 9), []
        for angle, aside, up in product(heading + turn * steps, shift * steps, shift * steps):
            x, y = math.cos(angle), math.sin(angle)
            lines.append((angle, x, y, 0.0, *np.add(centre, (-y * aside, x * aside, up))))
        table = np.array(lines)
        points = table[:, None, 4:] + along * table[:, None, 1:4]
        found = alone.hanging(points)[0].reshape(len(table), -1)
        best = (found.min(axis=1) + 0.05 * found.clip(None, 0.5).mean(axis=1)).argmax()
        heading, centre = table[best, 0], table[best, 4:]
    tight = found[best] < found[best].min() + FINE
    return Gap(points[best, tight].mean(axis=0), table[best, 1:4], float(found[best].min()))


class _Slice:
    """The signed distance to obstacles in the plane, whose origin is the gap's centre.

    They are widened to a funnel, so that from inside a thin wall the way out leads to the gap.
    """

    def __init__(self, space: Space, gap: Gap, reach: float) -> None:
        from scipy.ndimage import distance_transform_edt, gaussian_filter

        self._half = np.round(np.array([reach, space.rig.cable + 1.0]) / FINE).astype(int)
        along, heights = (FINE * np.arange(-half, half + 1) for half in self._half)
        points = gap.centre + along[:, None, None] * gap.forward + heights[:, None] * (0, 0, 1)
        free = _sphere(space, 0.0).hanging(points)[0].reshape(len(along), -1) > 0.0
        for side in (slice(self._half[1], None), slice(self._half[1], None, -1)):
            room = np.cumprod(free[:, side], axis=1).sum(axis=1)
            room = (room + STEEPEST / FINE * np.abs(along[:, None] - along)).min(axis=1)
            free[:, side] = np.arange(self._half[1] + 1) < room[:, None]
        cells = np.where(
            free, distance_transform_edt(free) - 0.5, 0.5 - distance_transform_edt(~free)
        )
        self._distances = gaussian_filter(FINE * cells, 1.5)

    def __call__(self, points: Array) -> Array:
        from scipy.ndimage import map_coordinates

        cells = np.moveaxis(points[..., ::2] / FINE + self._half, -1, 0)
        distances: Array = map_coordinates(self._distances, cells, order=1, mode="nearest")
        return distances


def _end(space: Space, gap: Gap, side: float) -> Array:
    """Where the load hangs at rest before or after the gap: how far along, and how high."""
    cable = space.rig.cable
    along = side * np.arange(0.0, RUN_UP + cable, 5 * FINE)
    line = gap.centre + along[:, None] * gap.forward
    along = along[np.cumprod(_sphere(space, space.rig.radius).hanging(line)[0] > 0.0, dtype=bool)]
    for distance, rise in product(along[::-1], (-0.5, -0.25, -0.75, 0.0, -1.0)):
        point = gap.centre + distance * gap.forward + (0.0, 0.0, rise * cable)
        if space.hanging(point)[0] >= space.margin + 0.1:
            return np.array([distance, rise * cable])
    nearest = space.name_of(
        int(
            _sphere(space, space.rig.radius).hanging(line[min(len(along), len(line) - 1)])[1].item()
        )
    )
    raise Refusal(
        f"a swing needs {RUN_UP + cable:.1f} m on each side of the gap at {_place(gap)}, "
        f"and {nearest} is in the way"
    )


def _place(gap: Gap) -> str:
    return "{:.1f}, {:.1f}, {:.1f}".format(*gap.centre)


class _Swing:
    def __init__(self, gap: Gap, space: Space, vehicle: Row, safety: SafetySettings) -> None:
        self._vehicle, self._safety, self._gap = vehicle, safety, gap
        self._rig, self._ends = (
            space.rig,
            np.array([_end(space, gap, side) for side in (-1.0, 1.0)]),
        )
        self._slice = _Slice(space, gap, np.abs(self._ends[:, 0]).max() + 0.5)
        self._most = min(space.margin, gap.room)
        self._knot_time = KNOT_TIME * max(space.rig.cable, 0.5) ** 0.25
        self._basis = self._basis_at(self._knot_time / SAMPLES)

    def _basis_at(self, step: float) -> Array:
        """Shaped (time, order, point)."""
        from scipy.interpolate import BSpline

        count = FREE_POINTS + 2 * DEGREE
        knots = self._knot_time * (np.arange(count + DEGREE + 1) - DEGREE)
        spline, t = BSpline(knots, np.eye(count), DEGREE), np.arange(0.0, knots[count], step)
        return np.stack([spline(t, order) for order in range(ORDERS)], axis=1)

    def _motions(self, free: Array, basis: Array) -> Array:
        """For each row of free points, in the gap's frame: x is forward."""
        points = np.zeros((len(free), basis.shape[-1], 3))
        points[:, :DEGREE, ::2], points[:, -DEGREE:, ::2] = self._ends
        points[:, DEGREE:-DEGREE, ::2] = free.reshape(len(free), -1, 2)
        return (basis.reshape(-1, basis.shape[-1]) @ points).reshape(len(free), -1, ORDERS, 3)

    def _terms(self, unknowns: Array) -> Array:
        """For each row of free points and the room to leave: the cost, then what must be over 0."""
        count, room = len(unknowns), unknowns[:, -1:]
        motions = self._motions(unknowns[:, :-1], self._basis)
        flown = flown_by(self._vehicle, motions.reshape(-1, ORDERS, 3)).reshape(count, -1)
        top, loads = flown["position"], motions[:, :, 0]
        gaps = self._slice(top + PARTS[:, None, None, None] * (loads - top)) - room
        found = [
            gaps[0] - self._rig.radius,
            gaps[1:-1].min(axis=0),
            gaps[-1] - self._rig.load_radius,
        ]
        shares = [
            values / limit - (THRUST_SHARE if "thrust" in words else USED_SHARE)
            for words, values, limit in demands(self._vehicle, self._safety, flown)
        ]
        found += [-shares[0][:, ::2], -np.max(shares[1:], axis=0)]  # the speed, and all the rest
        command = flown["command"][:, ::2]
        cost = EFFORT_WEIGHT * np.square(command).sum(axis=-1).mean(axis=1)
        cost += JOLT_WEIGHT * np.square(np.diff(command, axis=1)).sum(axis=-1).mean(axis=1)
        return np.hstack([cost[:, None] - room, *found])

    def solve(self, trails: float, sway: float) -> LoadCourse:
        """From a guess in which the load `trails` (1) or leads (-1) its vehicle in the gap."""
        from scipy.optimize import minimize

        t = self._knot_time * (np.arange(FREE_POINTS) - 0.5 * (FREE_POINTS - 1))
        share, cable = np.linspace(0.0, 1.0, FREE_POINTS + 2)[1:-1, None], self._vehicle["cable"]
        guess = self._ends[0] + share**2 * (3.0 - 2.0 * share) * (self._ends[1] - self._ends[0])
        phase = t * math.sqrt(GRAVITY / cable)
        guess[:, 0] -= trails * sway * cable * np.cos(phase) * np.exp(-((phase / 3.0) ** 2))
        guess[:, 1] += 0.3 * trails * cable * phase * np.exp(-((phase / 2.5) ** 2))

        @lru_cache(1)
        def terms(unknowns: bytes) -> Array:
            return np.asarray(self._terms(np.frombuffer(unknowns)[None])[0])

        @lru_cache(1)
        def slopes(unknowns: bytes) -> Array:
            nudged = np.frombuffer(unknowns) + NUDGE * np.eye(guess.size + 1)
            return np.ascontiguousarray((self._terms(nudged) - terms(unknowns)).T / NUDGE)

        answer = minimize(
            lambda x: terms(x.tobytes())[0],
            np.append(guess, -0.2),
            jac=lambda x: slopes(x.tobytes())[0].copy(),
            bounds=[(None, None)] * guess.size + [(None, self._most)],
            constraints={
                "type": "ineq",
                "fun": lambda x: terms(x.tobytes())[1:],
                "jac": lambda x: slopes(x.tobytes())[1:],
            },
            method="SLSQP",
            options={"maxiter": ITERATIONS, "ftol": 1e-5},
        )
        motions = self._motions(answer.x[None, :-1], self._basis_at(STEP))[0]
        motions = motions[..., :1] * self._gap.forward + motions[..., 2:] * (0.0, 0.0, 1.0)
        motions[:, 0] += self._gap.centre
        motions[-1, 1:] = 0.0
        return LoadCourse(motions)


def swing_through(gap: Gap, space: Space, vehicle: Row, safety: SafetySettings) -> Checked:
    """The swing that leaves most room, up to the margin. Raises a Refusal if that is too little."""
    best, trouble = None, ""
    if gap.room >= LEAST_GAP + 2 * FINE:
        swing = _Swing(gap, space, vehicle, safety)
        for trails, sway in GUESSES:
            plan = Checked.of(swing.solve(trails, sway), vehicle, space)
            lack = short_of_room(vehicle, space, plan.flown, plan.course.points)
            if lack > 2 * FINE:
                trouble = f"; the arena must be {lack:.2f} m larger to stop in"
            elif not beyond_limits(vehicle, safety, plan.flown):
                best = plan if best is None or plan.gaps.min() > best.gaps.min() else best
    if best and best.gaps.min() >= LEAST_GAP:
        return replace(best, tubes=best.tubes.clip(COMMITTED_TUBE))
    rig = space.rig
    if best and "person" in best.tightest:
        raise Refusal(f"{best.tightest} stands too near the gap at {_place(gap)}")
    height = 2.0 * (gap.room + max(rig.radius, rig.load_radius))
    lacking = LEAST_GAP - best.gaps.min() if best else math.inf
    enough = min(height + 3.0 * lacking + 0.05, rig.height + 2.0 * space.margin)
    raise Refusal(
        f"the gap at {_place(gap)} is {height:.2f} m across, and no swing within the vehicle's "
        f"limits, safety.max_speed and safety.max_acceleration passes it with {LEAST_GAP:g} m to "
        f"spare{trouble}; one about {enough:.2f} m high and "
        f"{2.0 * (rig.radius + space.margin):.2f} m wide would do"
    )
