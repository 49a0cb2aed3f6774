"""How closely a Crazyflie follows a file: python -m benchmarks.trajectories FIGURE8.CSV"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from benchmarks.common import TYPICAL, mission_with, print_table
from flight.records import Array, Tick
from missions.flying.runner import Flight
from missions.flying.scoring import Summary

SEEDS = 20
CONDITIONS: dict[str, dict[str, Any]] = {
    "default lag and noise": {},
    "wind N(1, 0.5)": {"disturbance": {"mean": 1, "std": 0.5}},
    "lag and drag 30% over, thrust 10% under": {
        "mismatch": {"lag": 1.3, "drag": 1.3, "thrust": 0.9}
    },
}


def tracking_error(file: Path, seed: int = 0, **sections: Any) -> tuple[Summary, float, float]:
    """The RMS and the worst of the true distance from the file, read here with NumPy alone."""
    task = {"kind": "trajectory", "file": str(file), "settle": 0}
    flight, trace = Flight(mission_with("trajectory", task=task, **sections), seed), []

    class Recorder:
        def observe(self, tick: Tick) -> None:
            trace.append((tick.t, *flight.simulator.truth()["position"][0]))

    summary = flight.run(observers=[Recorder()])
    began = next(each["t"] for each in summary["events"] if each["kind"] == "trajectory_began")
    flown, errors = np.array(trace) - (began, 0.0, 0.0, 1.0), list[Array]()
    for piece in np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(25)):
        during = flown[(flown[:, 0] >= 0.0) & (flown[:, 0] < piece[0])]
        wanted = polyval(during[:, 0], piece[1:].reshape(3, 8).T).T
        errors.append(np.linalg.norm(during[:, 1:] - wanted, axis=1))
        flown[:, 0] -= piece[0]
    distances = np.concatenate(errors)
    return summary, float(np.sqrt(np.mean(distances**2))), float(distances.max())


def tracking(file: Path) -> None:
    rows = []
    for name, sim in CONDITIONS.items():
        flights = [tracking_error(file, seed, sim=TYPICAL | sim) for seed in range(SEEDS)]
        summaries, rms, worst = zip(*flights, strict=True)
        figures = (f"{100 * each:.1f}" for each in (np.mean(rms), max(rms), max(worst)))
        rows.append([name, sum(each["success"] for each in summaries), *figures])
    heading = [f"Succeeded, of {SEEDS}", "Mean RMS (cm)", "Worst RMS (cm)", "Worst moment (cm)"]
    print_table(["Conditions", *heading], rows)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for argument in sys.argv[1:]:
        tracking(Path(argument))
