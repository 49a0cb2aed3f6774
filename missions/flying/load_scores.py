"""Watches each load: where and how hard it was set down, and its cable's tension."""

import math
from typing import Any

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, NUMBER, VECTOR, Array, Rows, Tick, record
from flight.vectors import put, sub, vec
from missions.files.mission import Mission

WATCH = record(
    rests=NUMBER,  # m of its centre above a surface
    sinking=NUMBER,  # m/s
    hardest=NUMBER,
    tension=NUMBER,
    position=VECTOR,
    begun=FLAG,
    aloft=FLAG,
    came_down=FLAG,
    let_go=FLAG,
)

DOWN, ALOFT = 0.003, 0.02  # m
UNDELIVERED = 0.15  # m, or three tolerances


@kernel
def _watch(watches: Rows, bodies: Rows, estimates: Rows, setpoints: Rows) -> None:
    for index in range(len(bodies)):
        own, body = watches[index], bodies[index]
        height = body["load_position"][2] - body["load_ground"]
        if not own["begun"]:
            own["begun"], own["rests"] = True, height
        height -= own["rests"]
        if own["aloft"] and height < DOWN:
            own["aloft"], own["came_down"] = False, True
            own["hardest"] = max(own["hardest"], own["sinking"])
        own["let_go"] = setpoints[index]["release"]
        own["aloft"] |= height > ALOFT
        own["sinking"] = -body["load_velocity"][2]
        own["tension"] = max(own["tension"], estimates[index]["tension"])
        put(own["position"], sub(vec(body["load_position"]), (0.0, 0.0, own["rests"])))


class LoadScores:
    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._watches = np.zeros(len(mission.vehicles), WATCH)

    def observe(self, bodies: Rows, tick: Tick) -> None:
        _watch(self._watches, bodies, tick.estimates, tick.setpoints)

    def score(self, index: int, bodies: Rows, tracked: Array) -> dict[str, Any]:
        """`tracked` has the position of each of the room's tracked bodies."""
        vehicle, own = self._mission.vehicles[index], self._watches[index]
        goal: Any = vehicle.load and vehicle.load.goal
        down, error = own["came_down"] and not own["aloft"], None
        if isinstance(goal, str):
            row, body = next(
                each for each in enumerate(self._mission.room().tracked) if each[1].name == goal
            )
            goal = np.add(tracked[row], (0.0, 0.0, body.deck or 0.0))
        if goal is not None and self._mission.task.kind == "deliver":
            surface = (
                goal[2]
                if isinstance(goal, np.ndarray)
                else self._mission.room().surface_under_load(goal)
            )
            error = math.dist(own["position"], (goal[0], goal[1], surface))
        free = not bodies["attached"][index]
        return {
            "position": own["position"].round(4).tolist(),
            "error": error,
            "set_down_speed": float(own["hardest"])
            if down and (own["let_go"] or not free)
            else None,
            "released": free and bool(own["let_go"]),
            "dropped": free and not own["let_go"],
            "peak_tension": round(float(own["tension"]) * vehicle.model.mass, 4),
        }

    def failure(self, name: str, score: dict[str, Any]) -> str:
        if (score["error"] or 0.0) > max(UNDELIVERED, 3.0 * self._mission.task.tolerance):
            return f"vehicle {name}: its load ended {score['error']:.2f} m from its goal"
        return ""
