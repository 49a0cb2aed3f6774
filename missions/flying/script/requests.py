"""Checks what a script asks for, by the rules of a mission file, and makes orders of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flight.errors import Refusal
from flight.records import Array
from flight.settings import LARGEST, Point, Settings
from missions.common.documents import Given, document_of
from missions.files.checks import first_problem
from missions.files.loading import checked_mission, mission_document
from missions.files.mission import Mission
from missions.flying.orders import Order, part_of
from missions.tasks import KINDS, Task
from missions.tasks.controller import ControllerTask
from missions.tasks.ignored import ignored_settings
from missions.tasks.script import ScriptTask


class _Goal(Settings):
    goal: Point | None = None


class _Request(Settings):
    vehicles: tuple[_Goal, ...]
    task: Task | None = None


def script_mission(given: Given, changes: Sequence[str]) -> Mission:
    """As in a file, but it needs no task."""
    if isinstance(given, Mapping):
        document = document_of(given, "the mission")
    elif isinstance(given, str | Path):
        document = mission_document(given)
    else:
        raise Refusal(
            'fly: give a mission\'s name, its file, or a dict such as {"vehicles": [...]}'
        )
    if isinstance(task := document.data.setdefault("task", {}), dict):
        task.setdefault("kind", "script")
    return checked_mission(document, changes)


def as_flown(mission: Mission) -> Mission:
    """What the loop and the log are told. The mission's own task waits for `run()`."""
    scripted = isinstance(mission.task, ScriptTask)
    return mission if scripted else mission.model_copy(update={"task": ScriptTask()})


def _numbers(given: object) -> Array:
    """Empty unless all are real numbers. NumPy alone would take True for 1, and "2" for 2."""
    try:
        items = np.array(given, object)
        if all(np.asarray(each).dtype.kind in "iuf" for each in items.flat):
            return items.astype(float)
    except (TypeError, ValueError):
        pass
    return np.zeros(0)


def _shown(given: object) -> str:
    try:
        return " ".join(repr(given).split())[:100]
    except ValueError:  # Python prints no integer of thousands of digits
        return "so long a number"


def vectors(verb: str, given: ArrayLike, count: int, shared: bool = False) -> Array:
    """One x, y, z for each vehicle, or one for all if it may be `shared`."""
    found = np.atleast_2d(_numbers(given))
    if found.shape != (count, 3) and not (shared and found.shape == (1, 3)):
        each = f" for each of the {count} vehicles" if count > 1 else ""
        raise Refusal(f"{verb}: give x, y, z{each}, not {_shown(given)}")
    if not (np.abs(found) <= LARGEST).all():
        raise Refusal(f"{verb}: x, y and z must be finite, and not huge: {_shown(given)}")
    return np.broadcast_to(found, (count, 3)).copy()


def seconds(verb: str, given: float) -> float:
    found = _numbers(given)
    if found.ndim or not 0 <= found <= LARGEST:
        cause = f"a time is a finite number of seconds, from 0 to {LARGEST:g}"
        raise Refusal(f"{verb}: {cause}, not {_shown(given)}")
    return float(found)


def angles(verb: str, given: ArrayLike | None, count: int) -> list[float | None]:
    """One yaw for each vehicle, or one for all."""
    if given is None:
        return [None] * count
    try:
        found = np.broadcast_to(_numbers(given), count)
    except ValueError:
        each = f", or one for each of the {count} vehicles" if count > 1 else ""
        raise Refusal(f"{verb}: a yaw is a number of radians{each}, not {_shown(given)}") from None
    if not (np.abs(found) <= math.tau + 1e-9).all():
        raise Refusal(f"{verb}: a yaw is in radians, from -2 pi to 2 pi, not {_shown(given)}")
    return list(found.tolist())


def task_order(
    mission: Mission,
    verb: str,
    rows: Sequence[int],
    positions: Sequence[Sequence[float]],
    goals: Sequence[Any] | None,
    yaw: ArrayLike | None,
    task: Mapping[str, Any] | None,
) -> tuple[Order, Mission]:
    """With the mission of those vehicles alone. No `goals`, or no `task`, are the mission's own."""
    vehicles, yaws = [mission.vehicles[row] for row in rows], angles(verb, yaw, len(rows))
    written = {*(task or ()), *(() if goals is None else ("goal",))}
    if goals is None:
        goals = [vehicle.goal for vehicle in vehicles]
        yaws = [vehicle.goal_yaw for vehicle in vehicles] if yaw is None else yaws
    if task is not None:
        defaults = as_flown(mission).task.model_dump(exclude_unset=True)
        task = {"settle": 0} | defaults | {k: v for k, v in task.items() if v is not None}
    document = document_of({"vehicles": [{"goal": goal} for goal in goals], "task": task}, verb)
    document.written_as = {("vehicles", i): ("vehicles", v.name) for i, v in enumerate(vehicles)}
    if task is not None and (kind := KINDS.get(str(document.data["task"]["kind"]))):
        kind.include_files(document, Path())
    request = document.validate(_Request)
    settings, room = request.task or mission.task, mission.room()
    order = Order(
        "run",
        rows,
        verb,
        goals=[each.goal for each in request.vehicles],
        yaws=yaws,
        timeout=settings.timeout,
        settle=settings.settle,
        ends=isinstance(settings, ControllerTask) and settings.duration is not None,
        frees_poles=settings.kind in ("pendulum", "controller"),
        task=settings.model_dump_json(exclude_unset=True),
        starts=[(x, y, room.surface_under((x, y, z))) for x, y, z in positions],
    )
    # The checks of goals want starts that can be taken off from, so they get the first ones.
    parked = part_of(mission, replace(order, starts=[v.start for v in vehicles]), ScriptTask())
    part = part_of(mission, order, settings)
    if problem := first_problem(parked, whole=False) or settings.problem(part.task_context()):
        raise document.refuse(*problem)
    for place, cause in ignored_settings(settings, part.task_context()):
        if place[-1] in written:
            raise document.refuse(place, f"would have no effect: {cause}")
    return order, part
