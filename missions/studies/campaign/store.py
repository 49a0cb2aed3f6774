"""A campaign's folder: what it flies, and a line for each flight that has ended."""

import glob
import hashlib
import json
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pydantic import BaseModel, NonNegativeInt

from flight.errors import Refusal
from flight.text import read_text
from missions.common.documents import as_yaml
from missions.files.mission import Mission, changed_settings
from missions.flying.scoring import INCIDENTS
from missions.results.outputs import refusing_os_errors, replace_text, write_text
from missions.studies.campaign.plan import CampaignPlan

FORMAT_VERSION = 1
PLAN, RESULTS, SUMMARY = "campaign.json", "results.jsonl", "summary.json"
FIGURES = (
    "broken_rules",
    *("success", "reason", *INCIDENTS.values()),
    *("min_separation", "task_time", "duration", "vehicles"),
)
MAX_PLAN, MAX_LINE = 256 * 2**20, 16 * 2**20  # bytes

Result = dict[str, Any]


class _Line(BaseModel, strict=True, defer_build=True):
    """What summing up needs of a result."""

    case: NonNegativeInt
    seed: NonNegativeInt
    cell: list[str]
    fault: str | None
    changes: list[str]
    success: bool
    reason: str | None
    collisions: int | None
    arena_exits: int | None
    hard_landings: int | None
    broken_rules: list[str] | None = None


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
        with refusing_os_errors(self.folder):
            if not (self.folder / PLAN).exists():
                write_text(self.folder / PLAN, identity(self._plan))
            stream = (self.folder / RESULTS).open("a+b")
        with stream:
            _lock(stream, self.folder)
            for cell, path in self.mission_files.items():
                resolved = self._plan.missions[cell].model_dump(mode="json", exclude_none=True)
                replace_text(path, as_yaml(resolved))
            self._read_results(stream)
            self._stream = stream
            yield

    def add(self, result: Result) -> None:
        assert self._stream
        self.results[result["case"]] = result
        self._stream.write(json.dumps(result).encode() + b"\n")
        self._stream.flush()

    def shrunk_file(self, result: Result) -> Path:
        return self.folder / f"failure-{result['case']}.yaml"

    def shrunk_command(self, result: Result) -> str:
        path = self.shrunk_file(result)
        return shlex.join(["volary", "fly", str(path), "--seed", str(result["seed"])])

    def write_summary(self, summary: dict[str, Any]) -> None:
        replace_text(self.folder / SUMMARY, json.dumps(summary, indent=2) + "\n")

    def check(self) -> None:
        """Refuse a folder that holds anything but this campaign."""
        with refusing_os_errors(self.folder):
            if (self.folder / PLAN).exists():
                if cause := difference(self.folder / PLAN, self._plan):
                    cause = f"holds a different campaign ({cause})"
                    raise Refusal(f"{self.folder}: {cause}; choose another --out")
            elif self.folder.exists() and any(self.folder.iterdir()):
                raise Refusal(f"{self.folder}: holds other files; choose another --out")

    def _read_results(self, stream: IO[bytes]) -> None:
        stream.seek(0)
        whole = 0
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE), b""), 1):
            if not line.endswith(b"\n") and len(line) < MAX_LINE:
                break  # cut short by a kill, so that flight is flown again
            whole += len(line)
            try:
                if not line.strip():
                    continue
                result = json.loads(line)
                if _Line.model_validate(result).case < self._plan.size:
                    if tuple(result["cell"]) not in self.mission_files:
                        raise ValueError("not a result of this campaign")
                    self.results[result["case"]] = result
            except (ValueError, RecursionError) as error:
                cause = "damaged; delete this line to fly its case again"
                raise Refusal(f"{self.folder / RESULTS}:{number}: {cause}") from error
        stream.truncate(whole)


def identity(plan: CampaignPlan) -> str:
    """What makes two campaigns the same one. Seeds may be added, so their number is no part."""
    cells = [[cell, _plain(mission)] for cell, mission in plan.missions.items()]
    settings = {"first_seed": plan.seeds.start, "random_faults": plan.random_faults}
    if plan.most_faults:
        settings["faults"] = plan.most_faults
    return json.dumps({"version": FORMAT_VERSION, **settings, "cells": cells})


def difference(path: Path, plan: CampaignPlan) -> str | None:
    """How the identity in the file differs from the plan's.

    Its missions are read as this release reads any, so a setting that is newer than the file
    takes its default.
    """
    try:
        stored = json.loads(read_text(path, MAX_PLAN))
        if stored["version"] != FORMAT_VERSION:
            cause = f"this release reads version {FORMAT_VERSION}, not {stored['version']}"
            raise Refusal(f"{path}: {cause}")
        if stored["first_seed"] != plan.seeds.start:
            return f"its first seed is {stored['first_seed']}"
        if stored["random_faults"] != plan.random_faults:
            return f"it has {'' if stored['random_faults'] else 'no '}random faults"
        if (most := stored.get("faults", 0)) != plan.most_faults:
            return f"it has --faults {most}" if most else "it has no --faults"
        if [tuple(cell) for cell, _ in stored["cells"]] != list(plan.missions):
            return "its sweeps differ"
        for cell, values in stored["cells"]:
            theirs, ours = Mission.model_validate(values), plan.missions[tuple(cell)]
            if change := next(changed_settings(_plain(theirs), _plain(ours)), None):
                return f"its {change[0]} differs"
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise Refusal(f"{path}: it is damaged, or needs a newer Volary") from error
    return None


def _plain(mission: Mission) -> dict[str, Any]:
    return mission.model_dump(mode="json")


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
