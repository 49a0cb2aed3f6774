"""volary trajectory"""

from collections.abc import Sequence
from pathlib import Path

from flight.errors import Refusal


def write_trajectory(
    mission: str, changes: Sequence[str], vehicle: str | None, out: Path | None
) -> None:
    raise Refusal("trajectories are not built yet")
