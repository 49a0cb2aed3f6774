"""RRT^X against SciPy's Dijkstra, and its paths against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.navigate_scenes import wall_with_window
from flight.geometry import Obstacle, nearest_obstacle, shapes_of
from flight.sweeps import NEVER, free_run
from missions.studies.dense_scenes import random_obstacle
from planning.rrtqx.paths import best_path, length_of
from planning.rrtqx.rrtx import EPSILON, RRTX
from planning.rrtqx.sampling import Sampler

BOUNDS = np.array([[-3.0, -3, 0], [3, 3, 3]])


def shortest(tree, shapes):
    """Costs and hops over the tree's edges, each checked afresh against every shape."""
    points, ends = tree.nodes["position"], tree.edges["to"].reshape(-1, 2)
    costs = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    for edge, (end, start) in enumerate(points[ends].tolist()):
        move = (tuple(start), tuple(end), 0.0, NEVER)
        costs[edge] *= 1 if free_run(shapes, *move)[1] < 0 else math.inf
    free = np.isfinite(costs)
    graph = csr_array((costs[free], ends[free].T), (len(points),) * 2)
    distances, before = dijkstra(graph, False, 0, return_predecessors=True)
    hops = np.zeros(len(points))
    for node in np.argsort(distances)[1:]:
        hops[node] = hops[max(before[node], 0)] + 1
    return distances, hops


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 2**32))
def test_costs_agree_with_dijkstra_after_any_changes(seed):
    rng = np.random.default_rng(seed)
    tree = RRTX(rng.uniform(*BOUNDS), 150, shapes=8)
    shapes = tree.shapes.copy()
    for _ in range(3):
        for _ in range(rng.integers(1, 15)):
            for index in rng.integers(8, size=rng.integers(1, 4)):
                change, step = rng.integers(3), rng.normal(0, 0.3, 3)
                if change == 0:
                    shapes[index] = shapes_of([Obstacle(**random_obstacle(rng, 3, 2))])[0]
                elif change == 1:
                    shapes["low"][index] += step
                    shapes["high"][index] += step
                else:
                    shapes["absent"][index] ^= True
            # Every slice is left unfinished, as it may be in flight.
            tree.update(shapes, budget=rng.integers(3))
            tree.extend(rng.uniform(*BOUNDS, (rng.integers(20), 3)))
            tree.repair(rng.integers(30))
        tree.update(shapes)
        tree.repair()
        (distances, hops), costs = shortest(tree, shapes), tree.nodes["lmc"]
        assert (costs >= distances - 1e-9).all()
        assert (costs <= distances + EPSILON * hops + 1e-9).all()


def planned(obstacles, start, goal, samples):
    shapes = shapes_of([Obstacle(**each) for each in obstacles])
    tree = RRTX(np.array(goal), 1500, len(shapes))
    sampler = Sampler(BOUNDS, np.random.default_rng(0))
    tree.update(shapes)
    tree.extend(sampler.anywhere(shapes, samples))
    tree.extend(sampler.in_passages(shapes, samples))
    tree.repair()
    path = best_path(tree, np.array(start), 0.0, 0.02)
    if path is not None:
        for point in np.linspace(path[:-1], path[1:], 50).reshape(-1, 3):
            assert nearest_obstacle(shapes, tuple(point), 0.0)[0] >= 0
    return tree, path


def test_the_path_round_a_sphere_is_two_tangents_and_an_arc():
    sphere = {"sphere": {"center": (0, 0, 1.5), "radius": 1}}
    _, path = planned([sphere], (-2.0, 0, 1.5), (2.0, 0, 1.5), 400)
    assert length_of(path) == pytest.approx(2 * math.sqrt(3) + math.pi / 3, rel=0.01)


def test_a_window_of_ten_centimetres_is_found_and_a_shut_one_is_not():
    ends = (-2.0, 2, 0.5), (2.0, 2, 2.5)
    assert planned(wall_with_window(0.1), *ends, 700)[1] is not None
    assert planned(wall_with_window(-0.01), *ends, 700)[1] is None


def test_a_small_change_is_repaired_around_a_few_nodes():
    sphere = {"sphere": {"center": (-2, 2, 1.5), "radius": 0.5}}
    tree, _ = planned([sphere], (-2.0, 0, 1.5), (2.0, 0, 1.5), 1000)
    shapes = tree.shapes.copy()
    shapes["radius"] += 0.3
    tree.update(shapes)
    assert not tree.settled
    tree.repair(150)
    assert tree.settled
