"""The figures are those of the Crazyflie firmware's own Kalman filter, flown on MuJoCo."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sim.bodies import build_bodies
from sim.sensors import mislead_attitudes
from tests.helpers import goto, vehicle


def believed_lean(model, seconds, on_floor=False):
    """Of a level vehicle that faces along y, and is pushed along x at 1 m/s^2."""
    bodies = build_bodies(goto(vehicle(model=model)).vehicles)
    bodies["attitude"] = Rotation.from_euler("z", 90, degrees=True).as_quat()
    bodies["specific_force"], bodies["on_floor"] = (0, -1, 9.8), on_floor
    for _ in range(round(100 * seconds)):
        mislead_attitudes(bodies, np.zeros((1, 2)), 0.01)
    return 9.8 * Rotation.from_quat(bodies["attitude_error"][0]).apply((0, 0, 1))[:2]


def test_a_crazyflie_takes_a_lasting_push_for_a_tilt():
    assert believed_lean("crazyflie", 5) == pytest.approx((0.96, 0), abs=0.05)
    assert believed_lean("crazyflie", 0.75) == pytest.approx((0.48, 0), abs=0.05)


def test_px4_does_not_nor_one_on_the_floor():
    assert not believed_lean("x500", 5).any()
    assert not believed_lean("crazyflie", 5, on_floor=True).any()
