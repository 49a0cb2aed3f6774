"""An emulated lab, served by the real command."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from missions.mission import Mission

VOLARY = str(Path(sys.executable).with_name("volary"))


@contextmanager
def emulated(mission: Mission, folder: Path, *flags: str) -> Iterator[subprocess.Popen[str]]:
    """Write `mission.yaml` and `lab.yaml` in the folder, and yield the emulator's process."""
    (folder / "mission.yaml").write_text(mission.model_dump_json())
    command = [VOLARY, "emulate", "mission.yaml", "--write-lab", "lab.yaml", *flags]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            while not (folder / "lab.yaml").exists():
                if process.poll() is not None:
                    raise RuntimeError("the emulator did not start")
                time.sleep(0.05)
            yield process
        finally:
            process.terminate()
