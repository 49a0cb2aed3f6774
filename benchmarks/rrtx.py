"""RRT^X: repair against rebuilding, and path length against OMPL's Informed RRT*."""

import math
import time

import numpy as np

from benchmarks.common import print_machine, print_table
from flight.geometry import Obstacle, nearest_obstacle, shapes_of
from flight.records import Array, Rows
from flight.sweeps import NEVER, free_run
from missions.reproduce.rrtqx_scenes import random_obstacle
from planning.rrtqx.paths import best_path, length_of, obstruction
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
    tree = RRTX(GOAL, NODES, len(shapes), len(shapes))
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


def ours(shapes: Rows, seconds: float, seed: int) -> tuple[float, float]:
    """The length of the best path and the time taken. It stops early rather than run over."""
    began, sampler = time.process_time(), Sampler(BOUNDS, np.random.default_rng(seed))
    tree, best, longest = RRTX(GOAL, 10 * NODES, len(shapes), len(shapes)), math.inf, 0.0
    tree.update(shapes)
    while (now := time.process_time()) + longest < began + seconds and tree.spare:
        tree.extend(sampler.informed(shapes, 100 + len(tree.nodes) // 4, START, GOAL, best))
        tree.repair()
        if (path := best_path(tree, START, 0.0, 0.05)) is not None:
            assert obstruction(shapes, path, 1e-5)[1] < 0
            best = min(best, length_of(path))
        longest = 1.5 * (time.process_time() - now)
    return best, time.process_time() - began


def informed_rrt_star(shapes: Rows, seconds: float, reach: float) -> tuple[float, float, float]:
    """Its length, that after OMPL's own shortening, and the share of time in our checks."""
    from ompl import base, geometric

    space, limits, checking = base.RealVectorStateSpace(3), base.RealVectorBounds(3), [0.0]
    for axis in range(3):
        limits.setLow(axis, BOUNDS[0, axis])
        limits.setHigh(axis, BOUNDS[1, axis])
    space.setBounds(limits)
    setup = geometric.SimpleSetup(space)
    information = setup.getSpaceInformation()

    def is_free(a: object, b: object) -> bool:
        began = time.process_time()
        free = free_run(shapes, (a[0], a[1], a[2]), (b[0], b[1], b[2]), 0.0, NEVER)[1] < 0
        checking[0] += time.process_time() - began
        return free

    class Exact(base.MotionValidator):
        def checkMotion(self, a: object, b: object) -> bool:
            return is_free(a, b)

    validator, ends = Exact(information), [space.allocState(), space.allocState()]
    setup.setStateValidityChecker(lambda state: is_free(state, state))
    information.setMotionValidator(validator)
    for state, point in zip(ends, (START, GOAL), strict=True):
        state[0], state[1], state[2] = point
    setup.setStartAndGoalStates(*ends)
    setup.setOptimizationObjective(base.PathLengthOptimizationObjective(information))
    planner = geometric.InformedRRTstar(information)
    planner.setRange(reach)
    setup.setPlanner(planner)
    setup.setup()
    began = time.process_time()
    setup.solve(base.PlannerTerminationCondition(lambda: time.process_time() - began > seconds))
    share = checking[0] / (time.process_time() - began)
    if not setup.haveExactSolutionPath():
        return math.inf, math.inf, share
    length = setup.getSolutionPath().length()
    setup.simplifySolution()
    return length, min(length, setup.getSolutionPath().length()), share


def against_ompl() -> None:
    try:
        from ompl import util
    except ImportError:
        print("OMPL is not installed, so Informed RRT* is left out.")
        return
    util.setLogLevel(util.LogLevel.LOG_ERROR)
    scenes, rows = [clutter(np.random.default_rng(seed), OBSTACLES) for seed in SCENES], []
    ours(scenes[0], 0.1, 0)  # compiles
    for seconds, theirs in ((0.05, 0.05), (0.05, 0.5), (0.5, 0.5)):
        mine, took = np.array([ours(shapes, seconds, 0) for shapes in scenes]).T
        tries = [
            np.array([informed_rrt_star(shapes, theirs, reach) for shapes in scenes]).T
            for reach in (1.0, 2.5, 6.0)
        ]
        plain, shortened, share = min(tries, key=lambda each: np.minimum(each[0], 99).mean())
        solved = np.isfinite(plain)
        lengths = [f"{each[solved].mean():.2f}" for each in (mine, plain, shortened)]
        wins = [int((mine <= each).sum()) for each in (plain, shortened)]
        rows.append(
            (
                f"{took.mean():.2f}, {theirs}",
                f"{np.isfinite(mine).sum()}, {solved.sum()}",
                *lengths,
                *wins,
                f"{share.mean():.0%}",
            )
        )
    heading = ["CPU s: ours, OMPL", "Solved", "Ours (m)", "OMPL (m)", "OMPL shortened (m)"]
    print_table([*heading, "Ours no longer", "than shortened", "OMPL's time in checks"], rows)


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
    against_ompl()


if __name__ == "__main__":
    main()
