"""Notices a vehicle that the separation filter has brought to a standstill, and names the cause."""

import math
from collections.abc import Sequence

import numpy as np

from flight.geometry import Room
from flight.records import Array, Event, Indices, Mask, Rows, Tick
from flight.sweeps import from_shapes, lengths

EVERY = 0.25  # s
BLOCKED_AFTER = 3.0  # s
REFUSED = 1.0  # m/s^2 of its request
GAINED = 0.3  # m in the direction of its request, so that circling does not count
NAMED = 3  # vehicles in a message
NEAR = 0.25  # m beyond the margin


class Blockages:
    def __init__(self, names: Sequence[str], fleet: Rows, room: Room, margin: float) -> None:
        self._names, self._radii = names, fleet["radius"]
        self._hanging = fleet["cable"] + fleet["load_radius"]
        self._room, self._margin, self._looked_at = room, margin, -math.inf
        self._was_at = np.zeros((len(names), 3))
        self._held_for, self._gained = np.zeros((2, len(names)))
        self.causes: dict[int, str] = {}  # of the vehicles that are blocked now
        from_shapes(room.shapes, np.zeros((1, 3)), 0.0)  # compiles

    def watch(self, tick: Tick, busy: Mask) -> None:
        """Add a `blocked` event for each `busy` vehicle that has just become so."""
        if tick.t - self._looked_at < EVERY - 1e-6:
            return
        self._looked_at, decisions, positions = tick.t, tick.decisions, tick.estimates["position"]
        held = busy & decisions["filtered"] & tick.status["active"]
        if not (held.any() or self._held_for.any()):
            return
        held &= lengths(decisions["requested"] - decisions["allowed"]) > REFUSED
        self._held_for = (self._held_for + np.where(held, EVERY, -EVERY)).clip(0.0, BLOCKED_AFTER)
        ways = decisions["requested"] / lengths(decisions["requested"]).clip(1e-9)[:, None]
        self._gained += ((positions - self._was_at) * ways).sum(axis=1) * (self._held_for > EVERY)
        free = ~busy | (self._held_for == 0.0) | (self._gained > GAINED)
        self._held_for[free], self._gained[free], self._was_at = 0.0, 0.0, positions.copy()
        self.causes = {row: cause for row, cause in self.causes.items() if not free[row]}
        for row in np.flatnonzero(self._held_for >= BLOCKED_AFTER).tolist():
            if row not in self.causes:
                self.causes[row] = self._cause(row, tick)
                tick.events.append(
                    Event(tick.t, "blocked", self._names[row], f"by {self.causes[row]}")
                )

    def words(self, rows: Indices) -> str:
        """To follow a sentence that says that those vehicles are late."""
        blocked = [row for row in rows.tolist() if row in self.causes][:NAMED]
        return "".join(f"; {self._names[row]} is blocked by {self.causes[row]}" for row in blocked)

    def _cause(self, row: int, tick: Tick) -> str:
        """Of all that it is pressed against, a vehicle, and the obstacle most in its way."""
        estimates, room, shapes = tick.estimates, self._room, self._room.shapes
        here, wanted = estimates["position"][row], tick.decisions["requested"][row]
        reach = self._radii[row] + self._margin + NEAR

        def foremost(offsets: Array, gaps: Array) -> list[int]:
            ahead = offsets @ wanted / (lengths(offsets) * np.linalg.norm(wanted) + 1e-9)
            scores = np.where((gaps < reach) & (ahead > 0.1), gaps - NEAR * ahead, math.inf)
            return [int(scores.argmin())] if np.isfinite(scores).any() else []

        offsets = estimates["position"] - here
        rise = offsets[:, 2] - offsets[:, 2].clip(-self._hanging[row], self._hanging)
        gaps = np.hypot(np.hypot(*offsets[:, :2].T), 0.5 * rise) - self._radii
        found = [f"vehicle {self._names[each]}" for each in foremost(offsets, gaps)]
        gaps, ways = from_shapes(shapes, here[None], self._hanging[row])
        for index in foremost(-ways[0], gaps[0]):
            body = room.obstacles[index].tracked
            found.append(room.name_of(index) + (f" ({body.name})" if body else ""))
        return " and ".join(found) or "the edge of the arena"
