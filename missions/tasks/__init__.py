"""The `task` section of a mission: a module for each kind, with its settings."""

from typing import Annotated, get_args

from pydantic import Field

from missions.tasks.base import TaskSettings
from missions.tasks.cargo import CargoTask
from missions.tasks.controller import ControllerTask
from missions.tasks.cooperative import CooperativeTask
from missions.tasks.deliver import DeliverTask
from missions.tasks.dodge import DodgeTask
from missions.tasks.goto import GotoTask
from missions.tasks.hybrid import HybridTask
from missions.tasks.identify import IdentifyTask
from missions.tasks.navigate import NavigateTask
from missions.tasks.pendulum import PendulumTask
from missions.tasks.preferences import PreferencesTask
from missions.tasks.pursuit import PursuitTask
from missions.tasks.rendezvous import RendezvousTask
from missions.tasks.script import ScriptTask
from missions.tasks.trajectory import TrajectoryTask

# A new kind of task is registered by adding it here.
_Kinds = (
    GotoTask
    | CargoTask
    | DeliverTask
    | PreferencesTask
    | RendezvousTask
    | PursuitTask
    | DodgeTask
    | PendulumTask
    | NavigateTask
    | HybridTask
    | IdentifyTask
    | TrajectoryTask
    | CooperativeTask
    | ControllerTask
    | ScriptTask
)

Task = Annotated[_Kinds, Field(discriminator="kind")]
KINDS: dict[str, type[TaskSettings]] = {
    each.model_fields["kind"].default: each for each in get_args(_Kinds)
}
