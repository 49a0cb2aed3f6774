"""Watches a flight and sums it up: on the true state if there is one, else on estimates."""

from array import array
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np

from estimation.learned import Learned
from flight.records import Event, Mask, Phase, Rows, Tick
from missions.files.mission import Mission
from missions.flying.advice import learned_summary
from missions.flying.backends import World
from missions.flying.executor import OrderExecutor
from missions.flying.load_scores import LoadScores
from sim.rules import FALL, RuleCheck

Summary = dict[str, Any]

SCORED_TIME = 1.0  # s at the end of the task
UPSETS = ("collision", "tumble", "runaway", "grounded", "dropped_load", "growing_latency")
INCIDENTS = {
    "collision": "collisions",
    "arena_exit": "arena_exits",
    "hard_landing": "hard_landings",
}


def tick_percentiles(seconds: Any) -> dict[str, float]:
    figures = np.percentile(np.asarray(seconds) * 1e3, [50, 99, 100]) if len(seconds) else [0.0] * 3
    return {
        name: round(float(ms), 4) for name, ms in zip(("p50", "p99", "max"), figures, strict=True)
    }


class Scorer:
    """An observer. It adds the referee's events to the tick, so it comes before the log."""

    def __init__(
        self, mission: Mission, world: World, flown: Mask, rules: RuleCheck | None
    ) -> None:
        """An agent is judged on the vehicles that it has `flown`. Only a simulator has `rules`."""
        self._mission, self._world, self._rules = mission, world, rules
        self._others = set(compress(mission.names, ~flown))
        self._events: list[Event] = []
        self._loads = LoadScores(mission) if any(each.load for each in mission.vehicles) else None
        self._tick_seconds = array("f")
        self._missed = self._filtered = 0
        self._t, self._last_phases = 0.0, b""
        self._last_second: deque[bytes] = deque(maxlen=round(SCORED_TIME * mission.rate))

    def observe(self, tick: Tick) -> None:
        referee = self._world.referee
        if referee.events:
            tick.events, referee.events = referee.events + tick.events, []
        if self._rules:
            tick.events += self._rules.judge(tick)
        self._events += tick.events
        self._t = tick.t
        if self._loads:
            self._loads.observe(self._world.bodies, tick)
        spent, _, missed = tick.timing.item()
        self._tick_seconds.append(spent)
        self._missed += missed
        self._filtered += int(np.count_nonzero(tick.decisions["filtered"]))
        if True in tick.status["active"].tobytes():
            self._last_phases = tick.decisions["phase"].tobytes()
            self._last_second.append(self._world.truth().tobytes())

    def summary(self, executor: OrderExecutor, seed: int, learned: Sequence[Learned]) -> Summary:
        if self._rules and executor.over:
            self._events += self._rules.conclude()
        own = [event for event in self._events if not self._is_of_others(event)]
        broken = [f"vehicle {e.vehicle}: {e.detail}" for e in own if e.kind == "broken_rule"]
        first = {e.kind: e for e in reversed(own) if e.kind in INCIDENTS}.values()
        reasons = [executor.failure or ("" if executor.over else "the flight was cut short")]
        reasons += [
            f"vehicle {e.vehicle}: {e.kind} {e.detail}".strip()
            for e in sorted(first, key=own.index)
        ]
        reason, vehicles = "; ".join(filter(None, reasons + broken[:1])), self._vehicles(learned)
        for name, score in vehicles.items():
            if self._loads and "load" in score:
                reason = reason or self._loads.failure(name, score["load"])
        began, done = executor.task_began, executor.done_at
        return {
            "success": not reason,
            "reason": reason or None,
            "armed": any(event.kind == "phase" for event in own),
            "seed": seed,
            "duration": round(self._t, 3),
            "task_time": None if began is None or done is None else round(done - began, 3),
            **{key: self._count(kind, own) for kind, key in INCIDENTS.items()},
            "broken_rules": broken if self._rules else None,
            "min_separation": self._world.referee.min_separation,
            "filtered_ticks": self._filtered,
            "vehicles": vehicles,
            "tick_ms": tick_percentiles(self._tick_seconds),
            "missed_deadlines": int(self._missed),
            "events": [asdict(event) | {"t": round(event.t, 4)} for event in self._events],
            "task": dict(executor.figures),
        }

    def _count(self, kind: str, events: Sequence[Event]) -> int | None:
        """None where none was seen, and one may have gone unseen."""
        unjudged = self._world.landed_unseen if kind == "hard_landing" else self._world.unwatched
        return sum(event.kind == kind for event in events) or (None if unjudged.any() else 0)

    def _is_of_others(self, event: Event) -> bool:
        struck = event.detail.removeprefix("with ") if event.kind == "collision" else None
        own_struck = struck in self._mission.names and struck not in self._others
        return event.vehicle in self._others and not own_struck

    def _vehicles(self, learned: Sequence[Learned]) -> dict[str, Any]:
        layout, count = self._world.truth().dtype, len(self._mission.vehicles)
        truth: Rows = np.frombuffer(b"".join(self._last_second), layout).reshape(-1, count)
        bodies, scores = self._world.bodies, dict[str, dict[str, Any]]()
        phases = {(each.vehicle, each.detail) for each in self._events if each.kind == "phase"}
        upset = {each.vehicle for each in self._events if each.kind in UPSETS}
        scripted = self._mission.task.kind == "script"  # it may end anywhere
        for index, vehicle in enumerate(self._mission.vehicles):
            if vehicle.name in self._others:
                continue
            path, error, swing, load_error = truth["position"][:, index], None, None, None
            finished = len(path) and self._last_phases[index] in (Phase.TASK, Phase.HOLD)
            if finished and vehicle.goal and not scripted:
                error = float(np.linalg.norm(path.mean(axis=0) - vehicle.goal))
            if finished and bodies["attached"][index]:
                cable = truth["load_position"][:, index] - path
                rest = bodies["load_rest"][index] * (-1 if vehicle.pole else 1)
                aside = np.linalg.norm(np.cross(cable, rest), axis=1)
                swing = float(np.arctan2(aside, cable @ rest).max())
                if error is not None and vehicle.load and not vehicle.load.goal:
                    under = np.subtract(vehicle.goal or (), (0, 0, vehicle.load.cable))
                    load_error = float(np.linalg.norm((cable + path).mean(axis=0) - under))
            scores[vehicle.name] = {
                "goal_error": error,
                "load_error": load_error,
                "swing": swing,
                "touchdown_speed": None
                if self._world.landed_unseen[index]
                else float(bodies["touchdown_speed"][index]),
            }
            if self._loads and vehicle.load:
                room = self._world.room
                tracked = room.shapes["low"][[each.body is not None for each in room.obstacles]]
                load = self._loads.score(index, bodies, tracked)
                scores[vehicle.name] |= {"load": load}
                if load["error"] is not None:
                    scores[vehicle.name] |= {"load_error": load["error"], "swing": None}
            if self._rules and (fall := float(self._rules.falls[index])) > FALL:
                scores[vehicle.name]["fall"] = round(fall, 3)
            if (vehicle.name, "takeoff") in phases:
                scores[vehicle.name] |= learned_summary(
                    vehicle, learned[index], vehicle.name in upset
                )
        return scores
