"""Vectors, shapes and neighbour search against SciPy and brute force."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from flight import vectors
from flight.geometry import Box, Obstacle, Room, distance_to
from flight.neighbours import grid_of, near
from tests.helpers import ROOT

seeds = st.integers(0, 2**32)


@given(seeds)
def test_quaternions_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    first, second = Rotation.random(2, rng)
    p, q, point = tuple(first.as_quat()), tuple(second.as_quat()), tuple(rng.normal(size=3))
    assert vectors.rotate(p, point) == pytest.approx(first.apply(point))
    assert Rotation.from_quat(vectors.compose(p, q)).approx_equal(first * second, atol=1e-7)
    assert vectors.up_of(p) == pytest.approx(first.apply((0, 0, 1)))
    assert vectors.yaw_of(p) == pytest.approx(first.as_euler("ZYX")[0])
    turn = (first.inv() * second).as_rotvec()
    angle = np.linalg.norm(turn)
    assert vectors.difference(p, q) == pytest.approx(turn / angle * 2 * np.sin(angle / 2))


@given(seeds, st.integers(1, 120), st.floats(0.01, 20), st.sampled_from([0.0, 1.0, 1000.0]))
def test_neighbours_agree_with_a_kd_tree(seed, count, reach, depth):
    rng, found = np.random.default_rng(seed), np.empty(count, np.int64)
    points, radii = rng.uniform(-5, 5, (count, 3)) * (1, depth, 1), rng.uniform(0, 2, count)
    grid = grid_of(points, radii, rng.uniform(0, 2 * reach))
    reached = KDTree(points[:, :2]).query_ball_point(points[:, :2], reach + radii)
    for index, point in enumerate(points):
        expected = [disc for disc in range(count) if index in reached[disc]]
        assert sorted(found[: near(grid, tuple(point), reach, found)]) == expected


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e308])
def test_one_lost_point_hides_no_neighbour(bad):
    points, found = np.array([(bad, bad, 0), (0, 0, 0), (1, 0, 0), (5, 0, 0)]), np.empty(4, int)
    grid = grid_of(points, np.zeros(4), 1.5)
    assert sorted(found[: near(grid, (0.0, 0.0, 0.0), 1.5, found)]) == [1, 2]
    assert near(grid, (0.0, 0.0, 0.0), np.nan, found) == 0


@given(seeds)
def test_distance_from_a_hanging_line_agrees_with_sampling_it(seed):
    rng = np.random.default_rng(seed)
    box = Box(min=(-1, 0, 0), max=(0.5, 1, 1))
    room = Room(box, [Obstacle(box=box), Obstacle(sphere={"center": (0, 0, 1), "radius": 0.5})])
    point, hanging = rng.uniform(-2, 3, 3), rng.uniform(0, 1)
    line = point - np.linspace(0, hanging, 2000)[:, None] * (0, 0, 1)
    to_box = np.linalg.norm(line - np.clip(line, box.min, box.max), axis=1).min()
    to_sphere = np.linalg.norm(line - (0, 0, 1), axis=1).min() - 0.5
    distance, normal = distance_to(room.shapes[0], tuple(point), hanging)
    assert max(distance, 0) == pytest.approx(to_box, abs=1e-3)
    stepped = distance_to(room.shapes[0], tuple(point + 1e-6 * np.array(normal)), hanging)[0]
    assert stepped - distance == pytest.approx(1e-6, rel=1e-3)
    assert distance_to(room.shapes[1], tuple(point), hanging)[0] == pytest.approx(
        to_sphere, abs=1e-3
    )


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    header = "from flight.kernel import kernel\n"
    (tmp_path / "outer.py").write_text(
        header
        + "from inner import inner\n@kernel\ndef outer():\n    return inner()\nprint(outer())"
    )
    for value in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}\n")
        command = [sys.executable, tmp_path / "outer.py"]
        assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == value
