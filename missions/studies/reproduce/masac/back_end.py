"""Table IV and Figure 8: four ways to make a trajectory of the same waypoints and times."""

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline, make_interp_spline

from flight.records import Array
from missions.studies.reproduce import Reproduction
from missions.studies.reproduce.masac.front_end import CROSSING_LIMIT, TESTING, perturbed
from planning import minimum_snap
from planning.hybrid import world
from planning.hybrid.evaluation import evaluate
from planning.hybrid.policy import Policy
from planning.hybrid.smoothing import CORRIDOR, TIGHTENINGS, waypoints_of

INTERVAL = 0.05  # s between samples, Table III
QUOTED = {
    "Waypoints": (1.053e-2, -28.955, 5.489, 2.081),
    "Cubic spline": (1.886e-5, -51.558, 14.298, 2.945),
    "Classical minimum snap": (1.501e-5, -109.914, 0.278, 2.945),
    "With safety zones": (1.201e-6, -107.171, 0.018, 2.824),
}


def measures(points: Array) -> tuple[float, float, float, float]:
    """Comfort and smoothness (equations 22 and 23), energy and length, from even samples."""
    steps, bends = np.diff(points, axis=0), np.diff(points, 2, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    ways = steps / lengths.clip(1e-12)[:, None]
    energy = (np.diff(bends / INTERVAL**2, axis=0) ** 2).sum()
    return (bends**2).sum(), -(ways[1:] * ways[:-1]).sum(), energy, lengths.sum()


def sampled(path: Array, goal: Array) -> list[Array]:
    """One robot's path by each method, in the order of QUOTED."""
    flat, steps = waypoints_of(path, goal, world.ARRIVED, TIGHTENINGS[0][0])
    points, times = np.pad(flat, ((0, 0), (0, 1))), world.STEP * steps
    t = np.arange(round(times[-1] / INTERVAL) + 1) * INTERVAL
    return [
        make_interp_spline(times, points, k=1)(t),
        CubicSpline(times, points, bc_type="clamped")(t),
        minimum_snap(points, times)(t),
        minimum_snap(points, times, corridor=CORRIDOR)(t),
    ]


def table_iv(run: Reproduction, policy: Policy) -> None:
    count = 5 if run.quick else 100
    robots = perturbed(np.random.default_rng([run.seed, TESTING]), count, 3)
    paths = evaluate(policy.step, robots, CROSSING_LIMIT).paths.reshape(-1, 3 * count, 2)
    curves = list(map(sampled, paths.swapaxes(0, 1), robots.goal.reshape(-1, 2)))
    figures = np.array([[measures(points) for points in methods] for methods in curves])
    lowest = np.count_nonzero(figures[:, :, 2].argmin(axis=1) == len(QUOTED) - 1)
    run.table(
        f"Table IV: the 3-robot crossing, mean of {len(curves)} trajectories",
        ("Method", "Comfort", "Smoothness", "Energy", "Length (m)"),
        [
            *((name, *row) for name, row in zip(QUOTED, figures.mean(axis=0), strict=True)),
            *((f"{name}, quoted", *row) for name, row in QUOTED.items()),
        ],
        f"Lower is better. Safety zones give the least energy in {lowest} of {len(curves)}. "
        "The sums depend on timing, which the paper leaves out, so compare their order only.",
    )
    run.plot("smoothing", _profiles(curves[0]))


def _profiles(methods: list[Array]) -> Figure:
    figure = Figure(figsize=(12, 4), layout="constrained")
    path, speed, acceleration = figure.subplots(1, 3)
    for name, points in zip(QUOTED, methods, strict=True):
        path.plot(*points[:, :2].T, label=name, linewidth=1)
        for order, plot in ((1, speed), (2, acceleration)):
            sizes = np.linalg.norm(np.diff(points, order, axis=0), axis=1) / INTERVAL**order
            plot.plot(INTERVAL * (np.arange(len(sizes)) + order / 2), sizes, linewidth=1)
    path.set(title="Path (m)", aspect="equal", adjustable="datalim")
    path.legend()
    speed.set(title="Speed (m/s)", xlabel="s")
    acceleration.set(title="Acceleration (m/s²)", xlabel="s")
    return figure
