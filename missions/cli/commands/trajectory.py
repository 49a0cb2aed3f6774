"""volary trajectory"""

import sys
from collections.abc import Sequence
from pathlib import Path

from flight.errors import Refusal
from missions.files.loading import load_mission, vehicle_index
from missions.results import outputs
from missions.tasks.planned import PlannedTask
from missions.tasks.polynomial_csv import csv_text

ONBOARD_PIECES = 31  # of 132 bytes, in the 4 KiB that a Crazyflie's firmware has for them


def write_trajectory(
    name: str, changes: Sequence[str], vehicle: str | None, out: Path | None
) -> None:
    """Without `out`, the file goes to standard output. Remarks go to standard error."""
    mission = load_mission(name, changes)
    task = mission.task
    if not isinstance(task, PlannedTask):
        raise Refusal(
            f"{name}: the {task.kind} task plans no polynomials; use hybrid or trajectory"
        )
    index, context = vehicle_index(mission, vehicle, name), mission.task_context()
    trajectory = task.plan(context)[index]
    if out:
        outputs.write_text(out, csv_text(trajectory, task.yaw(mission.names[index])))
    else:
        print(csv_text(trajectory, task.yaw(mission.names[index])), end="")
    pieces, (x, y, z) = len(trajectory.durations), trajectory(0.0)
    size = f"{pieces} pieces, {trajectory.duration:.2f} s"
    remarks = [f"{mission.names[index]}: {size}, from {x:.3f}, {y:.3f}, {z:.3f}"]
    if pieces > ONBOARD_PIECES:
        remarks.append(f"warning: a Crazyflie holds {ONBOARD_PIECES} pieces by default")
    print("\n".join(remarks), file=sys.stderr)
