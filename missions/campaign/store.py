"""A campaign's folder: what it flies, and a line for each flight that has ended."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import yaml

from flight.errors import Refusal
from missions.campaign.plan import Plan
from missions.outputs import replace_text, write_text

FORMAT_VERSION = 1
PLAN, RESULTS, SUMMARY = "campaign.json", "results.jsonl", "summary.json"

Result = dict[str, Any]


class Store:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self.folder, self._plan = folder, plan
        self.mission_files = {
            cell: folder / f"mission-{index}.yaml" for index, cell in enumerate(plan.missions, 1)
        }
        self.results: dict[int, Result] = {}
        self._stream: IO[bytes] | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Start the campaign, or take up the same one where it stopped."""
        try:
            self._match_plan()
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

    def _match_plan(self) -> None:
        """More seeds may be added later, so their number is no part of a campaign's identity."""
        plan, path = self._plan, self.folder / PLAN
        identity = {
            "version": FORMAT_VERSION,
            "first_seed": plan.seeds.start,
            "random_faults": plan.random_faults,
            "cells": [[list(cell), m.model_dump(mode="json")] for cell, m in plan.missions.items()],
        }
        if not path.exists():
            if self.folder.is_dir() and any(self.folder.iterdir()):
                raise Refusal(f"{self.folder}: holds other files; choose another --out")
            write_text(path, json.dumps(identity))
        elif path.read_bytes() != json.dumps(identity).encode():
            raise Refusal(f"{self.folder}: holds a different campaign; choose another --out")

    def _read_results(self, stream: IO[bytes]) -> None:
        stream.seek(0)
        whole = 0
        for number, line in enumerate(stream, 1):
            if not line.endswith(b"\n"):
                break  # cut short by a kill, so that flight is flown again
            whole += len(line)
            try:
                if line.strip() and (result := json.loads(line))["case"] < self._plan.size:
                    self.results[result["case"]] = result
            except (ValueError, KeyError, TypeError) as error:
                cause = "damaged; delete this line to fly its case again"
                raise Refusal(f"{self.folder / RESULTS}:{number}: {cause}") from error
        stream.truncate(whole)


def _lock(stream: IO[bytes], folder: Path) -> None:
    if os.name == "posix":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise Refusal(f"{folder}: another campaign is running there") from error
