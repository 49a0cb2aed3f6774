"""Who follows the plan, who waits, and when the plan is made again."""

from dataclasses import dataclass

import numpy as np

from flight.geometry import Room
from flight.notes import Notes
from flight.records import Array, Indices, Mask, Rows, Situation
from planning.cooperative.layout import Layout
from planning.cooperative.planner import Scheme, plan_or_fall_back
from planning.cooperative.scene import Job, Plan
from planning.cooperative.timetable import Timetable
from planning.cooperative.traffic import Traffic, level

WORK = 100_000  # units of planning in a second, which is about a tenth of that second
FIXED_WORK = 12_000  # expected of a hurried replanning
PAIR_WORK = 300  # and for each pair of a steered vehicle and any vehicle
URGENT = 3.0  # s before a conflict, within which the first valid plan is taken
LEISURE = 3.0  # times the work, when there is time to compare plans
MAX_PATIENCE = 8.0  # times the expected work
PREVIEW = 0.2  # s by which references are sampled ahead
LOOKOUT = 6.0  # s of the plan that are compared with the traffic
TOO_LATE = 0.6  # s before a conflict at which a vehicle gives up the plan and brakes
BRAKING_TIME = 0.6  # s of its velocity that a vehicle covers while it stops
RETRY_AFTER = 0.4  # s between two replannings
STRANDED = 4  # failures in a row, after which vehicles go on without a plan


@dataclass
class Replanning:
    job: Job[Plan | None]
    members: Indices
    step: int  # at which the new plan takes over
    deadline: float
    cause: str


