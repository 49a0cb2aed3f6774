"""volary identify"""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from flight.errors import Refusal
from missions.cli.options import AsJson, Changes, Columns, Lab, Seed, Yes
from missions.results import outputs

AIRFRAME = Path("airframe.yaml")
RECORDINGS = (".csv", ".tsv", ".txt", ".mcap")


def identify(
    source: Annotated[
        str, Argument(help="A flight log or a CSV file, or else a mission to fly first.")
    ] = "identify",
    out: Annotated[Path | None, Option(help="The airframe file to write.")] = None,
    vehicle: Annotated[str | None, Option(help="Which one, if several fly.")] = None,
    base: Annotated[str | None, Option(help="The airframe that gives what is not fitted.")] = None,
    check: Annotated[Path | None, Option(help="Another flight to predict.")] = None,
    columns: Columns = None,
    changes: Changes = None,
    seed: Seed = 0,
    lab: Lab = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Fit delay, lag, thrust gain, drag and cable length, and write an airframe.

    Exit status: 0 written, 1 the flight failed or no value was sure enough, 2 refused.
    """
    from flight.log.reader import is_mcap
    from missions.cli.commands.fly import fly
    from missions.common.console import print_facts, progress
    from missions.files.loading import vehicle_index
    from missions.flying.launch import Options
    from missions.flying.script.files import mission_of
    from missions.results.flight_log import locate_log, warn_if_cut
    from missions.results.identify.airframe import identify as fit_airframe
    from missions.results.identify.airframe import load_airframe
    from missions.results.identify.sources import Source, read_source

    def read(path: Path) -> Source:
        with progress("Reading the flight") as advance:
            flight = read_source(path, vehicle, columns, advance)
        warn_if_cut(flight.path, flight.complete)
        return flight

    outputs.refuse_existing(out)
    airframe = load_airframe(base, "--base") if base else None
    other = read(check) if check else None
    path, log = Path(source), locate_log(Path(source))
    if columns or path.suffix.lower() in RECORDINGS or (log.is_file() and is_mcap(log)):
        if changes or lab:
            raise Refusal(f"{source}: it has been flown, so --set and --lab have no use")
    else:
        vehicle_index(mission_of(source, changes or []), vehicle, source)
        path = outputs.free_name(outputs.run_folder_name(source))
        with redirect_stdout(sys.stderr):  # standard output is for the fit
            if status := fly(source, Options(changes or [], seed, path, False, lab, yes), False):
                print(f"Nothing was fitted. To try what was flown: volary identify {path}")
                raise Exit(status)
    flight = read(path)
    airframe = airframe or flight.airframe or load_airframe("crazyflie", "--base")
    found = fit_airframe(flight, airframe, other)
    out = out or outputs.free_name(AIRFRAME)
    if found.taken:
        outputs.write_text(out, found.as_yaml())
    facts = found.facts | {"airframe": str(out) if found.taken else None}
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        print_facts(_fit_facts(facts))
    raise Exit(0 if found.taken else 1)


def _fit_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    facts = [
        ("Source", f"{result['source']}, {result['seconds']:.1f} s of free flight"),
        ("Fit", _explained(result["quality"])),
    ]
    if check := result["check"]:
        facts.append(("Prediction", f"of {check['source']}: {_explained(check['quality'])}"))
    for key, found in result["values"].items():
        fitted, error = found["fitted"], found["error"]
        if isinstance(fitted, dict):
            text = ", ".join(
                f"{part.replace('_', ' ')} {round(1e3 * value)} +- {1e3 * error[part]:.0f} ms"
                for part, value in fitted.items()
            )
        else:
            text = f"{fitted:.3f} +- {error:.3f}" + (" 1/s" if key == "drag" else "")
        if found["note"]:
            text += f"; {'' if found['taken'] else 'not taken: '}{found['note']}"
        facts.append((key.replace("_", " ").capitalize(), text))
    if load := result["load"]:
        ratio = f"{load['mass_ratio']:.3f} +- {load['mass_ratio_error']:.3f}"
        cable = f"{load['cable']:.3f} +- {load['cable_scatter']:.3f} m"
        text = f"cable {cable}, mass {ratio} of the vehicle's, by the {load['mass_ratio_from']}"
        if load["mass_ratio_from"] == "commands":
            text += " alone, so too low if it is tied under the centre"
        facts.append(("Load", text))
    if height := result["marker_height"]:
        where = f"{height['value']:.3f} +- {height['error']:.3f} m above the centre"
        facts.append(
            ("Tracked point", f"{where}; take that off the body's `offset` in the lab file")
        )
    advice = "none written, since no value is sure; `volary identify` flies a mission made for this"
    return [*facts, ("Airframe", result["airframe"] or advice)]


def _explained(quality: dict[str, dict[str, float]]) -> str:
    parts = (
        f"{found['explained']:.1%} of {axis} acceleration ({found['rms']:.2f} m/s^2 RMS left)"
        for axis, found in quality.items()
    )
    return "explains " + " and ".join(parts)
