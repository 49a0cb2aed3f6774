"""volary train MISSION"""

import time
from pathlib import Path

from flight.errors import Refusal
from missions import outputs
from missions.loading import load_mission
from missions.tasks.cargo import CargoTask
from missions.terminal import print_facts, progress
from missions.training import Request
from planning.pearl.cargo_policy import train_cargo


def train(request: Request) -> None:
    name, changes, vehicle, seed, out = (
        request.subject,
        request.changes,
        request.vehicle,
        request.seed,
        request.out,
    )
    if out and out.exists():
        raise Refusal(f"{out}: exists already, and is never overwritten")
    mission = load_mission(name, [*changes, "task.weights="])
    task = mission.task
    if not isinstance(task, CargoTask):
        raise Refusal(f"{name}: the {task.kind} task has nothing to train; cargo has")
    needs = dict(zip(mission.names, task.dynamics(mission.task_context()), strict=True))
    if vehicle is None and len(set(needs.values())) == 1:
        vehicle = mission.names[0]
    if vehicle is None or vehicle not in needs:
        raise Refusal(f"{name}: say which to train for with --vehicle: {', '.join(mission.names)}")
    began = time.perf_counter()
    with progress("Training") as advance:
        policy = train_cargo(needs[vehicle], task.variant, seed, advance)
    out = out or outputs.free_name(Path(f"{Path(name).stem}-policy.json"))
    outputs.write_text(out, policy.model_dump_json(indent=2) + "\n")
    took = time.perf_counter() - began
    print_facts(
        [
            ("Trained", f"{len(policy.weights)} {task.variant} weights in {took:.1f} s"),
            ("Policy", f"{out}; fly it with --set task.weights={out}"),
        ]
    )
