"""Runs a peer in its own interpreter, so that neither side's libraries affect the other."""

import os
import pickle
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

Peer = Callable[..., Any]  # takes the name of a function in its module, and the arguments

ROOT = Path(__file__).parents[2]
REQUIREMENTS = {
    "crazyflow": "crazyflow==0.4.0",
    "rotorpy": "rotorpy==3.0.0",
    "pyrvo": "--no-deps pyrvo==0.4.3",
    "ompl": "ompl==2.0.1",
    "minsnap_trajectories": "minsnap-trajectories==0.3.0",
}
_FIND = """
import importlib.metadata, importlib.util, sys
print(importlib.metadata.version(sys.argv[1]), importlib.util.find_spec(sys.argv[1]).origin)
"""


def find(python: str, name: str) -> Path | None:
    """The folder that a peer is installed in. Prints its version, or how to install it."""
    found = subprocess.run([python, "-c", _FIND, name], capture_output=True, text=True)
    if found.returncode:
        print(f"{name} is left out. To add it: {python} -m pip install {REQUIREMENTS[name]}\n")
        return None
    version, origin = found.stdout.strip().split(maxsplit=1)
    print(f"{name} {version}\n")
    return Path(origin).parents[1]


@contextmanager
def started(python: str, name: str) -> Iterator[Peer | None]:
    if not find(python, name):
        yield None
        return
    command, pipe = [python, "-m", "benchmarks.peers.theirs", name], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with (
        TemporaryDirectory() as folder,  # MuJoCo leaves a log where it runs
        subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=folder, env=environment) as child,
    ):

        def call(function: str, *arguments: Any) -> Any:
            pickle.dump((function, arguments), child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)

        yield call


def in_turns(rounds: int, *contenders: Callable[[], float]) -> list[float]:
    """The median of each. They take turns, so that a change in the machine's load meets all."""
    figures = [[contender() for contender in contenders] for _ in range(1 + rounds)]
    return np.median(figures[1:], axis=0).tolist()  # the first round warms up
