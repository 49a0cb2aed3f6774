"""What every driver inherits, on a clock of the test's own."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.findings import DriverError
from drivers.settings import LabVehicle
from drivers.vehicle import COMMAND, LOOP_SILENT, Assignment, VehicleDriver
from flight.records import Mode


class Recording(VehicleDriver):
    """Each wake takes `turn` seconds, and brings the command that `fill` has filled in."""

    def __init__(self, monkeypatch, fill):
        self.t, self.turn, self.calls = 10.0, 0.02, []
        monkeypatch.setattr("drivers.vehicle.time", SimpleNamespace(perf_counter=lambda: self.t))
        upstream = SimpleNamespace(gone=threading.Event(), tell=dict, send=bytes)
        vehicle = LabVehicle(name="a", link="udp://127.0.0.1:19850")
        super().__init__(vehicle, Assignment(0, True, 100, None, None), upstream)

        def wake(timeout):
            self.t += self.turn
            command = np.zeros(1, COMMAND)[0]
            command["issued"], command["request"] = self.t, 1
            fill(self, command)
            self.post(command)
            return True

        self._posted.wait = wake

    def is_armed(self):
        return True

    def follow(self, setpoint):
        self.calls.append("flown")

    def land_alone(self):
        self.calls.append("landed")

    connect = feed = arm = park = stop_motors = close = lambda *arguments: None


def test_a_fresh_command_does_not_hide_a_stall(monkeypatch):
    def fly(driver, command):
        command["setpoint"]["mode"] = Mode.ACCELERATION

    driver = Recording(monkeypatch, fly)
    for driver.turn in (0.02, LOOP_SILENT + 0.05, 0.02):
        driver.serve(obeying=True)
    assert driver.calls == ["flown", "landed"]


@pytest.mark.parametrize("comes", [True, False])
def test_a_pose_is_awaited_until_it_comes_or_is_found_missing(monkeypatch, comes):
    def late(driver, command):
        command["pose"]["seen"], command["missing"] = (driver.t > 70) & np.array([comes, not comes])

    driver = Recording(monkeypatch, late)
    if comes:
        assert driver.await_pose()["seen"]
    else:
        with pytest.raises(DriverError, match="no pose"):
            driver.await_pose()
    assert 70 < driver.t < 70.1


def test_a_stall_of_this_computer_is_no_silence_of_the_vehicle(monkeypatch):
    def stall_once(driver, command):
        driver.turn = 0.02

    driver = Recording(monkeypatch, stall_once)
    driver.turn = 30.0
    assert not driver.wait_for(lambda: False, 2.0)
    assert driver.t == pytest.approx(10 + 30 + 2, abs=0.1)


def test_an_onboard_estimate_has_its_time_only_while_it_is_fed(monkeypatch):
    def late(driver, command):
        command["pose"]["seen"] = driver.t > 40

    driver = Recording(monkeypatch, late)
    assert not driver.wait_for(lambda: False, 3.0, fed=True)
    assert driver.t == pytest.approx(43, abs=0.1)
