"""Unlabelled markers on simulated tracks, in simulated time."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from benchmarks.markers import Clutter, fly
from drivers.trackers.identities import Identities
from drivers.trackers.settings import Body
from drivers.trackers.single_markers import SingleMarkers
from flight.records import GRAVITY, POSE, TELEMETRY

STEP = 0.01  # s


def follow(paths, seconds, seen=lambda t, markers: markers, felt=True, parked=False, starts=None):
    """Yields the time, each body's distance from each true marker, and who was given one."""
    count, rng = len(paths(0.0)), np.random.default_rng(0)
    identities = Identities(paths(0.0) if starts is None else np.array(starts, float), 1e-3)
    for t in np.arange(0, seconds, STEP):
        true = paths(t)
        pushes = felt * rng.normal((paths(t + STEP) - 2 * true + paths(t - STEP)) / STEP**2, 0.3)
        flags = np.full(count, felt), np.full(count, parked)
        positions, given = identities.update(t, seen(t, rng.normal(true, 5e-4)), pushes, *flags)
        yield t, cdist(positions, true), given, identities


def assert_own(errors, given):
    assert (errors.diagonal()[given] < 0.01).all()


def crossing(t, miss=0.15):
    """Head on, at 2 m/s when they pass each other at 1.5 s."""
    x = -1.5 * math.cos(math.pi * min(max(t - 0.3, 0), 2.4) / 2.4)
    return np.array([(x, miss / 2, 1), (-x, -miss / 2, 1)])


def bouncing(t):
    """They stop 15 cm apart and go back, which to a coasting guess looks like an exchange."""
    x = 0.075 + 0.8 * (1 - math.cos(math.pi * min(abs(t - 1.5), 1.2) / 1.2))
    return np.array([(-x, 0, 1), (x, 0, 1)])


@pytest.mark.parametrize("paths", [crossing, bouncing])
@pytest.mark.parametrize("felt", [True, False])
@pytest.mark.parametrize("hidden", [0.1, 0.3, 0.6, 1.5])
def test_two_that_meet_while_hidden_are_never_exchanged(paths, felt, hidden):
    def seen(t, markers):
        return markers[:0] if abs(t - 1.5) < hidden / 2 else markers[::-1]

    for _, errors, given, identities in follow(paths, 2.6, seen, felt):  # noqa: B007
        assert_own(errors, given)
    assert given.all() or (hidden > 0.2 and set(identities.trouble) == {0, 1})
    assert given.all() or not (felt and hidden < 0.4)
    assert not (given.any() and hidden > 1)


def hovering(t):
    return np.array([(0, 0, 1.0), (0.5, 0, 1.0)])


def test_a_reflection_that_was_there_before_is_not_taken():
    def seen(t, markers):
        return np.vstack([markers[int(1 < t < 1.4) :], *[(0, 0.05, 1)] * int(t > 0.5)])

    for _, errors, given, _ in follow(hovering, 2, seen):
        assert_own(errors, given)
    assert given.all()


@pytest.mark.parametrize("back", [1.4, 1.65, 2.3])
def test_a_reflection_that_was_taken_gives_way_to_the_marker(back):
    def seen(t, markers):
        return np.vstack([markers[int(1 < t < back) :], *[(0, 0.13, 1)] * int(t > 1.3)])

    for t, errors, given, _ in follow(hovering, back + 0.3, seen):
        assert t < back + 0.06 or not given[0] or errors[0, 0] < 0.01


@pytest.mark.parametrize("rival", ["a hidden body", "a reflection"])
def test_one_that_sidesteps_unfelt_is_left_without_a_marker_while_there_is_a_rival(rival):
    def sidestep(t):
        x = 0.1 * (1 - math.cos(math.pi * min(max(t - 1, 0), 0.5) / 0.5))
        return np.array([(x, 0, 1), (0.2 + x if rival == "a hidden body" else 3, 0, 1)])

    def seen(t, markers):
        if t < 1.5:
            return markers[: 2 * int(t < 1)]
        return markers[:1] if rival == "a hidden body" else np.array([*markers, (0, 0, 1)])

    *_, (_, errors, given, identities) = follow(sidestep, 1.7, seen, felt=False)
    assert_own(errors, given)
    assert identities.trouble[0] == "its marker cannot be told from another"


@pytest.mark.parametrize(("aside", "back"), [(0.06, 1.4), (0.045, 1.58)])
def test_the_way_back_from_a_near_reflection_to_the_marker_has_no_step(aside, back):
    def seen(t, markers):
        return np.vstack([markers[int(1 < t < back) :], *[(0, aside, 1)] * int(1.3 < t < 1.8)])

    errors = [
        errors[0, 0] for t, errors, given, _ in follow(hovering, 2.4, seen) if t > 1.35 and given[0]
    ]
    assert len(errors) > 95
    assert errors[0] > 0.04 > 0.005 > errors[-1]
    assert np.abs(np.diff(errors)).max() < 0.02


