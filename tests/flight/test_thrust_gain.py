import numpy as np
import pytest

from flight.records import GRAVITY
from tests.helpers import Trace, goto, vehicle


def test_a_known_thrust_gain_is_simulated_and_made_up_for():
    weak = Trace(goto(vehicle(model={"base": "hummingbird", "thrust_gain": 0.8})))
    hover = np.flatnonzero(weak.in_task)[-50:]
    asked = weak.setpoints["acceleration"][hover, 0, 2].mean() + GRAVITY
    assert asked == pytest.approx(GRAVITY / 0.8, abs=0.05)
    assert np.abs(weak.estimates["disturbance"][hover]).max() < 0.1  # unknown, it would be 2.5
    assert weak.summary["success"]
