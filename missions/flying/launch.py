"""What comes before and after a flight, be it a file's or a script's."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from flight.errors import Refusal
from flight.protocols import Observer
from missions.common.console import progress, warn
from missions.files.checks import warnings_of
from missions.files.mission import Mission
from missions.flying.backends import Backend, real
from missions.flying.compilation import compile_for
from missions.flying.runner import UNTESTED, Flight
from missions.flying.scoring import Summary
from missions.results import outputs
from missions.results.report import write_report


@dataclass(frozen=True)
class Options:
    changes: Sequence[str] = ()
    seed: int | None = None  # 0 if unset
    out: Path | None = None
    real_time: bool = False
    lab: Path | None = None
    confirmed: bool = False
    view: bool = False

    @property
    def on_wall_clock(self) -> bool:
        return self.real_time or self.view or self.lab is not None

    def check(self) -> None:
        """What can be refused before anything connects or compiles."""
        if self.out:
            outputs.check_run_folder(self.out)
        if self.view:
            from missions.results.view import require_viser

            require_viser()


@contextmanager
def prepared(
    name: str,
    mission: Mission,
    options: Options,
    scripted: bool = False,
    backend: Backend | None = None,
) -> Iterator[tuple[Flight, list[Observer]]]:
    """Compile, check the lab, train and serve the view. Nothing is armed yet."""
    if options.lab and backend is None:
        from missions.lab.settings import load_lab

        load_lab(options.lab, mission)  # so that a slip in it keeps nobody waiting
    for warning in warnings_of(mission):
        warn(f"{name}: {warning}")
    compile_for(mission, lab=options.lab is not None)
    with ExitStack() as stack:
        if options.lab and backend is None:
            from missions.lab.preflight import checked_lab

            session = stack.enter_context(checked_lab(options.lab, mission, sys.stderr))
            backend = real(mission, session)
        with progress("Preparing"):
            try:
                seed, real_time = options.seed or 0, options.on_wall_clock
                flight = Flight(
                    mission, seed, real_time, backend=backend, script=name if scripted else ""
                )
            except Refusal as refusal:
                raise Refusal(f"{name}: {refusal}") from None
            flight.rehearse()
        if not flight.plan.tests_launch:
            warn(UNTESTED)
        observers: list[Observer] = []
        if options.view:
            from missions.results.view import live_view

            observers.append(stack.enter_context(live_view(mission, flight.operator)))
        yield flight, observers


def ask_to_arm(mission: Mission, options: Options) -> None:
    if options.lab and not options.confirmed:
        from missions.lab.preflight import confirm

        confirm([*mission.names, *(rover.name for rover in mission.rovers)])


def run_folder(name: str, out: Path | None) -> Path:
    return out or outputs.new_run_folder(name)


def save_results(folder: Path, summary: Summary) -> None:
    """The flight has happened, so a full disk is a warning and no refusal."""
    try:
        outputs.write_text(folder / outputs.SUMMARY, json.dumps(summary, indent=2) + "\n")
        write_report(folder / outputs.LOG, folder / outputs.REPORT)
    except Refusal as trouble:
        warn(str(trouble))


def why_unarmed(summary: Summary) -> str:
    said = [event["detail"] for event in summary["events"] if event["kind"] == "driver"]
    return f"{summary['reason']}" + (f" (last heard: {said[-1]})" if said else "")
