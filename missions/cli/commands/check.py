"""volary check"""

import sys
from collections.abc import Sequence
from pathlib import Path

from flight.errors import Refusal
from missions.flying.script.files import mission_of
from missions.lab.preflight import checked_lab


def check(path: Path, name: str | None, changes: Sequence[str], as_json: bool) -> None:
    if changes and not name:
        raise Refusal("--set changes a mission, so name one")
    with checked_lab(path, mission_of(name, changes) if name else None, sys.stdout, as_json):
        pass
