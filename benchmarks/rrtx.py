"""RRT^X: repair against rebuilding."""

import time

import numpy as np

from benchmarks.common import print_machine, print_table
from flight.geometry import Obstacle, nearest_obstacle, shapes_of
from flight.records import Array, Rows
from missions.studies.dense_scenes import random_obstacle
from planning.rrtqx.rrtx import RRTX
from planning.rrtqx.sampling import Sampler

BOUNDS = np.array([[-4.0, -4.0, 0.3], [4.0, 4.0, 2.8]])
START, GOAL = np.array([-3.7, -3.7, 1.0]), np.array([3.7, 3.7, 1.5])
NODES, OBSTACLES, CLEARANCE = 2000, 40, 0.22
SCENES = range(100, 120)
CHANGES = 50  # in each scene


def clutter(rng: np.random.Generator, count: int) -> Rows:
    """Grown by a Crazyflie's clearance, and leaving the start and the goal free."""
    kept: list[Rows] = []
    while len(kept) < count:
        shape = shapes_of([Obstacle(**random_obstacle(rng, 3.7, 3.0))])
        shape["radius"] += CLEARANCE
        if all(nearest_obstacle(shape, tuple(end), 0.0)[0] > 0.3 for end in (START, GOAL)):
            kept.append(shape)
    return np.concatenate(kept, dtype=kept[0].dtype)


def build(shapes: Rows, points: Array) -> RRTX:
    tree = RRTX(GOAL, NODES, len(shapes))
    tree.update(shapes)
    tree.extend(points)
    tree.repair()
    return tree


def repair_times(seed: int) -> tuple[list[float], list[float]]:
    """One obstacle appears, moves 0.1 m or so, or vanishes; then the costs of every node settle."""
    rng = np.random.default_rng(seed)
    shapes, repairs, rebuilds = clutter(rng, OBSTACLES), [], []
    points = Sampler(BOUNDS, rng).anywhere(shapes, 2 * NODES)
    tree = build(shapes, points)
    assert not tree.spare
    points = tree.nodes["position"][1:].copy()
    for change in range(CHANGES):
        index, step = rng.integers(OBSTACLES), rng.normal(0, 0.06, 3)
        if shapes["absent"][index] or change % 3 == 0:
            shapes[index] = clutter(rng, 1)[0]
        elif change % 3 == 1:
            shapes["low"][index] += step
            shapes["high"][index] += step
        else:
            shapes["absent"][index] = True
        began = time.process_time()
        tree.update(shapes)
        tree.repair()
        repairs.append(time.process_time() - began)
        if change % 10 == 0:
            began = time.process_time()
            build(shapes, points)
            rebuilds.append(time.process_time() - began)
    return repairs, rebuilds


def main() -> None:
    print_machine()
    repair_times(0)  # compiles
    repairs, rebuilds = (
        1e3 * np.concatenate(each) for each in zip(*map(repair_times, SCENES), strict=True)
    )
    figures = (
        repairs.mean(),
        *np.percentile(repairs, (50, 99)),
        rebuilds.mean(),
        rebuilds.mean() / repairs.mean(),
    )
    heading = ["Repair, mean (ms)", "Median", "99th percentile", "Rebuild, mean (ms)", "Ratio"]
    print_table(heading, [[f"{each:.2f}" for each in figures]])


if __name__ == "__main__":
    main()
