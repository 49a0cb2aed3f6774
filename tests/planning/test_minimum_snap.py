import re
from itertools import pairwise

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.optimize import minimize

from planning import Infeasible, minimum_snap
from planning.hybrid import snap_program
from planning.polynomials import hulls

AT_REST = [(order, np.zeros(3)) for order in (1, 2, 3)]
LINE = [(0, 0, 0), (2, 0, 0)]


def course(seed, count=8):
    rng = np.random.default_rng(seed)
    points = np.cumsum(rng.normal(size=(count, 3)) * rng.uniform(0.1, 1, (count, 1)), axis=0)
    return points, np.append(0, np.cumsum(rng.uniform(0.5, 2, count - 1)))


def dense(trajectory, order=0):
    return trajectory(np.linspace(0, trajectory.duration, 20_001), order)


def peak(trajectory, order):
    return np.linalg.norm(dense(trajectory, order), axis=1).max()


def snap(trajectory):
    nodes, weights = np.polynomial.legendre.leggauss(4)  # exact for its square
    halves = trajectory.durations[:, None] / 2
    values = trajectory(trajectory.times[:-1, None] + halves * (1 + nodes), 4)
    return ((values**2).sum(axis=2) * halves * weights).sum()


def assert_in_corridor(trajectory, points, corridor):
    """Within the corner of a box of that half-width around each leg."""
    legs = len(points) - 1
    times = trajectory.times[:: len(trajectory.durations) // legs]
    for (a, b), (begin, end) in zip(pairwise(points), pairwise(times), strict=True):
        offsets = trajectory(np.linspace(begin, end, 500)) - a
        along = offsets @ (b - a) / np.linalg.norm(b - a)
        aside = np.sqrt(((offsets**2).sum(axis=1) - along**2).clip(0))
        assert aside.max() <= corridor * 2**0.5
        assert -corridor <= along.min() <= along.max() <= np.linalg.norm(b - a) + corridor


def test_one_leg_is_the_textbook_polynomial():
    s = np.linspace(0, 1, 50)
    expected = 2 * (35 * s**4 - 84 * s**5 + 70 * s**6 - 20 * s**7)
    assert minimum_snap(LINE, [0, 3])(3 * s)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("count", [3, 20, 1000])
def test_without_bounds_it_is_scipys_spline_of_degree_seven(count):
    points, times = course(count, count)
    spline = make_interp_spline(times, points, k=7, bc_type=(AT_REST, AT_REST))
    expected = spline(np.linspace(0, times[-1], 20_001))
    assert np.abs(dense(minimum_snap(points, times)) - expected).max() < 1e-7


def test_osqp_gives_the_closed_form_when_no_bound_binds():
    points, times = course(0)
    best, durations = snap_program.closed_form(points, np.diff(times)), np.diff(times)
    free = np.ones((len(points), 4), bool)
    free[:, 0] = free[[0, -1]] = False
    program = snap_program.Program(best * ~free[..., None], durations, free, 0.1)
    assert program.solve()
    assert program.answer() == pytest.approx(best, abs=1e-3)


def test_with_a_corridor_it_is_as_good_as_slsqp_on_the_same_boxes():
    points, durations = np.outer([0, 1, 0.2, 1.5], [1, 0, 0]), np.array([1.0, 1.5, 1.0])

    def trajectory(inner):
        knots = np.zeros((4, 4, 3))
        knots[:, 0], knots[1:3, :, 0] = points, inner.reshape(2, 4)
        return snap_program.through(knots, durations)

    def room(inner):
        hull = hulls(trajectory(inner), 0, 1)[:, 0, :, 0]
        low, high = np.sort([points[:-1, 0], points[1:, 0]], axis=0)[..., None]
        corners = inner[::4] - points[1:3, 0]
        return 0.098 - np.concatenate([hull - high, low - hull, corners, -corners], axis=None)

    start, bounds = np.array([1, 0, 0, 0, 0.2, 0, 0, 0]), {"type": "ineq", "fun": room}
    best = minimize(lambda x: snap(trajectory(x)) / 1e4, start, method="SLSQP", constraints=bounds)
    ours = minimum_snap(points, np.append(0, durations.cumsum()), corridor=0.1)
    assert snap(ours) == pytest.approx(1e4 * best.fun, rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_allocated_times_keep_every_bound_between_samples(seed):
    points, corridor = course(seed)[0], (None, 0.01, 0.2)[seed % 3]
    trajectory = minimum_snap(points, corridor=corridor, max_speed=1.5, max_acceleration=2)
    assert 0.98 < max(peak(trajectory, 1) / 1.5, peak(trajectory, 2) / 2) <= 1
    assert dense(trajectory)[[0, -1]] == pytest.approx(points[[0, -1]])
    for order in range(4):
        before, after = (trajectory(trajectory.times + step, order) for step in (-1e-9, 1e-9))
        assert before == pytest.approx(after, abs=1e-4)
        assert order == 0 or np.abs(after[[0, -1]]).max() < 1e-6
    if corridor:
        assert_in_corridor(trajectory, points, corridor)
    else:
        assert trajectory(trajectory.times) == pytest.approx(points)


@pytest.mark.parametrize("seed", range(6))
def test_limits_reshape_a_trajectory_whose_times_are_given(seed):
    points, corridor = course(seed)[0], (None, 0.05)[seed % 2]
    times = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())  # at 1 m/s
    speed = 1.5
    assert peak(minimum_snap(points, times, corridor=corridor), 1) > speed
    trajectory = minimum_snap(points, times, corridor=corridor, max_speed=speed)
    assert peak(trajectory, 1) <= speed
    assert trajectory.duration == pytest.approx(times[-1])
    if corridor:
        assert_in_corridor(trajectory, points, corridor)


@pytest.mark.parametrize("options", [{}, {"corridor": 0.2}, {"max_speed": 1.5}])
def test_a_repeated_waypoint_is_a_wait(options):
    trajectory = minimum_snap([*LINE, LINE[1], (2, 2, 0)], [0, 2, 5, 7], **options)
    assert np.abs(trajectory(np.linspace(2, 5, 50)) - LINE[1]).max() < 1e-3


def test_uneven_legs_make_no_loops():
    rng = np.random.default_rng(0)
    for _ in range(10):
        legs = rng.normal(size=(8, 3)) * 10 ** rng.uniform(-2, 0, (8, 1))
        path = dense(minimum_snap(legs.cumsum(axis=0), max_speed=1, max_acceleration=2))
        flown = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        assert flown < 1.5 * np.linalg.norm(legs[1:], axis=1).sum()


def test_the_corridor_holds_even_if_the_solver_stops_short(monkeypatch):
    monkeypatch.setattr(snap_program, "MAX_ITERATIONS", 2)
    points, times = course(1)
    assert_in_corridor(minimum_snap(points, times, corridor=0.01), points, 0.01)


def test_an_infeasible_problem_says_how_much_time_is_enough():
    with pytest.raises(Infeasible, match="a speed of 1 m/s") as caught:
        minimum_snap(LINE, [0, 1.9], max_speed=1)
    factor = float(re.search(r"([\d.]+) times as long", str(caught.value))[1])
    assert peak(minimum_snap(LINE, [0, 1.9 * factor], max_speed=1), 1) <= 1


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (([(0, 0, 0)], [0]), {}, "2 to 10000 rows"),
        (([(0, 0), (1, 1)], [0, 1]), {}, "rows of x, y, z"),
        (([(0, 0, 0), (np.nan, 0, 0)], [0, 1]), {}, "not finite"),
        ((LINE, [1, 2]), {}, "starting at 0"),
        ((LINE, [0, 0]), {}, "after the last"),
        ((LINE, [0, np.nan]), {}, "after the last"),
        (([*LINE, (3, 0, 0)], [0, 10, 10.01]), {}, "200 times as long"),
        ((LINE,), {}, "give times"),
        ((LINE,), {"max_speed": 0}, "max_speed must be positive"),
        (([*LINE, LINE[1]],), {"max_speed": 1}, "waypoints 1 and 2 are the same"),
    ],
)
def test_bad_arguments_are_named(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        minimum_snap(*arguments, **options)
