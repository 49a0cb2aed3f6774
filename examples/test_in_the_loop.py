"""Software-in-the-loop tests. Run them with: pytest examples/test_in_the_loop.py"""

import math

import pytest

from volary import FlightError, fly

VEHICLES = [{"name": "a", "start": [0, 0, 0]}]


def test_it_holds_its_place_in_wind() -> None:
    with fly({"vehicles": VEHICLES, "sim": {"disturbance": {"mean": 1}}}, seed=1) as drone:
        drone.take_off(1.0)
        drone.sleep(1)
        assert math.dist(drone.state.position, (0, 0, 1)) < 0.05


def test_it_comes_down_gently_when_the_tracker_fails() -> None:
    drone = fly({"vehicles": VEHICLES, "sim": {"faults": [{"kind": "mocap_loss", "at": 3}]}})
    drone.take_off()
    with pytest.raises(FlightError, match="mocap_loss"), drone:
        drone.sleep(5)
    assert drone.summary["hard_landings"] == 0
