import numpy as np
import pytest
from scipy.signal import lsim

from estimation.identification import Experiment, Observations, Track
from flight.errors import Refusal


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
