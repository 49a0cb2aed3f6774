"""Cylinders, capsules and straight moves, against dense sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flight.geometry import Box, Obstacle, Room, distance_to, shapes_of
from flight.sweeps import NEVER, first_touch, sweep
from missions.studies.dense_scenes import random_obstacle

seeds = st.integers(0, 2**32)


def gap(shape, point, hanging=0.0):
    return distance_to(shape, tuple(point.tolist()), hanging)[0]


@given(seeds)
def test_distances_from_a_hanging_line_agree_with_sampling_it(seed):
    rng = np.random.default_rng(seed)
    (start, end, point), hanging = rng.uniform(-2, 2, (3, 3)), rng.uniform(0, 1)
    cylinder, capsule = shapes_of(
        [
            Obstacle(cylinder={"base": (0, 0, -1), "radius": 0.5, "height": 1.5}),
            Obstacle(capsule={"start": start, "end": end, "radius": 0.2}),
        ]
    )
    line = point - np.linspace(0, hanging, 150)[:, None] * (0, 0, 1)
    aside, above = np.hypot(*line[:, :2].T) - 0.5, abs(line[:, 2] + 0.25) - 0.75
    to_cylinder = np.hypot(aside.clip(0), above.clip(0)).min()
    to_capsule = np.linalg.norm(line[:, None] - np.linspace(start, end, 400), axis=2).min() - 0.2
    assert max(gap(cylinder, point, hanging), 0) == pytest.approx(to_cylinder, abs=0.005)
    assert gap(capsule, point, hanging) == pytest.approx(to_capsule, abs=0.01)


@given(seeds)
def test_a_move_first_touches_where_sampling_says(seed):
    rng = np.random.default_rng(seed)
    (shape,) = shapes_of([Obstacle(**random_obstacle(rng, 0.3, 1.0))])
    start, end = rng.uniform(-1, 1.2, (2, 3))
    touch = first_touch(shape, tuple(start), tuple(end), 0.0, NEVER)
    length = np.linalg.norm(end - start)
    for gone in np.linspace(0, length, 100):
        assert gone >= touch or gap(shape, start + (end - start) * gone / length) > 0
    assert touch == np.inf or gap(shape, start + (end - start) * touch / length) < 1e-5


@given(seeds)
def test_a_swept_shape_holds_every_place_on_its_way(seed):
    rng = np.random.default_rng(seed)
    shapes, way = shapes_of([Obstacle(**random_obstacle(rng, 0.3, 1.0))]), rng.normal(size=(1, 3))
    sweep(swept := shapes.copy(), way)
    for point in rng.uniform(-1, 1.2, (30, 3)):
        assert gap(swept[0], point + rng.random() * way[0]) <= max(gap(shapes[0], point), 0) + 1e-9


def test_an_obstacle_appears_moves_and_vanishes():
    ball = {"center": (0, 0, 0), "radius": 1}
    obstacle = Obstacle(sphere=ball, appears=2, vanishes=5, velocity=(1, 0, 0))
    room, gaps = Room(Box(min=(0, 0, 0), max=(9, 9, 9)), [obstacle]), []
    for t in (1.9, 2.0, 4.0, 5.0):
        room.at(t)
        gaps.append(min(gap(room.shapes[0], np.array([6.0, 0, 0])), 99))
    assert gaps == [99, 5, 3, 99]
