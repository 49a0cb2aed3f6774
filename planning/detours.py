"""Takes over from `goto`'s straight line where that cannot get there.

A vehicle is given a planned route if an obstacle is on its line, if it is held up, or if another's
route needs its place.
"""

import math
from collections.abc import Sequence

import numpy as np

from flight.geometry import Room
from flight.kernel import kernel
from flight.notes import Notes
from flight.records import FLAG, NUMBER, VECTOR, Array, Indices, Mask, Rows, Situation, record
from flight.safety.settings import SafetySettings
from flight.sweeps import LEAVING, free_run
from flight.vectors import add_scaled, dot, norm, put, sub, unit, vec
from planning.rrtqx.traffic.planner import ASTRAY, Manners, serve
from planning.rrtqx.traffic.router import LOST_AFTER, Router, compile_planner
from planning.rrtqx.traffic.timetable import STEP, refer

TRIP = record(
    goal=VECTOR,
    speed=NUMBER,
    tolerance=NUMBER,
    held_for=NUMBER,  # s; below zero while it is not to be planned for again
    going=FLAG,
    checked=FLAG,  # against the obstacles
    wanted=FLAG,  # it needs a route
)

MOST_ROUTES, MOST_PAIRS = 100, 20_000  # at one time; and times the vehicles that each surveys
NEW_ROUTES = 3  # in a tick
HELD_BACK = 0.15  # m behind its reference
HELD_FOR = 0.35  # s
SLOW = 0.4  # of its speed, or of 1 m/s
FORESEEN = 50  # steps of a straight flight that routes keep clear of
LINGER = 3.0  # s at its goal for which a vehicle keeps its graph
STALLED = 2.0  # s at rest short of its goal
RETRY = 10.0  # s after a search that found no way
LAST_RANK = 1e8
TOLL = 5.0  # s of detour that are preferred to asking one that has arrived to move


@kernel
def _watch(
    trips: Rows, references: Rows, estimates: Rows, active: Mask, walls: Rows, elapsed: float
) -> bool:
    """Whether any vehicle needs a route."""
    wanted = False
    for index in range(len(trips)):
        trip, estimate = trips[index], estimates[index]
        if not (trip["going"] and active[index]):
            trip["held_for"] = 0.0
            continue
        position, goal = vec(estimate["ahead_position"]), vec(trip["goal"])
        if norm(sub(goal, position)) < trip["tolerance"] and not trip["wanted"]:
            trip["checked"], trip["held_for"] = True, 0.0
            continue
        if not trip["checked"]:
            trip["wanted"] |= free_run(walls, position, goal, 0.0, LEAVING)[1] >= 0
            trip["checked"] = True
        progress = dot(vec(estimate["ahead_velocity"]), unit(sub(goal, position)))
        behind = norm(sub(vec(references[index]["position"]), position)) > HELD_BACK
        held = trip["held_for"] < 0.0 or (behind and progress < SLOW * min(trip["speed"], 1.0))
        trip["held_for"] = trip["held_for"] + elapsed if held else 0.0
        trip["wanted"] |= trip["held_for"] > HELD_FOR
        wanted |= trip["wanted"]
    return wanted


@kernel
def _foresee(
    trips: Rows,
    estimates: Rows,
    active: Mask,
    widths: Indices,
    now: float,
    plans: Rows,
    rows: Indices,
) -> None:
    """Write the straight flights as plans. Vehicles with no goal of ours are left as strangers."""
    for index in range(len(trips)):
        trip, plan = trips[index], plans[index]
        if widths[index]:
            continue
        rows[index] = index if trip["going"] and active[index] and trip["held_for"] >= 0.0 else -1
        position = vec(estimates[index]["ahead_position"])
        way, stride = sub(vec(trip["goal"]), position), STEP * trip["speed"]
        steps = 0 if rows[index] < 0 or norm(way) < HELD_BACK else math.ceil(norm(way) / stride)
        for step in range(min(steps, FORESEEN) + 1):
            put(plan["points"][step], add_scaled(position, way, step / steps if steps else 1.0))
        plan["begins"], plan["count"] = round(now / STEP) * STEP, min(steps, FORESEEN) + 1
        put(plan["goal"], vec(trip["goal"]))
        plan["stride"], plan["rank"], plan["complete"] = stride, LAST_RANK, steps <= FORESEEN


