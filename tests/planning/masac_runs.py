"""Short training runs for test_masac.py. They get a process, as JAX's threads make forks unsafe."""

import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from flight.errors import Refusal
from missions.studies.training import masac

SMALL = ["robots=2", "actor=[32]", "critic=[48]", "batch=32", "memory=8000", "episodes=800"]
SMALL += ["warm_up=40", "steps=25", "update_interval=10", "learning_rate=0.005", "discount=0.9"]


def main(folder):
    masac.run(SMALL, 1, folder / "whole.json")

    resumed = folder / "resumed.json"
    with (
        patch.object(masac, "CHECKPOINT_EVERY", 0.0),
        patch.object(masac, "_status", side_effect=["", "", KeyboardInterrupt]),
        suppress(KeyboardInterrupt),
    ):
        masac.run(SMALL, 1, resumed)
    (folder / "cut.json.checkpoint.npz").write_bytes(b"PK\3\4 cut short")
    for seed, out in ((2, resumed), (1, folder / "cut.json"), (1, folder / "whole.json")):
        try:
            masac.run(SMALL, seed, out)
        except Refusal as refusal:
            print(refusal)
    masac.run(SMALL, 1, resumed)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