def test_one_that_is_lost_for_good_does_not_blind_the_others():
    def seen(t, markers):
        return markers[[t < 0.5, not 3 < t < 3.3]]

    *_, (_, errors, given, identities) = follow(hovering, 3.5, seen)
    assert given.tolist() == [False, True]
    assert_own(errors, given)
    assert identities.trouble == {0: "its marker was lost for too long to be known again"}


@pytest.mark.parametrize(("moved", "found"), [(0.0, True), (0.5, False)])
def test_a_parked_one_is_known_again_only_where_it_stood(moved, found):
    def seen(t, markers):
        return markers[:1] + (0, moved * (t > 1), 0) if not 0.5 < t < 3 else markers[:0]  # noqa: RUF005

    *_, (_, _, given, _) = follow(lambda t: hovering(t)[:1], 3.2, seen, False, True)
    assert given[0] == found


@pytest.mark.parametrize(
    ("markers", "trouble"),
    [
        (
            [(0.1, 0.1, 0.03), (0.25, 0.1, 0.03), (2, 2, 0)],
            {},
        ),  # the vehicle is on its load's start
        ([(0.1, 0, 0.03)], {0: "no marker is within 0.3 m of (0.00, 0.00, 0.00)"}),
        ([(0, 0, 0.03), (0.1, 0, 0.03), (-0.25, 0, 0)], {0: "more than one"}),
        ([(0.05, -0.1, 0.03), (0.05, 0.1, 0.03)], {0: "more than one", 1: "more than one"}),
    ],
)
def test_a_vehicle_and_its_load_are_told_apart_at_their_starts(markers, trouble):
    starts = [(0, 0, 0), (0.1, 0, 0)]
    *_, (_, _, given, identities) = follow(
        hovering, 0.1, lambda *_: np.array(markers), starts=starts
    )
    assert given.tolist() == [not trouble] * 2
    assert identities.trouble.keys() == trouble.keys()
    assert all(identities.trouble[body].startswith(text) for body, text in trouble.items())
    assert trouble or identities._reckonings[0]["position"] == pytest.approx(np.array(markers[:2]))


@pytest.mark.parametrize("seed", range(2))
def test_ten_that_weave_with_no_accelerometer_are_never_exchanged(seed):
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.5, 1.5, (10, 2)), rng.uniform(0, math.tau, (10, 2))

    def weaving(t):
        level = np.sin(rates * (math.hypot(t, 0.5) - 0.5) + phases)
        return np.column_stack([level, 1 + 0.12 * np.arange(10)])

    shares = []
    for _, errors, given, _ in follow(weaving, 5, Clutter(10, 1 / STEP, rng).seen, felt=False):
        assert not (given & (errors.min(axis=1) < 0.005) & (errors.diagonal() > 0.1)).any()
        shares.append(given.mean())
    assert np.mean(shares) > 0.7


def test_the_attitude_is_the_vehicles_own_in_flight_and_held_on_the_floor():
    body = Body(name="a", marker="single", start=(0, 0, 0), yaw=1.0, offset=(0, 0, -0.02))
    markers, telemetry = SingleMarkers([Body(name="rigid"), body], 1e-3), np.zeros(2, TELEMETRY)
    markers.listen(telemetry, [0, 1], lambda name, text: None)

    def turn(t):
        return Rotation.from_euler("ZYX", (2 * t, 0.3, 0))

    def pose_at(t, armed):
        telemetry[1]["stamp"], telemetry[1]["attitude"] = t - 0.03, turn(t - 0.03).as_quat()
        telemetry["received"] = telemetry["link_up"] = True
        telemetry["armed"], telemetry["specific_force"] = armed, (0, 0, GRAVITY)
        pose = markers.complete(np.zeros(2, POSE), np.array([(0, 0, 0.05)]), 100 + t, 100)[1]
        return pose["position"], Rotation.from_quat(pose["attitude"])

    position, attitude = [pose_at(t, False) for t in np.arange(0, 0.1, 0.02)][-1]
    assert (*position, *attitude.as_rotvec()) == pytest.approx((0, 0, 0.03, 0, 0, 1))
    assert pose_at(0.1, True)[1].approx_equal(turn(0.1), atol=1e-3)
    assert pose_at(0.12, False)[1].as_rotvec() == pytest.approx((0, 0, 0.14), abs=1e-3)


def test_ten_vehicles_and_two_loads_cross_on_single_markers():
    counts = fly(12)
    assert counts["poses"] > 8000  # over 7 s
    assert (counts["exchanged"], counts["believed"]) == (0, 0)
