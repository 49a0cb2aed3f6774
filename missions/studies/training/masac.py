"""volary train masac"""

import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flight.errors import Refusal, require_extra
from missions.common.console import print_facts, progress, say
from missions.files.loading import load_settings
from missions.results import outputs
from planning.hybrid.evaluation import evaluate
from planning.hybrid.hyperparameters import Hyperparameters
from planning.hybrid.policy import Policy
from planning.hybrid.scenes import random_scenes

CHECKPOINT_EVERY = 20.0  # s
TRIAL_SCENES = 200


def run(changes: Sequence[str], seed: int, out: Path | None) -> None:
    settings = load_settings(Hyperparameters, changes)
    out = out or outputs.free_name(Path("masac-policy.json"))
    outputs.refuse_existing(out)
    require_extra("train", "training MASAC", "jax", "optax")
    # Networks this small gain little from threads, and one thread sums in one order on any CPU.
    os.environ.setdefault("PJRT_NPROC", "1")
    from planning.hybrid import checkpoint
    from planning.hybrid.masac import Trainer

    trainer, saved = Trainer(settings, seed), out.with_name(f"{out.name}.checkpoint.npz")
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
                say(_status(trainer.policy(), rewards, trainer.temperatures()))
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


def _status(policy: Policy, rewards: Sequence[float], temperatures: Sequence[float]) -> str:
    figures = f"reward {np.mean(rewards):.1f}, temperature {np.mean(temperatures):.2g}"
    return f"Episode {policy.episodes}: {figures}; {_trial(policy)}"


def _trial(policy: Policy) -> str:
    robots = policy.robots if policy.observation == "published" else 3
    scenes = random_scenes(np.random.default_rng([policy.seed, 2]), TRIAL_SCENES, robots)
    share = evaluate(policy.step, scenes).succeeded.mean()
    return f"{robots} robots all arrive with no collision in {share:.1%} of {TRIAL_SCENES} scenes"
