"""Drives one PX4 rover in OFFBOARD, by velocity."""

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

    safe_mode = HOLD

    def judge_parameters(self) -> list[Finding]:
        name, tracked = self.vehicle.name, self.assignment.tracked
        return check_parameters(name, self._state.parameters, tracked, prefixes=CHECKED)

    @property
    def spool_up(self) -> float:
        return 0.0

    def follow(self, setpoint: Row) -> None:
        self._stream(VELOCITY_ONLY, velocity=frames.world(setpoint["velocity"].tolist()))

    def rest(self) -> None:
        self._stream(VELOCITY_ONLY)

    def land_alone(self) -> None:
        """It is parked, and so disarmed, from the next wake on."""
        self.flying = False
        self.rest()
