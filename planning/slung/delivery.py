"""The behaviour of the `deliver` task: its carriers, their tracker, and the rovers."""

from collections.abc import Callable, Sequence

import numpy as np

from flight.notes import Notes
from flight.protocols import Behaviour
from flight.records import CARRYING, Array, Mask, Rows, Situation
from flight.tracking import stopping_speed
from flight.vehicles import Rover
from planning.slung.carrier import Carrier, Failed
from planning.slung.flatness import ORDERS
from planning.slung.schedule import Move
from planning.slung.space import UP
from planning.slung.tracker import LoadTracker

DRIVING_RATE = 3.0  # 1/s


class MovingGoals:
    """A guide for PEARL: where the plan has each vehicle, and how fast."""

    final = False

    def __init__(self, count: int) -> None:
        self.planned = np.zeros((count, 2, 3))

    def goals(self, t: float, positions: Array, active: Mask) -> Array:
        return self.planned


class Deliveries:
    """`policy` makes a behaviour that flies the routes in the tracker's place."""

    def __init__(
        self,
        carriers: Sequence[Carrier],
        moves: Sequence[Sequence[Move]],
        fleet: Rows,
        rovers: Sequence[Rover],
        period: float,
        notes: Notes,
        policy: Callable[[MovingGoals], Behaviour] | None = None,
    ) -> None:
        self._carriers, self._moves, self._rovers, self._notes = carriers, moves, rovers, notes
        self._tracker, self._guide = LoadTracker(fleet, period), MovingGoals(len(fleet))
        self._policy = policy(self._guide) if policy else None
        self._motions = np.zeros((len(fleet), ORDERS, 3))
        self._was_active, self._period = np.zeros(len(fleet), bool), period
        self._told = np.zeros((len(rovers), 3))  # each rover's velocity
        self._carrying = notes.carrying = np.zeros(len(fleet), CARRYING)
        stopping_speed(1.0, 1.0, 1.0)  # compiles it

    def command(self, situation: Situation) -> Array:
        estimates, active, tracker = situation.estimates, situation.active, self._tracker
        for row, carrier in enumerate(self._carriers):
            if active[row] and row not in self._notes.given_up:
                sensed = (estimates[row], situation.movers, tracker.aside[row], tracker.lead[row])
                try:
                    resumed = not self._was_active[row]
                    self._motions[row] = carrier.step(*sensed, self._carrying[row], resumed)
                except Failed as failure:
                    self._notes.give_up(row, str(failure))
                    self._motions[row, 1:] = 0.0
            elif situation.now and not estimates[row]["airborne"]:
                for move in self._moves[row]:  # so that nobody waits for it
                    move.finished = True
        self._was_active = active
        wanted = tracker.follow(self._motions, estimates)
        if self._policy:
            self._guide.planned[:] = self._motions[:, :2]
            self._guide.planned[:, 0] += estimates["cable"][:, None] * UP - tracker.aside
            carries = [bool(each.move and not each.move.leg.swings) for each in self._carriers]
            if (theirs := self._policy.command(situation)) is not None:
                np.copyto(wanted, theirs, where=(carries & estimates["load_lifted"])[:, None])
        return np.vstack([wanted, self._drive(situation)]) if self._rovers else wanted

    def done(self) -> Mask:
        return np.array([carrier.done for carrier in self._carriers])

    def _drive(self, situation: Situation) -> Array:
        """Each rover goes straight to its goal, if it has one, at its `max_speed`."""
        pushes, movers = np.zeros_like(self._told), situation.movers[-len(self._rovers) :]
        for row, (rover, mover) in enumerate(zip(self._rovers, movers, strict=True)):
            if rover.goal and mover["tracked"] and situation.active.all():
                way = (rover.goal - mover["position"]) * (1.0, 1.0, 0.0)
                distance, most = float(np.linalg.norm(way)), rover.max_acceleration
                speed = min(stopping_speed(distance, 0.1 * most, 0.7), rover.max_speed)
                push = DRIVING_RATE * (way * speed / max(distance, 1e-9) - self._told[row])
                pushes[row] = push * most / max(np.linalg.norm(push), most)
        self._told = (self._told + self._period * pushes) * situation.active.all()
        return pushes
