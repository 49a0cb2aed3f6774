"""A PX4 rover as MAVLink shows it: it follows velocities in OFFBOARD, and else stands."""

import cmath

import numpy as np

from flight.records import Mode
from sim.standins.px4 import TO_NED, Px4StandIn


class RoverStandIn(Px4StandIn):
    mav_type = 10  # a ground rover

    @property
    def running(self) -> bool:
        return False  # a mission's time counts from a take-off

    def hover_thrust(self) -> float:
        return 0.5  # PX4's default, which a rover never uses

    def act(self) -> None:
        velocity = self.flight.drive(self.t)
        setpoint, self.body["setpoint_age"] = self.body["setpoint"], 0.0
        moves = velocity is not None and np.any(velocity)
        setpoint["mode"] = Mode.VELOCITY if moves else Mode.OFF
        if velocity is not None:
            level = complex(*(TO_NED.T @ velocity)[:2]) * cmath.rect(1.0, -self.yaw_error)
            setpoint["velocity"] = (level.real, level.imag, 0.0)
