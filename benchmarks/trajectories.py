"""Minimum snap's speed beside minsnap-trajectories, and how closely a Crazyflie follows a file.

python -m benchmarks.trajectories [FIGURE8.CSV]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from benchmarks.common import mission_with, print_machine, print_table
from flight.records import Array, Tick
from missions.runner import Flight
from missions.scoring import Summary
from planning import minimum_snap

COURSES = 5
PEER_UP_TO = 100  # waypoints; its time grows with their cube
SEEDS = 20
CONDITIONS: dict[str, dict[str, Any]] = {
    "default lag and noise": {},
    "wind N(1, 0.5)": {"disturbance": {"mean": 1, "std": 0.5}},
    "lag and drag 30% over, thrust 10% under": {
        "mismatch": {"lag": 1.3, "drag": 1.3, "thrust": 0.9}
    },
}


def _ms(work: Callable[[], Any]) -> float:
    began, runs = time.process_time(), 0
    while (spent := time.process_time() - began) < 0.1 or not runs:
        work()
        runs += 1
    return 1e3 * spent / runs


def _measure(count: int, seed: int) -> list[float]:
    points = np.random.default_rng(seed).normal(size=(count, 3)).cumsum(axis=0)
    times = 1.5 * np.arange(count)
    ours = partial(minimum_snap, points, times)
    speed = 0.85 * ours().peaks(1).max()
    figures = [
        _ms(ours),
        _ms(partial(ours, corridor=0.2)),
        _ms(partial(ours, corridor=0.2, max_speed=speed)),
        _ms(partial(minimum_snap, points, max_speed=1.0, max_acceleration=2.0)),
    ]
    if count > PEER_UP_TO or not find_spec("minsnap_trajectories"):
        return figures
    import minsnap_trajectories as peer

    rest = dict.fromkeys(("velocity", "acceleration", "jerk"), np.zeros(3))
    waypoints = [
        peer.Waypoint(t, point, **(rest if t in times[[0, -1]] else {}))
        for t, point in zip(times, points, strict=True)
    ]
    theirs = partial(peer.generate_trajectory, waypoints, degree=7, num_continuous_orders=4)
    between = times[:-1] + 0.7
    difference = peer.compute_trajectory_derivatives(theirs(), between, 1)[0] - ours()(between)
    return [*figures, _ms(theirs), np.abs(difference).max()]


def speed() -> None:
    if not find_spec("minsnap_trajectories"):
        print("To compare: pip install --no-deps minsnap-trajectories\n")
    _measure(5, 0)  # imports
    rows = []
    for count in (20, 100, 300, 1000):
        figures = np.median([_measure(count, seed) for seed in range(COURSES)], axis=0)
        rows.append([count, *(f"{each:.3g}" for each in figures), *"-" * (6 - len(figures))])
    ours = ["Given times (ms)", "With a corridor", "And a speed limit", "Allocated times"]
    print_table(["Waypoints", *ours, "minsnap-trajectories", "Difference (m)"], rows)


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
        flights = [tracking_error(file, seed, sim=sim) for seed in range(SEEDS)]
        summaries, rms, worst = zip(*flights, strict=True)
        figures = (f"{100 * each:.1f}" for each in (np.mean(rms), max(rms), max(worst)))
        rows.append([name, sum(each["success"] for each in summaries), *figures])
    heading = [f"Succeeded, of {SEEDS}", "Mean RMS (cm)", "Worst RMS (cm)", "Worst moment (cm)"]
    print_table(["Conditions", *heading], rows)


if __name__ == "__main__":
    print_machine()
    speed()
    for argument in sys.argv[1:]:
        tracking(Path(argument))
