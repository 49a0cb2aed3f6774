"""What `volary train` can learn: a module for each, with a function `run(request)`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Request:
    subject: str  # a method's name, or a mission
    changes: Sequence[str]  # `missions.files.loading.load_settings` reads them into a model
    seed: int
    out: Path | None
    vehicle: str | None = None
