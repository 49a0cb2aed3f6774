"""How soon a file past the limits is refused. Run: python -m benchmarks.files"""

import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from benchmarks.common import VOLARY, print_machine, print_table
from flight.errors import Refusal
from missions.files.loading import load_mission
from missions.tasks.polynomial_csv import COLUMNS

TASK = "task: {kind: goto}\n"
ROUTE = "vehicles: [{name: a, start: [0, 0, 0]}]\ntask: {kind: trajectory, file: long.csv}"


def oversized(folder: Path) -> Iterator[tuple[str, str]]:
    """Each mission's description and text. The files that they include go into `folder`."""
    (folder / "padded.yaml").write_text("base: x500\n" + "# padding\n" * 100_000)
    (folder / "long.csv").write_text(",".join(COLUMNS) + ("\n1" + ",0" * 32) * 240_000)
    nines = (f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
    yield "2 MiB", "#" * 2**21
    yield "a million levels", "a: " + "[" * 10**6
    yield "aliases that expand to 9^11 values", "a0: &a0 x\n" + "".join(nines)
    yield "aliases that expand to 54 GB of text", f"a: [&s {'x' * 600_000}, {'*s,' * 90_000}]"
    yield "1 MB included 2,000 times", TASK + "vehicles:\n" + "- {model: padded.yaml}\n" * 2000
    yield "100,001 keys", "".join(f"k{n}: 1\n" for n in range(100_001))
    yield "a trajectory of 240,000 pieces", ROUTE


def _command(path: Path) -> tuple[float, float]:
    """CPU and wall time of the whole command."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    assert subprocess.run([VOLARY, "fly", path], capture_output=True).returncode == 2
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.perf_counter() - began


def main() -> None:
    print_machine()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "mission.yaml"
        for what, text in [("an empty file", ""), *oversized(path.parent)]:
            path.write_text(text)
            began = time.process_time()
            with suppress(Refusal):
                load_mission(path)
            times = (time.process_time() - began, *_command(path))
            rows.append([what, *(f"{each:.2f}" for each in times)])
    print_table(["Mission", "Reading (s of CPU)", "`volary fly` (s of CPU)", "Wall (s)"], rows)


if __name__ == "__main__":
    main()
