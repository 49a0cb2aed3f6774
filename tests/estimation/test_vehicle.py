import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from estimation import kalman
from estimation.estimator import StateEstimator
from estimation.tuning import Tuning
from flight.records import GRAVITY, POSE, TELEMETRY, Fault
from flight.vehicles import FLEET

BIAS = np.array([0.15, -0.1, 0.08])


def test_the_filter_agrees_with_textbook_matrices():
    rng, state = np.random.default_rng(0), np.zeros(1, kalman.KALMAN)[0]
    kalman.start(state, 0.0, (1.0, 2.0, 3.0))
    x, p, t = state["mean"].copy(), state["covariance"].copy(), 0.0
    a = np.diag([1.0, 1.0, 0.0], 1)
    for step in range(40):
        t += (dt := rng.uniform(0.002, 0.03))
        jerk = np.diag([0, 0, kalman.JERK_NOISE, 0])
        van_loan = expm(dt * np.block([[-a, jerk], [np.zeros((4, 4)), a.T]]))
        f = van_loan[4:, 4:].T
        walks = dt * np.diag([0, kalman.ALIASING_NOISE, 0, kalman.BIAS_NOISE])
        x, p = f @ x, f @ p @ f.T + f @ van_loan[:4, 4:] + walks
        h = np.array([[1.0, 0, 0, 0], [0, 0, 1, 1]][step % 2], float)
        innovation, gain = rng.normal(size=3), p @ h / (h @ p @ h + 0.01)
        x, p = x + np.outer(gain, innovation), p - np.outer(gain, h @ p)
        kalman.predict(state, t)
        kalman.correct(state, tuple(h), tuple(innovation), 0.01)
    assert state["mean"] == pytest.approx(x)
    assert state["covariance"] == pytest.approx(p)


def path(t, order=0):
    """A figure of eight at up to 2 m/s, or a derivative of it."""
    rates = np.array([1.0, 2.0, 1.3])
    return (1.0, 0.8, 0.3) * rates**order * np.sin(rates * t + order * np.pi / 2)


def follow(latency=0.02, spoil=None, seconds=10.0):
    """Estimates of a spinning vehicle on `path`, and their errors in position and velocity."""
    rng, rows = np.random.default_rng(1), []
    estimator = StateEstimator(np.zeros(1, FLEET), Tuning(), aloft=True)
    for now in np.arange(1, seconds, 0.02):
        poses, telemetry = np.zeros(1, POSE), np.zeros(1, TELEMETRY)
        seen, felt = now - latency, now - 0.015
        turned = [Rotation.from_euler("ZY", [0.5 * t - 0.5, 0.2 * np.sin(t)]) for t in (seen, felt)]
        poses[0] = (seen, path(seen) + rng.normal(0, 5e-4, 3), turned[0].as_quat(), True)
        force = turned[1].inv().apply(path(felt, 2) + np.array([0, 0, GRAVITY]))
        telemetry[0] = (
            felt,
            force + BIAS + rng.normal(0, 0.1, 3),
            turned[1].as_quat(),
            4,
            True,
            True,
            True,
            False,
        )
        if spoil:
            spoil(now, poses[0], telemetry[0])
        estimate = estimator.update(now, poses, telemetry)[0].copy()
        errors = (estimate["position"] - path(now), estimate["velocity"] - path(now, 1))
        rows.append((estimate, *map(np.linalg.norm, errors)))
    estimates, position, velocity = (np.array(column[100:]) for column in zip(*rows, strict=True))
    return estimates, position, velocity


@pytest.mark.parametrize(("latency", "allowed"), [(0.0, 0.003), (0.04, 0.004), (0.3, 0.025)])
def test_latency_is_made_up_for(latency, allowed):
    _, position, velocity = follow(latency)
    assert position.max() < allowed  # unanswered, 40 ms is 8 cm here
    assert np.sqrt(np.mean(velocity**2)) < 0.02 + 0.1 * latency


def test_the_bias_is_found_in_the_body_frame():
    last = follow(seconds=20)[0][-1]
    in_body = Rotation.from_quat(last["attitude"]).inv().apply(last["accelerometer_bias"])
    assert in_body == pytest.approx(BIAS, abs=0.03)


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        (0, "position", lambda old: old + 0.02),
        (0, "position", lambda old: old + 3.0),
        (0, "position", lambda old: np.nan),
        (0, "stamp", lambda old: np.inf),
        (0, "stamp", lambda old: old + 1000),
        (0, "stamp", lambda old: old - 1000),
        (0, "attitude", lambda old: 0),
        (1, "specific_force", lambda old: np.inf),
        (1, "attitude", lambda old: np.nan),
        (1, "stamp", lambda old: old + 1000),
    ],
)
def test_single_bad_samples_are_kept_out(part, field, value):
    def spoil(now, *samples):
        if round(now * 50) % 37 == 0:
            samples[part][field] = value(samples[part][field])

    _, position, velocity = follow(spoil=spoil)
    assert position.max() < 0.008
    assert velocity.max() < 0.12


def test_a_flipped_attitude_is_flagged_and_not_used():
    def flip(now, pose, telemetry):
        if now > 5:
            flipped = Rotation.from_quat(pose["attitude"]) * Rotation.from_euler("X", np.pi)
            pose["attitude"] = flipped.as_quat()

    estimates, position, _ = follow(spoil=flip)
    assert estimates["faults"][-1] == 1 << Fault.FLIPPED_ATTITUDE
    assert Rotation.from_quat(estimates["attitude"][-1]).apply((0, 0, 1))[2] > 0.9
    assert position.max() < 0.004


def test_through_a_dropout_it_coasts_and_knows_its_doubt():
    def hide(now, pose, telemetry):
        pose["seen"] = not 6 < now < 8

    estimates, position, _ = follow(spoil=hide)
    assert 0.005 < position.max() < 0.2
    assert (position < 5 * estimates["position_std"]).all()
    assert position[-1] < 0.003


def test_a_parked_vehicle_whose_poses_repeat_exactly_is_not_lost():
    """A noisy accelerometer makes it seem to move, as PX4's simulator showed."""
    rng, estimator = np.random.default_rng(0), StateEstimator(np.zeros(1, FLEET), Tuning())
    pose, telemetry = np.zeros(1, POSE), np.zeros(1, TELEMETRY)
    pose["position"], pose["seen"], telemetry["received"] = (1, 2, 0), True, True
    pose["attitude"] = telemetry["attitude"] = (0, 0, 0, 1)
    for t in np.arange(0.02, 20, 0.02):
        pose["stamp"], telemetry["stamp"] = t - 0.02, t
        telemetry["specific_force"] = rng.normal((0, 0, GRAVITY), 3.0)
        estimate = estimator.update(t, pose, telemetry)[0]
        assert estimate["pose_silence"] < 0.1
    assert estimate["position"] == pytest.approx((1, 2, 0), abs=0.01)
