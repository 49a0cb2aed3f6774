"""Commands of the papers' methods."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flight.errors import Refusal
from missions.cli.options import AsJson, Changes, MissionName, Seed
from missions.results import outputs

PAPERS = ("pearl", "rrtqx", "masac", "cooperative")
ONBOARD_PIECES = 31  # of 132 bytes, in the 4 KiB that a Crazyflie's firmware has for them


def train(
    subject: Annotated[str, Argument(help="A PEARL mission, masac or rationality.")],
    out: Annotated[Path | None, Option(help="The policy file to write.")] = None,
    vehicle: Annotated[str | None, Option(help="Train for this one alone.")] = None,
    seed: Seed = 0,
    changes: Changes = None,
) -> None:
    """Learn a policy or a classifier, and save it."""
    method = subject.lower() if subject.lower() in ("masac", "rationality") else "pearl"
    if vehicle and method == "masac":
        raise Refusal("--vehicle is for PEARL missions; one MASAC policy serves every vehicle")
    whose = (subject, vehicle) if method == "pearl" else ()
    import_module(f"missions.studies.training.{method}").run(changes or [], seed, out, *whose)


def reproduce(
    paper: Annotated[str, Argument(help=", ".join(PAPERS) + ".")],
    quick: Annotated[bool, Option("--quick", help="Few trials, for a first look.")] = False,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(help="The folder for tables and plots.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a paper's own experiments, and print our figures beside its."""
    from missions.studies.reproduce import Reproduction

    if paper.lower() not in PAPERS:
        raise Refusal(f"{paper}: no such paper; use {', '.join(PAPERS)}")
    with Reproduction(paper.lower(), quick, seed, out, as_json) as run:
        import_module(f"missions.studies.reproduce.{paper.lower()}").reproduce(run)


def trajectory(
    mission: MissionName,
    vehicle: Annotated[str | None, Option(help="Whose, if there are several.")] = None,
    out: Annotated[Path | None, Option(help="The CSV file to write.")] = None,
    changes: Changes = None,
) -> None:
    """Write a mission's planned trajectory as a Crazyswarm polynomial CSV."""
    from missions.files.loading import load_mission, vehicle_index
    from missions.tasks.planned import PlannedTask
    from missions.tasks.polynomial_csv import csv_text

    loaded = load_mission(mission, changes or [])
    if not isinstance(task := loaded.task, PlannedTask):
        cause = f"the {task.kind} task plans no polynomials; use hybrid or trajectory"
        raise Refusal(f"{mission}: {cause}")
    index = vehicle_index(loaded, vehicle, mission)
    trajectory = task.plan(loaded.task_context())[index]
    text = csv_text(trajectory, task.yaw(loaded.names[index]))
    if out:
        outputs.write_text(out, text)
    else:
        print(text, end="")
    pieces, (x, y, z) = len(trajectory.durations), trajectory(0.0)
    size = f"{pieces} pieces, {trajectory.duration:.2f} s"
    remarks = [f"{loaded.names[index]}: {size}, from {x:.3f}, {y:.3f}, {z:.3f}"]
    if pieces > ONBOARD_PIECES:
        remarks.append(f"warning: a Crazyflie holds {ONBOARD_PIECES} pieces by default")
    print("\n".join(remarks), file=sys.stderr)
