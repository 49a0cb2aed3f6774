"""Flies a team's trajectories on one clock, which slows for whoever is held back."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from flight.arrival import Arrival
from flight.heading import WIDEST
from flight.loop import LONGEST_STEP
from flight.notes import Notes
from flight.records import Array, Mask, Rows, Situation
from flight.sweeps import lengths
from flight.tracking import LEASH, REFERENCE, TrajectoryTracker
from planning.goto import Goto
from planning.polynomials import Trajectory

AT_START = 0.05  # m
SLOWS_FROM, SLOWEST_AT = 0.12, 0.3  # m of error
CREEP = 0.2  # the clock's least rate; a stopped reference could stay inside a moving obstacle
BLOCKED = 0.7  # m of error at which the clock waits for a vehicle that has come to a stop
STILL = 0.15  # m/s
RATE_LAG = 0.4  # s
NOTE_EVERY = 0.1  # s
PATH_POINTS = 200


class Follower:
    """First each vehicle flies straight to where its trajectory begins, and waits for the rest."""

    def __init__(
        self,
        team: Sequence[Trajectory],
        yaws: Mapping[int, Trajectory],
        names: Sequence[str],
        fleet: Rows,
        period: float,
        speed: float,
        tolerance: float,
        notes: Notes,
    ) -> None:
        self._names, self._period, self._notes, self._yaws = names, period, notes, yaws
        # End to end as one trajectory, so that a single call samples every vehicle.
        self._joined = team[0].then(*team[1:])
        bounds = self._joined.times[np.cumsum([0, *(len(each.durations) for each in team)])]
        self._begins, self._durations = bounds[:-1, None], np.diff(bounds)[:, None]
        starts, ends = np.array([each((0.0, each.duration)) for each in team]).swapaxes(0, 1).copy()
        self._gather = Goto(fleet, starts, period, speed, max(tolerance, AT_START))
        self._tracker = TrajectoryTracker(fleet, period)
        self._arrival = Arrival(ends, tolerance, period)
        self._references: Rows = np.zeros(len(team), REFERENCE)
        self._began: float | None = None
        self._slowing = (SLOWS_FROM, SLOWEST_AT)
        self._clock, self._rate, self._last_t, self._noted = 0.0, 1.0, 0.0, 0.0
        self._squares, self._samples, self._missed_yaw = 0.0, 0, False
        for name, each in zip(names, team, strict=True):
            notes.path(name, each(np.linspace(0.0, each.duration, PATH_POINTS)))

    def command(self, situation: Situation) -> Array:
        t, estimates, active = situation.t, situation.estimates, situation.active
        dt, self._last_t = min(t - self._last_t, LONGEST_STEP), t  # no leap after a hold-up
        # One that is holding or landing is out of its place in the plan, so the rest wait.
        absent = ~active & estimates["airborne"]
        if self._began is None:
            wanted = self._gather.command(situation)
            ready = self._gather.done() & self._turn(estimates, 0.0)
            if not active.any() or absent.any() or not ready[active].all():
                return wanted
            self._began, dt = t, 0.0
            self._notes.event("trajectory_began")
        self._clock += float(self._rate * dt)
        errors = self._errors(estimates)
        behind = np.interp(errors[active].max(initial=0.0), self._slowing, (1.0, CREEP))
        blocked = active & (errors > BLOCKED) & (lengths(estimates["velocity"]) < STILL)
        change = ((0.0 if (absent | blocked).any() else behind) - self._rate) / RATE_LAG
        self._rate += change * dt
        if self._clock >= self._durations.max():
            self._arrival.update(estimates)
        elif active.any():
            self._record(t, errors, active)
        self._refer(estimates, change)
        if not self._turn(estimates, self._rate)[active].all() and not self._missed_yaw:
            self._missed_yaw = True
            self._notes.event("yaw_not_followed")
        return self._tracker.follow(self._references, estimates)

    def done(self) -> Mask:
        return self._arrival.arrived

    def _turn(self, estimates: Rows, rate: float) -> Mask:
        """Ask for the plan's yaws, with its clock at that `rate`. Returns who is near theirs."""
        near = np.ones(len(estimates), bool)
        for index, plan in self._yaws.items():
            clock = self._clock + rate * self._tracker.lead[index, 0]
            yaw, turning = (
                plan(clock).item(),
                rate * plan(clock, 1).item() * (clock < plan.duration),
            )
            self._notes.turn(index, yaw, turning)
            x, y, z, w = estimates["attitude"][index].tolist()
            heading = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
            near[index] = abs(math.remainder(yaw - heading, math.tau)) < WIDEST
        return near

    def _sample(self, clock: Array, order: int) -> Array:
        """`clock` has a time for each vehicle and axis. At its end, a trajectory stands still."""
        last = self._durations * (1.0 - 1e-9)
        values = self._joined(self._begins + np.minimum(clock, last), order).diagonal(0, 1, 2)
        return values * (clock < last) if order else values

    def _errors(self, estimates: Rows) -> Array:
        planned = self._sample(np.full((len(estimates), 3), self._clock), 0)
        return np.linalg.norm(estimates["position"] - planned, axis=1)

    def _refer(self, estimates: Rows, change: float) -> None:
        rate, references, at = self._rate, self._references, estimates["ahead_position"]
        clock = self._clock + rate * self._tracker.lead
        position, velocity, acceleration, jerk = (self._sample(clock, order) for order in range(4))
        distance = np.linalg.norm(position - at, axis=1, keepdims=True)
        references["position"] = at + (position - at) * LEASH / distance.clip(LEASH)
        references["velocity"] = rate * velocity
        references["acceleration"] = rate**2 * acceleration + change * velocity
        references["jerk"] = rate**3 * jerk

    def _record(self, t: float, errors: Array, active: Mask) -> None:
        self._squares += float(errors[active] @ errors[active])
        self._samples += int(active.sum())
        figures = self._notes.figures
        figures["tracking_rms"] = round((self._squares / self._samples) ** 0.5, 4)
        figures["time_lost"] = round(abs(t - (self._began or 0.0) - self._clock), 2)
        if t - self._noted >= NOTE_EVERY - 1e-9:
            self._noted = t
            for index in np.flatnonzero(active).tolist():
                self._notes.series("Distance from the plan (m)", self._names[index], errors[index])