class Dispatcher:
    """A vehicle waits at its anchor, cruises along the plan, or is finishing at its end."""

    def __init__(
        self,
        layout: Layout,
        plan: Plan,
        scheme: Scheme,
        names: list[str],
        room: Room,
        notes: Notes,
        rng: np.random.Generator,
    ) -> None:
        self._layout, self._scheme, self._names = layout, scheme, names
        self._room, self._notes, self._rng = room, notes, rng
        self._prepared: Plan | None = plan
        self._replanning: Replanning | None = None
        self._patience, self._retry_at, self._credit = 1.0, 0.0, 0.0
        self._failures = 0
        self._reported: set[str] = set()
        self._progress = plan.states[0].copy()  # where in its route each vehicle last waited
        self.timetable = Timetable(plan.states[0], layout.scale)
        self.anchors: Array = _places(plan.states[0])
        self.cruising: Mask = np.zeros(len(names), bool)
        self.finishing: Mask = plan.states[0]["done"].copy()
        notes.figures["replans"] = 0
        self._describe(plan, np.arange(len(names)))

    @property
    def waiting(self) -> Mask:
        return ~(self.cruising | self.finishing)

    def halt(self, which: Mask, situation: Situation) -> None:
        """These vehicles leave the plan, and wait where they can stop."""
        estimates = situation.estimates
        stops = level(estimates["position"] + BRAKING_TIME * estimates["velocity"])
        now = self.timetable.at(self.timetable.step_after(situation.t))
        self._progress[which & self.cruising] = now[which & self.cruising]
        self.anchors[which], self.cruising[which], self._prepared = stops[which], False, None
        if self._replanning and which[self._replanning.members].any():
            self._replanning = None

    def review(self, situation: Situation, joining: Mask) -> None:
        """Look for conflicts, and begin to replan for those or for the `joining` vehicles."""
        t, ends = situation.t, level(self._layout.ends)
        arrived = self.cruising & self.timetable.stopped(t)
        arrived |= joining & (np.abs(self.anchors - ends) < 2.0 * self._layout.scale.capture)
        self.finishing |= arrived
        self.cruising &= ~arrived
        joining = joining & ~arrived
        if self._prepared and joining.any():
            self._set_off(self._prepared, situation, joining)
            joining = joining & self.waiting
        cause, urgent = "", False
        if self.cruising.any():
            traffic = self._traffic(situation, self.waiting)
            conflicts = self._conflicts(traffic, t, self.cruising)
            if np.isfinite(conflicts).any():
                cause = f"{traffic.names[conflicts.min(axis=0).argmin()]} is in the way"
                urgent = conflicts.min() < URGENT
                if (late := conflicts.min(axis=1) < TOO_LATE).any():
                    self.halt(late, situation)
        if not (cause or joining.any()) or self._replanning or t < self._retry_at:
            return
        if self._failures >= STRANDED and not self.cruising.any():
            self._release(situation, self._with_free_ends(situation, joining))
            return
        if self._failures:  # those that cannot all set off together may be able to in turns
            joining = joining & (self._rng.random(len(joining)) < 0.5)
        joining = self._with_free_ends(situation, joining)
        if cause or joining.any():
            joiners = ", ".join(self._names[index] for index in np.flatnonzero(joining))
            self._begin(situation, joining, cause or f"{joiners} to set off", urgent)

    def work(self, t: float, period: float) -> None:
        """One tick's slice of the replanning, counted in work so that a seed repeats."""
        if not (replanning := self._replanning):
            return
        if t > replanning.deadline:
            self._failures += self._patience > 1.0
            self._replanning, self._patience = None, min(2.0 * self._patience, MAX_PATIENCE)
            return
        self._credit = min(self._credit, 0.0) + WORK * period
        try:
            while self._credit > 0.0:
                self._credit -= next(replanning.job)
        except StopIteration as end:
            self._replanning, self._retry_at = None, t + RETRY_AFTER
            if end.value is None:
                self._failures += 1
                self._report("no_plan", None, replanning.cause)
                return
            self._adopt(end.value, replanning.members, replanning.step)
            self._patience, self._failures, self._reported = 1.0, 0, set()
            self._notes.figures["replans"] += 1
            self._notes.event("replan", None, f"{replanning.cause}; scheme {end.value.scheme}")
            self._describe(end.value, replanning.members)

    def _set_off(self, plan: Plan, situation: Situation, joining: Mask) -> None:
        """Take the plan that was made before arming, if the room is as it assumed."""
        self._prepared, everyone = None, np.arange(len(joining))
        if (joining != self.waiting).any():
            return
        step = self.timetable.step_after(situation.t + PREVIEW + self.timetable.run_up)
        self.timetable.change(step, everyone, plan.states, False)
        traffic = self._traffic(situation, np.zeros_like(joining))
        if not np.isfinite(self._conflicts(traffic, situation.t, joining)).any():
            self.cruising |= joining

    def _release(self, situation: Situation, stranded: Mask) -> None:
        """Leave these to fly straight under the separation filter, if no person is in the way."""
        layout, self._failures = self._layout, 1
        ways = level(layout.ends) - self.anchors
        durations = np.abs(ways) / layout.scale.speed + 1e-6
        times = np.linspace(0.0, durations.max(), 100)
        paths = self.anchors + ways * np.minimum(times[:, None] / durations, 1.0)
        people = self._traffic(situation, np.zeros_like(stranded))
        clear = np.isinf(people.conflicts(layout, paths, times, np.ones(paths.shape, bool)))
        for index in np.flatnonzero(stranded & clear.all(axis=1)):
            self.finishing[index] = True
            self._notes.event("unplanned", self._names[index], "flies straight to its goal")

    def _adopt(self, plan: Plan, members: Indices, step: int) -> None:
        self.timetable.change(step, members, plan.states, bool(self.cruising.any()))
        self.cruising[members], self.finishing[members] = True, False

    def _traffic(self, situation: Situation, standing: Mask) -> Traffic:
        """The tracked bodies, and those of the `standing` vehicles that are in the air."""
        layout, estimates = self._layout, situation.estimates
        places = level(estimates["position"])
        traffic = Traffic.of_movers(situation.movers, self._room, layout, places)
        intended = np.where(self.waiting, self.anchors, level(layout.ends))
        places = np.where(situation.active, intended, places)
        standing = standing & (estimates["airborne"] | situation.active)
        return traffic.with_vehicles(standing, places, self._names, layout.scale.widths)

    def _conflicts(self, traffic: Traffic, t: float, vehicles: Mask) -> Array:
        timetable = self.timetable
        steps = (t + np.arange(0.0, LOOKOUT, 0.15)) / timetable.step_time
        before, after = timetable.at(steps.astype(int)), timetable.at(steps.astype(int) + 1)
        paths = _places(before) + (steps % 1.0)[:, None] * (_places(after) - _places(before))
        moving = vehicles & (after["flown"] > before["flown"])
        return traffic.conflicts(self._layout, paths, steps * timetable.step_time - t, moving)

    def _begin(self, situation: Situation, joining: Mask, cause: str, urgent: bool) -> None:
        layout, timetable, t = self._layout, self.timetable, situation.t
        notice = PREVIEW + timetable.run_up * joining.any()
        count = int((joining | self.cruising).sum())
        work = (FIXED_WORK + PAIR_WORK * count * len(joining)) * (1.0 if urgent else LEISURE)
        step = timetable.step_after(t + self._patience * work / WORK + notice)
        step = max(step, timetable.under_way(self.cruising))
        start = timetable.at(step)
        start[joining] = self._progress[joining]
        start["x"][joining], start["y"][joining] = (
            self.anchors[joining].real,
            self.anchors[joining].imag,
        )
        start["resting"][joining], start["done"][joining] = True, False
        steered = joining | (self.cruising & ~start["done"])
        if not steered.any():
            return
        members, traffic = np.flatnonzero(steered), self._traffic(situation, ~steered)
        places = traffic.places + (step * timetable.step_time - t) * traffic.velocities
        rates = traffic.velocities / layout.scale.speed
        among = layout.scale.separation(layout.scale.widths)[:, members]
        scene = layout.scene(
            members,
            np.hstack([among, traffic.separation(layout)])[members],
            np.column_stack([places.real, places.imag, rates.real, rates.imag]),
        )
        scene.start[:] = start[members]
        job = plan_or_fall_back(scene, self._scheme, self._rng, hurried=urgent)
        self._replanning = Replanning(
            job, members, step, step * timetable.step_time - notice, cause
        )

    def _with_free_ends(self, situation: Situation, joining: Mask) -> Mask:
        """Stop or hold back each vehicle whose end is taken, so that the rest can go on."""
        while True:
            traffic = self._traffic(situation, self.waiting & ~joining)
            blocks = traffic.blocks_end(self._layout) & (joining | self.cruising)[:, None]
            if not (blocked := blocks.any(axis=1)).any():
                return joining
            index, body = np.argwhere(blocks)[0]
            self._report("waiting", self._names[index], f"{traffic.names[body]} blocks the goal")
            self.halt(blocked & self.cruising, situation)
            joining = joining & ~blocked

    def _report(self, kind: str, subject: str | None, detail: str) -> None:
        """Once for each kind of trouble, until a plan is found."""
        if kind not in self._reported:
            self._reported.add(kind)
            self._notes.event(kind, subject, detail)

    def _describe(self, plan: Plan, members: Indices) -> None:
        figures, layout = self._notes.figures, self._layout
        figures["scheme"] = plan.scheme
        detours = figures.setdefault("detours", {})
        points = np.stack([plan.states["x"], plan.states["y"]], axis=-1)
        for column, index in enumerate(members):
            name, path = self._names[index], points[:, column]
            extra = plan.states["flown"][-1, column] - layout.lengths[index]
            extra += np.linalg.norm(path[-1] - layout.ends[index])
            detours[name] = round(max(float(extra), 0.0), 3)
            self._notes.path(name, np.column_stack([path, np.full(len(path), layout.floor.height)]))


def _places(states: Rows) -> Array:
    return states["x"] + 1j * states["y"]
