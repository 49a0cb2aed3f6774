"""Settings that a mission may hold, but that its task has no use for."""

from collections.abc import Iterator

from missions.tasks.base import Problem, TaskContext, TaskSettings
from missions.tasks.controller import ControllerTask
from missions.tasks.preferences import PreferencesTask
from missions.tasks.pursuit import PursuitTask
from missions.tasks.rendezvous import RendezvousTask
from planning.pearl.preferences import GOAL


def ignored_settings(task: TaskSettings, context: TaskContext) -> Iterator[Problem]:
    """A file is warned of them, since it may serve several tasks. A script's order is refused."""
    aimless = ""
    if isinstance(task, PursuitTask):
        aimless = "the pursuit task flies to its prey, and to no goal"
    elif isinstance(task, PreferencesTask) and all(each.word != GOAL for each in task.preferences):
        aimless = "no preference has the goal as its target"
    elif (
        isinstance(task, ControllerTask)
        and task.speed != ControllerTask.model_fields["speed"].default
    ):
        yield ("task", "speed"), "a controller sets its own speed"
    elif isinstance(task, RendezvousTask):
        aimless = task.why_no_goals(context)
        yield from task.unused(context)
    for index, vehicle in enumerate(context.vehicles if aimless else ()):
        if vehicle.goal:
            yield ("vehicles", index, "goal"), aimless
            break
