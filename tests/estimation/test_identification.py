import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lsim
from scipy.spatial.transform import Rotation

from estimation.identification import Experiment, Observations, Readings, Track
from flight.errors import Refusal
from flight.records import GRAVITY


def flown(delay, lag, drag=0.3, size=0.5, seed=0, seconds=20.0):
    """A linear vehicle under held random commands, simulated by SciPy."""
    rng, fine = np.random.default_rng(seed), np.arange(0.0, seconds, 0.005)
    sent = fine[::4]
    commands = np.repeat(rng.normal(0.0, size, (len(sent) // 10, 3)), 10, axis=0)
    held = np.vstack([np.zeros((round(delay / 0.005), 3)), np.repeat(commands, 4, axis=0)])
    plant = ([1.0], np.polymul([lag, 1.0], [1.0, drag, 0.0]))
    positions = np.column_stack(
        [lsim(plant, held[: len(fine), axis], fine, interp=False)[1] for axis in range(3)]
    )
    seen = positions[::2] + rng.normal(0.0, 0.0005, positions[::2].shape)
    return Observations(sent, commands, np.ones(len(sent), bool), Track(fine[::2], seen))


@pytest.mark.parametrize("seed", range(3))
def test_it_recovers_a_plant_that_scipy_simulates(seed):
    rng = np.random.default_rng(seed)
    delay, lag, drag = 0.005 * rng.integers(8, 30), rng.uniform(0.06, 0.3), rng.uniform(0.1, 1)
    found = Experiment(flown(delay, lag, drag, seed=seed)).fit().response
    assert found[:4] == pytest.approx((delay, lag, delay, lag), rel=0.1)
    assert (found.vertical_gain, found.drag) == pytest.approx((1.0, drag), abs=0.04)


@pytest.fixture(scope="module")
def hooked():
    """A linear vehicle, solved by SciPy. Its load of a fifth of its mass tilts it by its hook."""
    times = np.arange(0.0, 20.0, 0.01)

    def command(t):
        return 0.3 * np.sin(np.multiply.outer(t, [[1.3, 4.7, 8], [1.7, 5.5, 7], [2, 6, 9]])).sum(-1)

    def change(t, state):
        velocity, tilt, rate, swing, swing_rate = state.reshape(6, 3)[1:]  # tilt and swing times g
        acceleration = tilt + (0.2 * (tilt + swing)) * (1, 1, 0) - 0.3 * velocity
        turning = 100 * (command(t) - tilt - 0.12 * (tilt + swing) * (1, 1, 0)) - 18 * rate
        swinging = -GRAVITY * (swing + acceleration) * (1, 1, 0)  # on 1 m
        return np.concatenate([velocity, acceleration, rate, turning, swing_rate, swinging])

    states = solve_ivp(change, (0, 20), np.zeros(18), t_eval=times, rtol=1e-7).y.T
    position, velocity, tilt, _, swing, _ = states.reshape(-1, 6, 3).swapaxes(0, 1)
    turns = Rotation.from_rotvec(np.cross((0, 0, 1), tilt) / (GRAVITY + tilt[:, 2:]))
    felt = np.gradient(velocity, 0.01, axis=0) + np.array([0, 0, GRAVITY])
    return Observations(
        times,
        command(times + 0.005),
        np.ones(len(times), bool),
        Track(times, position + turns.apply((0, 0, 0.05))),
        Track(times, position + swing / GRAVITY - (0, 0, 1)),
        Readings(times, turns.as_quat()),
        Readings(times, turns.inv().apply(felt)),
    )


@pytest.mark.parametrize("source", ["accelerometer", "attitude"])
def test_the_torque_of_a_hook_is_not_taken_for_a_lighter_load(hooked, source):
    seen = dataclasses.replace(hooked, forces=None) if source == "attitude" else hooked
    experiment = Experiment(seen)
    found = experiment.fit().response
    assert experiment.ratio_from == source
    assert found.load_ratio == pytest.approx(0.2, rel=0.05)
    assert found.horizontal_delay + found.horizontal_lag == pytest.approx(0.18, rel=0.1)
    assert experiment.marker_height.value == pytest.approx(0.05, abs=0.003)


def test_with_no_attitude_the_ratio_is_said_to_come_from_the_commands(hooked):
    experiment = Experiment(dataclasses.replace(hooked, attitudes=None))
    assert (experiment.ratio_from, experiment.marker_height) == ("commands", None)
    assert 0 < experiment.fit().response.load_ratio < 0.18


def test_a_gap_and_what_is_not_free_flight_are_left_out():
    seen = flown(0.06, 0.12)
    times, positions = seen.vehicle
    positions[(times > 12) & (times < 13)] += 0.5
    seen.free[(seen.times > 11.95) & (seen.times < 13.05)] = False
    kept = (times < 5) | (times > 6)
    experiment = Experiment(
        Observations(seen.times, seen.commands, seen.free, Track(times[kept], positions[kept]))
    )
    assert experiment.seconds == pytest.approx(20 - 2.1 - 6 * 0.4, abs=0.1)
    assert experiment.fit().response[:2] == pytest.approx((0.06, 0.12), rel=0.1)


def test_a_wrong_response_predicts_worse():
    right = Experiment(flown(0.06, 0.12, seed=1)).fit().response
    other = Experiment(flown(0.06, 0.12, seed=2))
    assert other.quality(right)[0].explained > 0.98
    assert other.quality(right._replace(horizontal_lag=0.3))[0].explained < 0.8


def test_a_flight_without_commands_has_large_errors():
    assert Experiment(flown(0.06, 0.12, size=0.0)).fit().total_errors[0] > 0.1


def test_a_short_flight_is_refused():
    with pytest.raises(Refusal, match="a fit needs 3 s"):
        Experiment(flown(0.06, 0.12, seconds=3.0))
