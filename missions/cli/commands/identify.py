"""volary identify"""

import json
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from flight.errors import Refusal
from flight.log.reader import is_mcap
from missions.cli.wording.fits import identify_facts
from missions.common.console import print_facts, progress
from missions.files.loading import vehicle_index
from missions.flying.script.files import mission_of
from missions.results import outputs
from missions.results.flight_log import locate_log, warn_if_cut
from missions.results.identify.airframe import identify as fit_airframe
from missions.results.identify.airframe import load_airframe
from missions.results.identify.sources import Source, read_source

AIRFRAME = Path("airframe.yaml")
RECORDINGS = (".csv", ".tsv", ".txt", ".mcap")


@dataclass(frozen=True)
class FlightOptions:
    """For a source that is still to be flown."""

    changes: Sequence[str]
    seed: int
    lab: Path | None
    confirmed: bool


def identify(
    name: str,
    options: FlightOptions,
    vehicle: str | None,
    base: str | None,
    columns: Path | None,
    check: Path | None,
    out: Path | None,
    as_json: bool,
) -> int:
    outputs.refuse_existing(out)
    airframe = load_airframe(base, "--base") if base else None
    other = _read(check, vehicle, columns) if check else None
    path = Path(name)
    if columns or _was_flown(path):
        if options.changes or options.lab:
            raise Refusal(f"{name}: it has been flown, so --set and --lab have no use")
    else:
        vehicle_index(mission_of(name, options.changes), vehicle, name)
        path, status = _fly(name, options)
        if status:
            print(
                f"Nothing was fitted. To try what was flown: volary identify {path}",
                file=sys.stderr,
            )
            return status
    source = _read(path, vehicle, columns)
    airframe = airframe or source.airframe or load_airframe("crazyflie", "--base")
    found = fit_airframe(source, airframe, other)
    out = out or outputs.free_name(AIRFRAME)
    if found.taken:
        outputs.write_text(out, found.as_yaml())
    facts = found.facts | {"airframe": str(out) if found.taken else None}
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        print_facts(identify_facts(facts))
    return 0 if found.taken else 1


def _was_flown(path: Path) -> bool:
    log = locate_log(path)
    return path.suffix.lower() in RECORDINGS or (log.is_file() and is_mcap(log))


def _read(path: Path, vehicle: str | None, columns: Path | None) -> Source:
    with progress("Reading the flight") as advance:
        source = read_source(path, vehicle, columns, advance)
    warn_if_cut(source.path, source.complete)
    return source


def _fly(name: str, options: FlightOptions) -> tuple[Path, int]:
    from missions.cli.commands.fly import fly

    folder = outputs.free_name(outputs.run_folder_name(name))
    with redirect_stdout(sys.stderr):  # standard output is for the fit
        status = fly(
            name=name,
            changes=options.changes,
            seed=options.seed,
            out=folder,
            real_time=False,
            as_json=False,
            lab=options.lab,
            confirmed=options.confirmed,
        )
    return folder, status