class Detours:
    def __init__(
        self,
        names: Sequence[str],
        fleet: Rows,
        room: Room,
        safety: SafetySettings,
        notes: Notes | None,
    ) -> None:
        self._names, self._fleet, self._room, self._notes = names, fleet, room, notes
        self._mobile = np.array(
            [bool(each.body or any(each.velocity)) for each in room.obstacles], bool
        )
        manners = Manners(toll=TOLL, **safety.model_dump(include={"max_speed", "max_acceleration"}))
        self._router = Router(fleet, room.bounds, room.shapes, self._mobile, safety.margin, manners)
        self._trips: Rows = np.zeros(len(fleet), TRIP)
        self._safety, self._watched_at, self._wanted = safety, -math.inf, False
        (self._reviewed_at, self._hopeful_at), self._compiled = np.zeros((2, len(fleet))), False
        self._moving, self._asked = np.zeros((2, len(fleet)), bool)

    def unfinished(self) -> Mask:
        """Those on a route. None has finished while one that made room is on its way back."""
        return self._router.widths > 0 if (self._moving & self._asked).any() else self._moving

    def head_for(
        self, rows: Indices, goals: Array, speeds: Array | float, tolerance: float
    ) -> None:
        self.forget(rows)
        trips = self._trips
        trips["goal"][rows], trips["going"][rows] = goals, True
        trips["tolerance"][rows] = tolerance
        trips["speed"][rows] = np.clip(speeds, 0.01, self._safety.max_speed)

    def route(self, rows: Indices) -> None:
        """Plan for them from the start."""
        self._trips["wanted"][rows] = True

    def forget(self, rows: Indices) -> None:
        self._trips[rows] = np.zeros(1, TRIP)
        for index in self._router.members.keys() & set(rows.tolist()):
            self._release(index)

    def refer(self, situation: Situation, references: Rows, lead: Array) -> None:
        """Replace the references of the vehicles that have a route."""
        router, now, estimates = self._router, situation.now, situation.estimates
        if not (self._compiled or situation.active.any()):  # the call before arming
            compile_planner(self._fleet)
            self._look(situation)
        elif not (router.members or (self._trips["going"] & situation.active).any()):
            return
        self._compiled, references["jerk"] = True, 0.0
        refer(references, router.known.plans, router.widths, now, lead)
        if not 0.0 <= (elapsed := now - self._watched_at) < STEP - 1e-6:
            self._watched_at, seen = now, (self._trips, references, estimates, situation.active)
            self._wanted = _watch(*seen, self._walls(now), min(abs(elapsed), STEP))
        if self._wanted or router.members:
            self._look(situation)
            self._enlist(situation)
            self._review(situation, references)
            for member in serve(now, router.members.values()):
                if self._notes:
                    self._notes.path(self._names[member.planner.index], member.planner.corners())

    def _walls(self, now: float) -> Rows:
        """The obstacles that stand, grown for the largest vehicle, if any new line needs them."""
        fleet, trips = self._fleet, self._trips
        if not (len(self._mobile) and (trips["going"] & ~trips["checked"]).any()):
            return self._room.shapes[:0]
        self._room.at(now)
        walls = self._room.shapes[~self._mobile]
        walls["radius"] += fleet["radius"].max() + self._safety.margin
        walls["high"][:, 2] += (fleet["cable"] + fleet["load_radius"]).max()
        return walls

    def _look(self, situation: Situation) -> None:
        room, router, estimates = self._room, self._router, situation.estimates
        room.at(situation.now)
        if len(situation.movers):
            room.move(situation.movers["position"], situation.movers["velocity"])
        router.see(room.shapes)
        known, seen = router.known, router.known.beliefs[len(room.shapes) :]
        seen["position"], seen["velocity"] = estimates["position"], estimates["velocity"]
        seen["known"], known.airborne[:] = estimates["tracked"], estimates["airborne"]
        trips = (self._trips, estimates, situation.active, router.widths)
        _foresee(*trips, situation.now, known.plans, known.rows)

    def _enlist(self, situation: Situation) -> None:
        router, trips, now = self._router, self._trips, situation.now
        wanted = np.flatnonzero(trips["wanted"] & situation.active & (router.widths == 0))
        room = min(MOST_ROUTES, MOST_PAIRS // len(trips)) - len(router.members)
        for index in wanted[: min(NEW_ROUTES, room)].tolist():
            trip, estimate = trips[index], situation.estimates[index]
            planner = router.enlist(index, trip["goal"].copy(), float(trip["speed"]))
            planner.restart(now, estimate["ahead_position"], estimate["ahead_velocity"])
            self._reviewed_at[index], self._hopeful_at[index] = -math.inf, now

    def _review(self, situation: Situation, references: Rows) -> None:
        router, now, first = self._router, situation.now, len(self._mobile)
        for index, member in list(router.members.items()):
            planner, estimate = member.planner, situation.estimates[index]
            if not situation.active[index]:
                self._release(index)
                self._trips["checked"][index] = False
            elif now - self._reviewed_at[index] >= STEP - 1e-6:
                fresh, self._reviewed_at[index] = self._reviewed_at[index] == -math.inf, now
                position = estimate["ahead_position"]
                if not fresh and math.dist(position, references["position"][index]) > ASTRAY:
                    planner.restart(now, position, estimate["ahead_velocity"])
                planner.review(now, router.known)
                for target in planner.asked:
                    self._trips["wanted"][target - first] = self._asked[target - first] = True
                self._moving[index] = planner.ended(now) < 0.0
                if planner.plan["complete"] or np.abs(references["velocity"][index]).max() > 0.01:
                    self._hopeful_at[index] = now
                if planner.ended(now) > LINGER:
                    self._release(index)
                elif now - self._hopeful_at[index] > (
                    LOST_AFTER if planner.lost_since else STALLED
                ):
                    self._release(index, -RETRY)  # it flies straight, and waits at what blocks it

    def _release(self, index: int, held_for: float = 0.0) -> None:
        self._router.release(index)
        trip, self._moving[index], self._asked[index] = self._trips[index], False, False
        trip["wanted"], trip["held_for"] = False, held_for


def detours_in(
    names: Sequence[str],
    fleet: Rows,
    room: Room,
    safety: SafetySettings,
    notes: Notes | None = None,
) -> Detours | None:
    """None for one vehicle in an empty room, which so compiles no planner."""
    return Detours(names, fleet, room, safety, notes) if len(fleet) + len(room.shapes) > 1 else None
