"""Restores checkpoints for test_v1.py. It gets a process, as JAX's threads make forks unsafe."""

import json
import sys
from pathlib import Path

import numpy as np

from flight.errors import Refusal
from planning.hybrid.checkpoint import restore
from planning.hybrid.hyperparameters import Hyperparameters
from planning.hybrid.masac import Trainer

SETTINGS = Hyperparameters(
    robots=2, actor=[8], critic=[8], batch=8, memory=8000, episodes=160, warm_up=40, steps=5
)


def restored(path):
    trainer = Trainer(SETTINGS, seed=1)
    try:
        restore(trainer, path)
    except Refusal as refusal:
        return str(refusal)
    return {
        "episodes": trainer.policy().episodes,
        "actor": np.abs(trainer.policy().layers[0].arrays()[0]).sum(),
        "temperatures": -np.log(trainer.temperatures()).sum(),
        "goals": float(np.abs(trainer.memory.robots.goal).sum()),
    }


if __name__ == "__main__":
    print(json.dumps([restored(Path(name)) for name in sys.argv[1:]]))
