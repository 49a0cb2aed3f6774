"""volary train masac"""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flight.errors import Refusal, require_extra
from missions.common.console import print_facts, progress, say
from missions.files.loading import load_settings
from missions.results import outputs
from missions.studies.training import Request
from planning.hybrid.evaluation import evaluate
from planning.hybrid.hyperparameters import Hyperparameters
from planning.hybrid.policy import Policy
from planning.hybrid.scenes import random_scenes

if TYPE_CHECKING:
    from planning.hybrid.masac import Trainer

CHECKPOINT_EVERY = 20.0  # s
TRIAL_SCENES = 200


def run(request: Request) -> None:
    if request.vehicle:
        raise Refusal("--vehicle is for PEARL missions; one MASAC policy serves every vehicle")
    settings = load_settings(Hyperparameters, request.changes)
    out = request.out or outputs.free_name(Path("masac-policy.json"))
    outputs.refuse_existing(out)
    require_extra("train", "training MASAC", "jax", "optax")
    # Networks this small gain little from threads, and one thread sums in one order on any CPU.
    os.environ.setdefault("PJRT_NPROC", "1")
    from planning.hybrid import checkpoint
    from planning.hybrid.masac import Trainer

    trainer, saved = Trainer(settings, request.seed), out.with_name(f"{out.name}.checkpoint.npz")
    if saved.exists():
        checkpoint.restore(trainer, saved)
        say(f"Resuming from {saved} after {trainer.policy().episodes} episodes")
    else:
        checkpoint.save(trainer, saved)  # a folder that is no use shows now
        say(f"Checkpoints go to {saved}; if this stops, the same command resumes")
    began, cpu = time.perf_counter(), time.process_time()
    last_saved, rewards = began, []
    with progress("Training") as advance:
        while trainer.rounds < trainer.total_rounds:
            rewards.append(trainer.run_round())
            if not np.isfinite(trainer.temperatures()).all():
                raise Refusal(f"training diverged; delete {saved} and lower the learning_rate")
            advance(trainer.rounds / trainer.total_rounds)
            if time.perf_counter() - last_saved >= CHECKPOINT_EVERY:
                checkpoint.save(trainer, saved)
                say(_status(trainer, float(np.mean(rewards))))
                last_saved, rewards = time.perf_counter(), []
    policy = trainer.policy()
    outputs.write_text(out, policy.model_dump_json(indent=1) + "\n")
    saved.unlink()
    took, cpu = time.perf_counter() - began, time.process_time() - cpu
    print_facts(
        [
            ("Trained", f"{policy.episodes} episodes; this run took {took:.0f} s, {cpu:.0f} s CPU"),
            ("Trial", _trial(policy)),
            ("Policy", f"{out}; fly it with: volary fly hybrid --set task.weights={out}"),
        ]
    )


def _status(trainer: "Trainer", reward: float) -> str:
    policy, temperature = trainer.policy(), np.mean(trainer.temperatures())
    figures = f"reward {reward:.1f}, temperature {temperature:.2g}"
    return f"Episode {policy.episodes}: {figures}; {_trial(policy)}"


def _trial(policy: Policy) -> str:
    robots = policy.robots if policy.observation == "published" else 3
    scenes = random_scenes(np.random.default_rng([policy.seed, 2]), TRIAL_SCENES, robots)
    share = evaluate(policy.step, scenes).succeeded.mean()
    return f"{robots} robots all arrive with no collision in {share:.1%} of {TRIAL_SCENES} scenes"
