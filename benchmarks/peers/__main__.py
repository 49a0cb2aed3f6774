"""Each peer beside us on the same work, in CPU time on one core."""

import argparse
import os
import shutil
import sys

from benchmarks.common import pin_to_one_core, print_machine
from benchmarks.peers import minimum_snap, paths, separation, simulator

PARTS = {
    "simulator": simulator.compare,
    "separation": separation.compare,
    "paths": paths.compare,
    "minimum_snap": minimum_snap.compare,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="every part if none is named")
    parser.add_argument("--python", default=sys.executable, help="the peers' interpreter")
    arguments = parser.parse_args()
    if not (python := shutil.which(arguments.python)):
        parser.error(f"{arguments.python} is no interpreter; make one with python -m venv")
    print_machine()
    pin_to_one_core()
    for name in [arguments.part] if arguments.part else PARTS:
        PARTS[name](os.path.abspath(python))


if __name__ == "__main__":
    main()
