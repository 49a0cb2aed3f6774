"""Drives one PX4 rover in OFFBOARD, by velocity."""

import time

from drivers.findings import Finding
from drivers.px4 import frames
from drivers.px4.driver import Px4Driver
from drivers.px4.parameters import check_parameters
from flight.records import Row

HOLD = (1, 4, 3)
VELOCITY_ONLY = 0xDC7
# How it is located and what a lost link does. The rest are about flight.
CHECKED = ("EKF2_", "MAV_", "COM_OF_LOSS_T")


class RoverDriver(Px4Driver):
    """Between drives it stays armed, with a velocity of zero. It is disarmed on closing."""

    safe_mode = ("hold", HOLD)

    def judge_parameters(self) -> list[Finding]:
        name, tracked = self.vehicle.name, self.assignment.tracked
        return check_parameters(name, self._state.parameters, tracked, CHECKED)

    def follow(self, setpoint: Row) -> None:
        wanted = setpoint["velocity"].tolist() if self.flying else (0.0, 0.0, 0.0)
        self._stream(VELOCITY_ONLY, velocity=frames.world(wanted))
        if not self.flown:
            self._arm()

    def land_alone(self) -> None:
        self._must_land = True
        for _ in range(3):
            self._stream(VELOCITY_ONLY)
            self._disarm()
            time.sleep(0.05)
