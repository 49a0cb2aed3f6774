"""Everything that flies is an order to a group of vehicles. The log holds each one as JSON."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from flight.protocols import Behaviour, Uplink
from flight.records import Mask
from flight.safety.guard import LocalTask
from missions.files.mission import Mission, Sensing

# The seed's children: the world's, a mission file's task's, and the parent of a script's tasks'.
WORLD, OWN_TASK, SCRIPTED_TASKS = range(3)


@dataclass(frozen=True)
class Order:
    """It replaces whatever those vehicles were told before. Sequences have an entry for each."""

    kind: Literal["take_off", "go", "cruise", "turn", "hover", "run", "land", "end"]
    rows: Sequence[int] = ()
    verb: str = ""  # a script's own word for it, for events and errors
    queued: bool = False  # it waits for those before it, and its timeout ends the flight
    goals: Sequence[Any] = ()  # of a cruise, velocities; of a task, any may be None
    yaws: Sequence[float | None] = ()
    speed: float = 0.0
    tolerance: float = 0.0
    timeout: float = 0.0  # s; of a cruise, its duration
    settle: float = 0.0  # s in a task once it is done
    ends: bool = False  # then the vehicles hover; otherwise the task goes on until the next order
    frees_poles: bool = False
    hops: bool = False  # a take-off that ends the flight `settle` s after the launch test
    task: str = ""  # its settings as JSON, unless it is the mission's own
    starts: Sequence[Any] = ()  # the floor under the vehicles, from which that task was planned
    stream: int = 0  # of its randomness
    failure: str = ""  # why a flight ends, if it has failed

    def to_json(self) -> str:
        return json.dumps({key: value for key, value in vars(self).items() if value})


def orders_of(mission: Mission, flown: Mask) -> list[Order]:
    """A mission file's three. Its task plans for other agents' vehicles too."""
    task, yaws = mission.task, [vehicle.goal_yaw for vehicle in mission.vehicles]
    limits: dict[str, Any] = {"timeout": task.timeout, "settle": task.settle}
    return [
        Order("take_off", np.flatnonzero(flown).tolist(), queued=True),
        Order("run", list(range(len(yaws))), queued=True, yaws=yaws, frees_poles=True, **limits),
        Order("end", queued=True),
    ]


def part_of(mission: Mission, order: Order, task: Any) -> Mission:
    """The mission of the order's vehicles alone, from where they were when it was given."""
    vehicles = tuple(
        mission.vehicles[row].model_copy(
            update={"start": tuple(start), "goal": goal and tuple(goal), "goal_yaw": yaw}
        )
        for row, start, goal, yaw in zip(
            order.rows, order.starts, order.goals, order.yaws, strict=True
        )
    )
    sim = mission.sim.model_copy(update={"faults": ()})  # they may name other vehicles
    return mission.model_copy(update={"vehicles": vehicles, "task": task, "sim": sim})


def build_task(
    mission: Mission,
    sensing: Sensing,
    seed: int,
    order: Order | None = None,
    uplink: Uplink | None = None,
    behaviour: Behaviour | None = None,
) -> LocalTask:
    """Train, plan and compile, for a script's `order` if there is one. Raises Refusal."""
    key: tuple[int, ...] = (OWN_TASK,)
    if order:
        delays = tuple(sensing.link_delays[row] for row in order.rows)
        sensing, key = (
            sensing.model_copy(update={"link_delays": delays}),
            (SCRIPTED_TASKS, order.stream),
        )
    context = mission.task_context(sensing, uplink)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    counts = (len(mission.vehicles), len(context.room.tracked), len(mission.rovers))
    task = LocalTask(behaviour or mission.task.behaviour(context, rng), context.notes, *counts)
    task.rehearse()
    return task
