"""The battery rule and the cross-check of senses, on real flights.

python -m benchmarks.nanobench FOLDER, with NanoBench's CSV files (Ullah and Baca, 2026) in it.
"""

import csv
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import mission_with, on_all_cores, print_table
from flight.records import GRAVITY, Fault, Lifecycle, Mode, Phase, Tick
from flight.safety.detection import Detector

EVERY = 2  # rows in a tick


def _columns(path: Path) -> Any:
    with path.open() as stream:
        rows = list(csv.DictReader(stream))
    return lambda *names: np.array([[float(row[name] or "nan") for name in names] for row in rows])


def judge(path: Path, turn: float = 0.0) -> dict[str, Any]:
    """When each fault first lasts for a tick, in s after the motors start.

    The stack is told of a hover whenever the motors run. `turn` spoils the onboard heading.
    """
    read, mission = _columns(path), mission_with("goto")
    sensing = mission.sensing().model_copy(
        update={"accelerometer_noise": 0.3, "position_noise": 0.001, "link_delays": (0.01,)}
    )
    plan = mission.plan(sensing)
    estimator, detector = (
        mission.estimator(sensing, plan),
        Detector(plan.fleet, plan.room, plan.safety, False),
    )
    times, volts = read("t")[:, 0], read("pwr_pm_vbat")[:, 0]
    running = read(*(f"motor_motor_m{n}" for n in "1234")).mean(axis=1) > 20_000
    positions, tracked = read("px", "py", "pz"), read("qx", "qy", "qz", "qw")
    forces = GRAVITY * read("imu_acc_x", "imu_acc_y", "imu_acc_z")
    onboard = Rotation.from_euler("z", turn) * Rotation.from_quat(
        read(*(f"att_stateEstimate_q{a}" for a in "xyzw"))
    )
    tick, found, flat_for = Tick.blank(0.0, 1, 1), {}, 0.0
    began, attitudes = times[running.argmax()], onboard.as_quat()
    for row in range(0, len(times), EVERY):
        now, dt = times[row] - times[0] + 0.01, 0.01 * EVERY
        tick.poses[0] = (now, positions[row], tracked[row], True)
        force = forces[max(row - EVERY + 1, 0) : row + 1].mean(axis=0)
        tick.telemetry[0] = (now, force, attitudes[row], volts[row], True, True, True, False)
        tick.estimates = estimator.update(now, tick.poses, tick.telemetry)
        tick.setpoints["mode"] = Mode.ACCELERATION if running[row] else Mode.OFF
        estimator.commanded(now, tick.setpoints)
        rising = times[row] - began < 4
        tick.status[["steered", "lifecycle", "phase"]] = (
            running[row],
            Lifecycle.FLYING,
            Phase.TAKEOFF if rising else Phase.TASK,
        )
        faults = int(detector.detect(tick, dt, np.zeros(1, np.int64), 0)[0]) * bool(running[row])
        flat_for = (flat_for + dt) * (faults >> Fault.LOW_BATTERY & 1)
        lasting = {Fault.LOW_BATTERY: flat_for >= 1.0}
        for fault in (Fault.LOW_BATTERY, Fault.WRONG_HEADING, Fault.UNSEEN_CLIMB):
            if lasting.get(fault, faults >> fault & 1):
                found.setdefault(fault.name.lower(), times[row] - began)
    rested = float(np.nanmedian(volts[: max(running.argmax(), 1)]))
    return found | {"name": path.stem, "rested": rested, "from_rest": running.argmax() > 10}


def _turned(path: Path) -> dict[str, Any]:
    return judge(path, math.pi / 2)


def main() -> None:
    paths = sorted(Path(sys.argv[1]).glob("*.csv"))
    flights = [each for each in on_all_cores(judge, paths) if each["from_rest"]]
    full = [each for each in flights if each["rested"] >= 4.0]
    early = [each for each in full if each.get("low_battery", math.inf) < 20]
    turned = sum(
        "wrong_heading" in each for each in on_all_cores(_turned, paths) if each["from_rest"]
    )
    counts = (
        sum(key in each for each in flights)
        for key in ("low_battery", "unseen_climb", "wrong_heading")
    )
    heading = [
        "Flights",
        "From 4.0 V",
        "Of those, landed within 20 s",
        "Ever landed",
        "unseen_climb",
        "wrong_heading",
    ]
    print_table(
        [*heading, "The same, turned by 90 deg"],
        [[len(flights), len(full), len(early), *counts, turned]],
    )
    for each in flights:
        if len(each) > 3:
            print(each)


if __name__ == "__main__":
    main()
