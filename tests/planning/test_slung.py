"""Flatness, routes, gaps and schedules, against independent physics and geometry."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks import load_scenes as scenes
from flight.errors import Refusal
from flight.records import GRAVITY
from planning.slung.course import STEP, LoadCourse
from planning.slung.flatness import flatten
from planning.slung.routes import LoadRouter
from planning.slung.schedule import Schedule
from planning.slung.space import Space

RATES, SIZES = np.array([1.3, 2.1, 0.9]), np.array([1.5, 1.0, 0.4])


def wave(t):
    return np.array([SIZES * RATES**n * np.sin(RATES * t + n * np.pi / 2) for n in range(6)])


def test_the_flat_thrust_makes_two_masses_on_a_rod_fly_the_loads_path():
    cable, ratio, wind = 0.9, 0.35, (0.4, -0.2, 0.0)

    def slopes(t, state):
        vehicle, load, moving, swinging = state.reshape(4, 3)
        x, y, z = flatten(wave(t), 0.0, cable, ratio, wind).effort
        thrust = np.array([x, y, (1 + ratio) * (z + GRAVITY)]) - ratio * np.array(wind)
        up = (vehicle - load) / cable
        whirl = np.sum((moving - swinging) ** 2) / cable
        pull = (up @ (thrust - wind) + whirl) / (1 + ratio)
        falls = np.array([0, 0, -GRAVITY])
        return np.ravel(
            [moving, swinging, thrust - ratio * pull * up + falls, pull * up + falls + wind]
        )

    first = flatten(wave(0.0), 0.0, cable, ratio, wind)
    start = np.ravel([first.position, wave(0.0)[0], first.velocity, wave(0.0)[1]])
    end = solve_ivp(slopes, (0, 2), start, rtol=1e-9, atol=1e-9).y[:, -1]
    assert end[3:6] == pytest.approx(wave(2.0)[0], abs=1e-5)


def test_the_efforts_rate_is_its_derivative():
    before, at, after = (
        flatten(wave(0.7 + dt), 0.0, 0.9, 0.35, (0.0,) * 3) for dt in (-1e-5, 0, 1e-5)
    )
    assert np.subtract(after.effort, before.effort) / 2e-5 == pytest.approx(
        at.effort_rate, abs=1e-4
    )


def test_a_smoothed_course_goes_from_rest_to_rest_with_true_derivatives():
    course = LoadCourse.smoothed(np.linspace((0, 0, 1), (2, 1, 1), 200), 0.25)
    assert course.points[[0, -1]] == pytest.approx(np.array([(0, 0, 1), (2, 1, 1)]))
    gained = STEP * course.motions[:, 1:].cumsum(axis=0)
    assert gained[:, 1] == pytest.approx(course.motions[:, 1], abs=0.02)
    assert np.abs(gained[-1, 1:4]).max() < 1e-3


def least_gap(mission, plan):
    """By boxes and upright cylinders in closed form."""
    vehicle, shares = mission.vehicles[0], np.linspace(0, 1, 30)[:, None, None]
    points = plan.flown["position"] + shares * (plan.course.points - plan.flown["position"])
    radii, least = np.zeros((30, 1)), np.inf
    radii[[0, -1], 0] = vehicle.model.radius, vehicle.load.radius
    for each in mission.obstacles:
        if each.box:
            gaps = np.linalg.norm(points - points.clip(each.box.min, each.box.max), axis=-1)
        else:
            gaps = np.linalg.norm((points - each.cylinder.base)[..., :2], axis=-1)
            gaps -= each.cylinder.radius
        least = min(least, (gaps - radii).min())
    return least


def planned(mission):
    context = mission.task_context()
    errands = [mission.task._errand(context, row) for row in range(len(mission.vehicles))]
    Schedule(errands)
    return errands


@pytest.mark.parametrize("seed", range(8))
def test_a_route_through_a_random_room_keeps_the_margin(seed):
    mission = scenes.room(scenes.MODELS[seed % 4], "native", np.random.default_rng(seed))
    (errand,) = planned(mission)
    for move in errand.out + errand.back:
        assert least_gap(mission, move.leg.plan) > mission.safety.margin - 0.025
        assert np.linalg.norm(move.leg.plan.course.motions[:, 1], axis=1).max() < 1.001
    end = errand.out[-1].leg.plan.course.points[-1]
    assert end[:2] == pytest.approx(mission.vehicles[0].load.goal[:2])


def through(width, sill, lintel, **task):
    vehicle = scenes.carrier("hummingbird", (-3, 1), goal=[3, -1, 0], cable=1.0)
    return scenes.mission(
        [vehicle], "native", task, obstacles=scenes.wall(0.33, width, sill, lintel)
    )


def test_a_door_is_refused_with_a_size_that_does():
    with pytest.raises(Refusal, match=r"0\.84 m wide and 1\.60 m high.*near -?0\.\d"):
        planned(through(0.7, 0, 2))
    assert planned(through(0.84, 0, 2))
    assert planned(through(1.2, 0.6, 2.2))


def test_a_load_is_swung_through_a_window_only_when_asked():
    with pytest.raises(Refusal, match="swing_through: true"):
        planned(through(1.3, 1.0, 1.95))
    mission = through(1.3, 1.0, 1.95, swing_through=True)
    (swing,) = [move.leg.plan for move in planned(mission)[0].out if move.leg.swings]
    assert least_gap(mission, swing) > 0.05
    assert swing.flown["tension"].min() > 0.25 * GRAVITY
    assert np.linalg.norm(swing.flown["command"], axis=1).max() <= mission.safety.max_acceleration


def test_a_route_goes_over_a_low_wall():
    mission = through(5.0, 0.9, 3)
    row, space = mission.fleet()[0], Space.of(mission.room(), mission.fleet()[0], 0.15)
    ends = np.array([(-2.0, 0, 0.4), (2.0, 0, 0.4)])
    (leg,) = LoadRouter(row, mission.safety, 1.0, 1.2).legs(space, *ends)
    assert least_gap(mission, leg.plan) > 0.13


@pytest.mark.parametrize("seed", range(4))
def test_carriers_that_wait_as_scheduled_never_meet_whatever_their_pace(seed):
    rng = np.random.default_rng(seed)
    errands = planned(scenes.door("hummingbird", "native", rng))
    queues = [errand.out + errand.back for errand in errands]
    places, pauses = (
        np.array([q[0].leg.plan.course.points[0] for q in queues]),
        rng.uniform(0, 6, 4),
    )
    for _ in range(3000):
        pauses -= 0.1
        for row, queue in enumerate(queues):
            if queue and pauses[row] < 0 and (move := queue[0]).held_up() is None:
                move.clock += 0.1
                places[row] = move.leg.plan.course.at(move.clock)[0]
                if move.clock > move.leg.plan.course.duration:
                    queue.pop(0).finished, pauses[row] = True, rng.uniform(0, 10)
        apart = np.linalg.norm((places[:, None] - places)[..., :2], axis=-1) + np.eye(4)
        assert apart.min() > 2 * 0.27 + 0.1
        if not any(queues):
            return
    pytest.fail("they are deadlocked")
