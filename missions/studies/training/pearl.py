"""volary train MISSION"""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from flight.errors import Refusal
from missions.common.console import print_facts, progress
from missions.common.documents import Given
from missions.files.loading import load_given, load_mission
from missions.files.mission import Mission
from missions.results import outputs
from missions.tasks import KINDS
from missions.tasks.pearl import PearlTask
from planning.pearl.conditions import conditions
from planning.pearl.roles import PolicyFile
from planning.pearl.training import Lesson

Lessons = list[tuple[Sequence[str], Lesson]]  # with the robots that each serves


def learn_all(
    mission: Mission,
    source: str,
    seed: int,
    vehicle: str | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Lessons:
    task = mission.task
    if not isinstance(task, PearlTask):
        kinds = ", ".join(name for name, kind in KINDS.items() if issubclass(kind, PearlTask))
        raise Refusal(f"{source}: the {task.kind} task has nothing to train; these have: {kinds}")
    roles = task.roles(mission.task_context())
    if vehicle is not None:
        named = ((role, name) for role, names in roles.items() for name in names)
        roles = {role: [name] for role, name in named if name.lower() == vehicle.lower()}
        if not roles:
            raise Refusal(f"--vehicle {vehicle}: {source} has {', '.join(mission.names[:20])}")
    lessons: Lessons = []
    for role, names in roles.items():
        try:
            lesson = task.learn(
                role, names, seed, lambda share: advance((len(lessons) + share) / len(roles))
            )
        except Refusal as refusal:
            raise Refusal(f"{source}: {refusal}") from None
        lessons.append((names, lesson))
    return lessons


def save(lessons: Lessons, out: Path) -> None:
    policy = PolicyFile(skills=tuple(lesson.skill for _, lesson in lessons))
    outputs.write_text(out, policy.model_dump_json(indent=2) + "\n")


def _facts(names: Sequence[str], lesson: Lesson) -> list[tuple[str, str]]:
    found, (success, duration) = conditions(lesson.skill), lesson.fitness
    unmet = [name for name, holds in found.items() if not holds]
    trials = f"{success:.0%} reach the goal, in {duration:.1f} s on average"
    return [
        ("For", ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")),
        ("Weights", f"{len(lesson.skill.weights)}, the fittest of {lesson.converged} repeats"),
        ("Trials", trials),
        ("Conditions met", "; ".join(name for name in found if name not in unmet) or "none"),
        ("Not met", "; ".join(unmet) or "none"),
    ]


def run(changes: Sequence[str], seed: int, out: Path | None, name: str, only: str | None) -> None:
    outputs.refuse_existing(out)
    mission = load_mission(name, [*changes, "task.weights="])
    began = time.perf_counter()
    with progress("Training") as advance:
        lessons = learn_all(mission, name, seed, only, advance)
    out = out or outputs.free_name(Path(f"{Path(name).stem}-policy.json"))
    save(lessons, out)
    facts = [fact for names, lesson in lessons for fact in _facts(names, lesson)]
    facts.append(("Trained", f"in {time.perf_counter() - began:.1f} s"))
    print_facts([*facts, ("Policy", f"{out}; fly it with --set task.weights={out}")])


def train(mission: Given, out: str | Path, seed: int = 0) -> Path:
    """Learn a PEARL task's weights, and save them in a new file for its `weights` key."""
    outputs.refuse_existing(Path(out))
    source = "the mission" if isinstance(mission, Mapping) else str(mission)
    save(learn_all(load_given(mission), source, seed), Path(out))
    return Path(out)
