"""Saves a trainer's whole state as plain arrays, and restores it. Importing this needs JAX."""

import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from flight.errors import Refusal
from planning.hybrid.hyperparameters import Hyperparameters
from planning.hybrid.masac import Trainer

VERSION = 1
OVERHEAD = 2**20  # bytes for the header, and for each array's own


def _header(seed: int, settings: Hyperparameters) -> dict[str, Any]:
    return {"version": VERSION, "seed": seed, **settings.model_dump(mode="json")}


def save(trainer: Trainer, path: Path) -> None:
    """The file holds the old state or the new, never a part of either."""
    draft, leaves = path.with_suffix(".part"), jax.tree.leaves((trainer.learner, trainer.memory))
    header = json.dumps(_header(trainer.seed, trainer.settings))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as stream:
            np.savez(stream, *leaves, header=header, rounds=trainer.rounds)
        draft.replace(path)
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}") from error


def _array(stored: Any, name: str, size: int = 0) -> Any:
    """It is unpacked only if it has about the `size` in bytes that is expected."""
    if stored.zip.getinfo(f"{name}.npy").file_size > 2 * size + OVERHEAD:
        raise ValueError(f"{name} is too large")
    return stored[name]


def restore(trainer: Trainer, path: Path) -> None:
    fresh, layout = jax.tree.flatten((trainer.learner, trainer.memory))
    advice = "delete it to start again, or choose another --out"
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            header, rounds = (
                json.loads(str(_array(stored, "header"))),
                int(_array(stored, "rounds")),
            )
            if (version := header.pop("version")) != VERSION:
                raise Refusal(f"{path}: this release reads version {VERSION}, not {version}")
            # Read as settings, so that one which is newer than the file takes its default.
            seed, settings = header.pop("seed"), Hyperparameters.model_validate(header)
            header = _header(seed, settings)
            for key, value in _header(trainer.seed, trainer.settings).items():
                if header[key] != value:
                    raise Refusal(f"{path}: its run has {key} {header[key]}, not {value}; {advice}")
            leaves = [_array(stored, f"arr_{n}", leaf.nbytes) for n, leaf in enumerate(fresh)]
        if [leaf.shape for leaf in leaves] != [leaf.shape for leaf in fresh]:
            raise ValueError("shapes differ")
        if rounds < 0 or not all(np.isfinite(leaf).all() for leaf in leaves):
            raise ValueError("no training leaves these values")
    except Refusal:
        raise
    except Exception as error:  # a damaged archive surfaces as any of a dozen errors
        raise Refusal(f"{path}: not a readable checkpoint; {advice}") from error
    trainer.learner, trainer.memory = jax.tree.unflatten(layout, leaves)
    trainer.rounds = rounds
