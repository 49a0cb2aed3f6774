"""The steps before a flight in a lab: connect, print the check, and ask the operator."""

import json
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TextIO

from drivers.findings import Finding, Status
from drivers.px4.byte_rate import check_uplink
from flight.errors import Refusal
from flight.records import Mask
from missions.common.console import progress
from missions.files.mission import Mission
from missions.lab.check import check_devices, check_on_paper
from missions.lab.markers import check_markers, follow_markers, with_marker_starts
from missions.lab.px4_files import Px4Changes
from missions.lab.session import LabSession
from missions.lab.settings import LabFile, load_lab
from missions.results.wording import aligned


def _print_findings(findings: Sequence[Finding], out: TextIO) -> None:
    rows = []
    for each in findings:
        status = each.status.upper() if each.status == "fail" else each.status
        rows.append((f"{status:<4}", each.subject, each.item, each.detail))
        if each.advice:
            rows.append(("", "", "", f"-> {each.advice}"))
    print(*aligned(rows), sep="\n", file=out, flush=True)


def _check_masses(lab: LabFile, mission: Mission) -> Iterator[Finding]:
    for own, flown in zip(lab.vehicles, mission.vehicles, strict=True):
        if own.mass and (off := abs(math.log(own.mass / flown.model.mass))) > math.log(1.2):
            status: Status = "fail" if off > math.log(1.5) else "warn"
            detail = f"it weighs {own.mass:g} kg, and the mission's airframe {flown.model.mass:g}"
            advice = "give it a `model` of that mass, or mend `mass` in the lab file"
            yield Finding(own.name, "mass", status, detail, advice)


@contextmanager
def checked_lab(
    path: Path,
    mission: Mission | None,
    out: TextIO,
    as_json: bool = False,
    flown: Mask | None = None,
    px4_changes: Px4Changes | None = None,
) -> Iterator[LabSession]:
    """Connect, print the check, and refuse if any of it fails."""
    lab = with_marker_starts(load_lab(path, mission, flown), mission)
    px4_changes = px4_changes or Px4Changes()
    px4_changes.expect(lab)

    def conclude(findings: list[Finding]) -> None:
        px4_changes.take(findings)
        failed = [finding for finding in findings if finding.status == "fail"]
        if as_json:
            report = {"success": not failed, "findings": list(map(asdict, findings))}
            print(json.dumps(report, indent=2), file=out)
        else:
            _print_findings(findings, out)
        if failed:
            # A tracker with the wrong frame is the cause of most else that fails.
            first = min(failed, key=lambda each: not re.search("`(scale|axes)", each.advice))
            more = f" (and {len(failed) - 1} more)" if failed[1:] else ""
            raise Refusal(f"{path}: {first.subject}: {first.detail}; {first.advice}{more}")

    findings = [*check_on_paper(lab, mission, flown), *check_markers(lab)]
    findings += _check_masses(lab, mission) if mission else []
    rate = mission.rate if mission else Mission.model_fields["rate"].default
    for vehicle in lab.contacted(flown):
        findings += check_uplink(vehicle, rate, lab.tracked)
    if any(finding.status == "fail" for finding in findings):
        conclude(findings)
    with LabSession(lab, mission, flown) as session:
        follow_markers(session)
        with progress("Checking the lab"):
            findings += check_devices(session, mission)
        conclude(findings)
        yield session


def confirm(names: Sequence[str]) -> None:
    question = f"Is everyone clear? Type yes to arm {', '.join(names)}: "
    print(question, end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if answer.strip().lower() not in ("y", "yes"):
        print(file=sys.stderr, end="" if answer else "\n")
        raise Refusal("not confirmed, so nothing was armed; --yes skips the question")
