"""A campaign's folder: what it flies, and a line for each flight that has ended."""

import glob
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import yaml

from flight.errors import Refusal
from missions.flying.scoring import INCIDENTS
from missions.results.outputs import replace_text, write_text
from missions.studies.campaign.identity import difference, identity
from missions.studies.campaign.plan import CampaignPlan

PLAN, RESULTS, SUMMARY = "campaign.json", "results.jsonl", "summary.json"
FIGURES = ("success", "reason", *INCIDENTS.values(), "min_separation", "task_time", "vehicles")
NEEDED = {"case", "seed", "cell", "fault", "changes", "success", "reason", *INCIDENTS.values()}

Result = dict[str, Any]


class Store:
    def __init__(self, folder: Path, plan: CampaignPlan) -> None:
        self.folder, self._plan = folder, plan
        self.mission_files = {
            cell: folder / f"mission-{index}.yaml" for index, cell in enumerate(plan.missions, 1)
        }
        self.results: dict[int, Result] = {}
        self._stream: IO[bytes] | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Start the campaign, or take up the same one where it stopped."""
        self.check()
        try:
            if not (self.folder / PLAN).exists():
                write_text(self.folder / PLAN, identity(self._plan))
            stream = (self.folder / RESULTS).open("a+b")
        except OSError as error:
            raise Refusal(f"{self.folder}: {error.strerror}") from error
        with stream:
            _lock(stream, self.folder)
            for cell, path in self.mission_files.items():
                resolved = self._plan.missions[cell].model_dump(mode="json", exclude_none=True)
                replace_text(
                    path, yaml.safe_dump(resolved, sort_keys=False, default_flow_style=None)
                )
            self._read_results(stream)
            self._stream = stream
            yield

    def add(self, result: Result) -> None:
        assert self._stream
        self.results[result["case"]] = result
        self._stream.write(json.dumps(result).encode() + b"\n")
        self._stream.flush()

    def write_summary(self, summary: dict[str, Any]) -> None:
        replace_text(self.folder / SUMMARY, json.dumps(summary, indent=2) + "\n")

    def check(self) -> None:
        """Refuse a folder that holds anything but this campaign."""
        try:
            if (self.folder / PLAN).exists():
                if cause := difference(self.folder / PLAN, self._plan):
                    cause = f"holds a different campaign ({cause})"
                    raise Refusal(f"{self.folder}: {cause}; choose another --out")
            elif self.folder.exists() and any(self.folder.iterdir()):
                raise Refusal(f"{self.folder}: holds other files; choose another --out")
        except OSError as error:
            raise Refusal(f"{self.folder}: {error.strerror}") from error

    def _read_results(self, stream: IO[bytes]) -> None:
        stream.seek(0)
        whole = 0
        for number, line in enumerate(stream, 1):
            if not line.endswith(b"\n"):
                break  # cut short by a kill, so that flight is flown again
            whole += len(line)
            try:
                if line.strip() and (result := json.loads(line))["case"] < self._plan.size:
                    if NEEDED - set(result) or tuple(result["cell"]) not in self.mission_files:
                        raise ValueError("not a result of this campaign")
                    self.results[result["case"]] = result
            except (ValueError, KeyError, TypeError) as error:
                cause = "damaged; delete this line to fly its case again"
                raise Refusal(f"{self.folder / RESULTS}:{number}: {cause}") from error
        stream.truncate(whole)


def own_folder(plan: CampaignPlan, name: str) -> Path:
    """The folder under campaigns/ that holds this campaign, or else a name for it."""
    parent, stem = Path("campaigns"), Path(name).stem
    named = parent / f"{stem}-{hashlib.sha256(identity(plan).encode()).hexdigest()[:8]}"
    # A release with more settings gives another name to the same campaign.
    for folder in [named, *sorted(parent.glob(f"{glob.escape(stem)}-{'?' * 8}"))]:
        with suppress(Refusal, OSError):
            if not difference(folder / PLAN, plan):
                return folder
    return named


def _lock(stream: IO[bytes], folder: Path) -> None:
    if os.name == "posix":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise Refusal(f"{folder}: another campaign is running there") from error
