"""What the benchmarks share."""

import argparse
import json
import os
import platform
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from missions.files.loading import load_mission
from missions.files.mission import Mission

VOLARY = str(Path(sys.executable).with_name("volary"))
TYPICAL = {"imperfections": "typical"}


def mission_with(base: str, **sections: Any) -> Mission:
    """A built-in mission with whole sections replaced, checked as a user's would be."""
    return load_mission(base, [f"{key}={json.dumps(value)}" for key, value in sections.items()])


def on_all_cores(work: Callable[[Any], Any], cases: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, cases))


def print_table(heading: list[str], rows: Iterable[Iterable[Any]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def print_machine() -> None:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")


def run_parts(parts: Iterable[Callable[[int, float], None]], seed: int, about: str | None) -> None:
    """Those that the command line names, or all. Each takes a first seed and a share of flights."""
    named = {each.__name__: each for each in parts}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("parts", nargs="*", help=", ".join(named))
    parser.add_argument("--seed", type=int, default=seed)
    parser.add_argument("--share", type=float, default=1.0, help="of the flights")
    given = parser.parse_args()
    print_machine()
    for name in given.parts or named:
        named[name](given.seed, given.share)


def pin_to_one_core() -> None:
    """With the threads and children that start afterwards, where the system can."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
