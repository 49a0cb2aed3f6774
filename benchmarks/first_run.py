"""With no cached kernels: python -m benchmarks.first_run [--against CHECKOUT] [MISSION ...]"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import print_machine, print_table

ROOT = Path(__file__).parents[1]
VOLARY = [sys.executable, "-c", "from missions.cli import main; main()"]


def cold_and_warm(checkout: Path, mission: str) -> list[float]:
    """Seconds on the wall clock of `volary fly` with an empty cache, and then again."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": f"{folder}/cache"}
        for run in ("cold", "warm"):
            command, began = [*VOLARY, "fly", mission, "--out", run], time.perf_counter()
            subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
            seconds.append(time.perf_counter() - began)
    return seconds


def row(checkouts: list[Path], mission: str, repeats: int) -> list[str]:
    """The checkouts take turns, so that a change in the machine's load falls on both."""
    runs = [[cold_and_warm(each, mission) for each in checkouts] for _ in range(repeats)]
    medians = [
        [statistics.median(run[index][kind] for run in runs) for kind in (0, 1)]
        for index in range(len(checkouts))
    ]
    cells = [f"{cold:.1f}, {warm:.1f}" for cold, warm in medians]
    return [mission, *cells, *(f"{medians[0][0] / cold:.2f}" for cold, _ in medians[1:])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("missions", nargs="*", default=["cargo"])
    parser.add_argument("--against", type=Path, help="a checkout of another commit")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    checkouts, heading = [ROOT], ["Mission", "First and second run (s)"]
    if given.against:
        checkouts.append(given.against.resolve())
        heading += ["The other's", "Ratio of first runs"]
    print_machine()
    with tempfile.TemporaryDirectory() as bytecode:  # both have Python's own, as after an install
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = bytecode
        subprocess.run([sys.executable, "-m", "compileall", "-q", "-x", "venv", *checkouts])
        cold_and_warm(ROOT, given.missions[0])
        print_table(heading, (row(checkouts, each, given.repeats) for each in given.missions))


if __name__ == "__main__":
    main()
