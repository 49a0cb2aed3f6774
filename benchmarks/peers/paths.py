"""RRT^X beside OMPL's Informed RRT*: the length of the path that each finds in the same time."""

import math
import sys
import time

import numpy as np

from benchmarks.common import print_table
from benchmarks.peers.process import find
from benchmarks.rrtx import BOUNDS, GOAL, NODES, OBSTACLES, SCENES, START, clutter
from flight.records import Rows
from flight.sweeps import NEVER, free_run
from planning.rrtqx.paths import best_path, length_of, obstruction
from planning.rrtqx.rrtx import RRTX
from planning.rrtqx.sampling import Sampler

BUDGETS = (0.05, 0.5)  # s of CPU
RANGES = (1.0, 2.5, 6.0)  # m; OMPL gets the best of them


def ours(shapes: Rows, seconds: float, seed: int) -> tuple[float, float]:
    """The length of the best path and the time taken. It stops early rather than run over."""
    began, sampler = time.process_time(), Sampler(BOUNDS, np.random.default_rng(seed))
    tree, best, longest = RRTX(GOAL, 10 * NODES, len(shapes)), math.inf, 0.0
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


def compare(python: str) -> None:
    if not (folder := find(python, "ompl")):
        return
    sys.path.append(str(folder))  # it calls our collision check, so it runs in this process
    from ompl import util

    util.setLogLevel(util.LogLevel.LOG_ERROR)
    scenes = [clutter(np.random.default_rng(seed), OBSTACLES) for seed in SCENES]
    for shapes in scenes[:5]:  # each compiles a little more, until its time is up
        ours(shapes, 0.1, 0)
    our_runs, their_runs, rows = {}, {}, []
    for seconds in BUDGETS:
        turns = [
            (
                ours(shapes, seconds, 0),
                [informed_rrt_star(shapes, seconds, each) for each in RANGES],
            )
            for shapes in scenes
        ]
        our_runs[seconds] = np.array([turn[0] for turn in turns]).T
        by_range = np.array([turn[1] for turn in turns]).transpose(1, 2, 0)
        their_runs[seconds] = min(by_range, key=lambda each: np.minimum(each[0], 99).mean())
    for seconds, theirs in (BUDGETS[:1] * 2, BUDGETS[1:] * 2, BUDGETS):
        (mine, took), (plain, shortened, share) = our_runs[seconds], their_runs[theirs]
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
