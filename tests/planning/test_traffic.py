"""Plans and their timing, against SciPy, brute force and the joint check."""

from functools import cache

import numpy as np
import pytest
from scipy.interpolate import BSpline

from benchmarks import navigate_scenes as layouts
from flight.tracking import REFERENCE
from missions.studies.crowd_scenes import cylinders
from missions.studies.reproduce.rrtqx import scene_mission
from missions.tasks.planned import airspace_of, hovering_starts
from planning.hybrid.routed import routed_team
from planning.rrtqx.traffic.conflicts import FOREVER, OTHER
from planning.rrtqx.traffic.pacing import scheduled
from planning.rrtqx.traffic.router import plan_in_advance
from planning.rrtqx.traffic.timetable import PLAN, STEP, continue_from, refer


def reference_at(plans, t, width=3):
    references = np.zeros(1, REFERENCE)
    refer(references, plans, np.array([width]), t, np.zeros((1, 3)))
    return references[0]


def test_what_is_flown_is_a_spline_on_the_moving_average_and_a_new_plan_leaves_its_past():
    points, plans = np.random.default_rng(0).normal(size=(40, 3)).cumsum(axis=0), np.zeros(1, PLAN)
    continue_from(plans[0], 0, 3, points)
    weights = np.array([0.5, 1, 1, 1, 1, 1, 0.5]) / 6
    averaged = np.column_stack([np.convolve(axis, weights, "same") for axis in points.T])
    spline = BSpline(STEP * np.arange(-2, 42), averaged, 3)
    for order, field in enumerate(REFERENCE.names):
        assert reference_at(plans, 1.234)[field] == pytest.approx(spline(1.234, order))
    continue_from(plans[0], 25, 3, points[25:26])
    assert reference_at(plans, 2.05)["position"] == pytest.approx(spline(2.05))
    assert reference_at(plans, 9.0)["position"] == pytest.approx(points[25])


@pytest.mark.parametrize("seed", range(20))
def test_a_schedule_is_as_early_as_brute_force_finds_and_keeps_clear(seed):
    rng, path = np.random.default_rng(seed), np.linspace((0, 0, 0), (2, 0, 0), 21)
    others = np.zeros(4, OTHER)
    others["velocity"] = rng.normal(0, 0.05, (4, 3)) * (1, 1, 0)
    crossings, steps = path[rng.integers(3, 21, 4)], rng.integers(8, 25, (4, 1))
    others["position"] = crossings - steps * others["velocity"]
    others["low"], others["high"], others["row"], others["width"] = -9, 9, -1, 0.3
    others["until"] = others["steady"] = 50
    others["soft_from"], others["toll"] = FOREVER, 1
    others["squash_over"] = others["squash_under"] = 1
    others["rate"] = np.linalg.norm(others["velocity"], axis=1)

    def clear(point, step):
        there = others["position"] + min(step, 50) * others["velocity"]
        return np.linalg.norm(there - point, axis=1).min() >= 0.3

    @cache
    def reached(index, step):
        if index < 0 or step < index or not clear(path[index], step):
            return False
        return step == 0 or reached(index, step - 1) or reached(index - 1, step - 1)

    arrivals = (
        t for t in range(75) if reached(20, t) and all(reached(20, u) for u in range(t, 76))
    )
    timed = scheduled(path, others, np.zeros(0, PLAN), 0.0)
    assert len(timed) == next(arrivals, -1) + 1
    assert all(clear(point, step) for step, point in enumerate(timed))


@pytest.mark.parametrize(
    ("first", "second"), [(-2.5, -2), (-2.5, 1), (-2.5, 2), (1, 2), (1.5, 2.5)]
)
def test_two_change_their_order_in_a_corridor_wherever_they_begin(first, second):
    context = scene_mission(layouts.alcove()).task_context()
    starts = np.array([(first, 0, 0.5), (second, 0, 0.5)], float)
    space = (context.fleet, context.room.bounds, context.room.shapes, 0.15)
    steps = plan_in_advance(*space, starts, context.goals, 1.0)
    assert steps[-1] == pytest.approx(context.goals)
    assert np.linalg.norm(steps[:, 0] - steps[:, 1], axis=1).min() > 0.29
    assert len(steps) < 250


@pytest.mark.parametrize("seed", range(3))
def test_a_routed_team_is_smooth_within_limits_and_clear_of_every_cylinder(seed):
    scene = cylinders(seed, 8)
    context = scene_mission(scene).task_context()
    ends = (hovering_starts(context), context.goals)
    team = routed_team(airspace_of(context), *ends, None, {1: 1.0, 2: 1.5})
    times = np.linspace(0, max(each.duration for each in team), 1500)
    points, velocities, accelerations = (
        np.array([each(times, n) for each in team]) for n in range(3)
    )
    trunks = np.array([each["cylinder"]["base"][:2] for each in scene["obstacles"]])
    assert np.linalg.norm(points[..., None, :2] - trunks, axis=3).min() > 0.13 + 0.07 + 0.05
    assert points[:, -1] == pytest.approx(context.goals, abs=1e-3)
    assert np.linalg.norm(velocities, axis=2).max() <= 1.0
    assert np.linalg.norm(accelerations, axis=2).max() <= 1.5
    assert np.abs(velocities[:, [0, -1]]).max() < 1e-6
