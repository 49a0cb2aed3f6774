"""Flies a team's trajectories when they are its loads', and not its vehicles'."""

from collections.abc import Mapping, Sequence

import numpy as np

from flight.notes import Notes
from flight.records import CARRYING, Array, Rows, Situation
from planning.hybrid.follower import SLOWEST_AT, SLOWS_FROM, Follower
from planning.polynomials import Trajectory
from planning.slung.checks import WIDEST_TUBE, Checked
from planning.slung.space import UP
from planning.slung.tracker import LoadTracker

ALLOWED = 0.7  # of a plan's tube


class LoadFollower(Follower):
    """`team` is a cable's length above the loads, so each load stands in for its vehicle there."""

    def __init__(
        self,
        plans: Sequence[Checked],
        team: Sequence[Trajectory],
        yaws: Mapping[int, Trajectory],
        names: Sequence[str],
        fleet: Rows,
        period: float,
        speed: float,
        tolerance: float,
        notes: Notes,
    ) -> None:
        super().__init__(team, yaws, names, fleet, period, speed, tolerance, notes)
        self._plans = plans
        self._loads, self._cables = LoadTracker(fleet, period), fleet["cable"][:, None] * UP
        self._carrying = notes.carrying = np.zeros(len(fleet), CARRYING)

    def command(self, situation: Situation) -> Array:
        estimates, loads = situation.estimates, self._loads
        shown = estimates.view(np.uint8).copy().view(estimates.dtype)
        if self._began is None:  # each vehicle goes to where its load hangs at the route's start
            offsets = self._cables - estimates["cable"][:, None] * UP + loads.aside
            shown["position"] += offsets
            shown["ahead_position"] += offsets
        else:
            shown["position"] = estimates["load_position"] + self._cables
        wanted = super().command(situation._replace(estimates=shown))
        clock, rate = self._clock, self._rate
        motions = [
            plan.course.at(clock + rate * lead, rate)
            for plan, lead in zip(self._plans, loads.lead.tolist(), strict=True)
        ]
        tracking = loads.follow(np.array(motions), estimates)
        if self._began is None:
            return wanted
        for plan, carrying in zip(self._plans, self._carrying, strict=True):
            plan.publish(clock + self._period, rate, carrying)
            carrying["committed"] = carrying["tube"] >= WIDEST_TUBE  # with nothing near to hit
        # Slowing upsets a fast swing, so where there is room the clock allows more error.
        allowed = max(SLOWS_FROM, ALLOWED * self._carrying["tube"].min())
        self._slowing = (allowed, allowed + SLOWEST_AT - SLOWS_FROM)
        return tracking
