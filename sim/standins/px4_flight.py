"""The PX4 stand-in's modes, arming rules and failsafes. Vectors are north-east-down."""

import math
from collections.abc import Callable

import numpy as np

from flight.records import GRAVITY, Array

POSITION, HOLD, RETURN, LAND, OFFBOARD = (3, 0), (4, 3), (4, 5), (4, 6), (6, 0)
ACCEPTED, REFUSED = 0, 1
FORCE = 21_196

NO_AID_TIMEOUT = 5.0  # s of dead reckoning
LAND_SPEED = 0.7  # m/s
TILT_SLEW = 0.2  # rad/s at which the tilt limit opens after take-off
LANDED_AFTER = 1.0  # s on the floor
DISARM_UNUSED, DISARM_LANDED = 10.0, 2.0  # s


def indoor_parameters(with_tracker: bool) -> dict[str, float]:
    """As a lab would have set them. Whole numbers are INT32 parameters."""
    return {
        "COM_OBL_RC_ACT": 4,
        "COM_OF_LOSS_T": 0.5,
        "COM_SPOOLUP_TIME": 1.0,
        "COM_RC_OVERRIDE": 3,
        "COM_LOW_BAT_ACT": 0,
        "NAV_RCL_ACT": 3,
        "NAV_DLL_ACT": 0,
        "GF_ACTION": 2,
        "MAV_FWDEXTSP": 1,
        "MPC_TILTMAX_AIR": 45.0,
        "MPC_TILTMAX_LND": 35.0,
        "MPC_TKO_RAMP_T": 0.1,
        "MPC_ACC_DECOUPLE": 0,
        "EKF2_EV_CTRL": 11 if with_tracker else 0,
        "EKF2_HGT_REF": 3 if with_tracker else 1,
        "EKF2_GPS_CTRL": 0 if with_tracker else 7,
        "EKF2_MAG_TYPE": 5 if with_tracker else 0,
        "EKF2_RNG_CTRL": 0,
        "EKF2_BARO_CTRL": 1,
    }


class Px4Flight:
    def __init__(self, parameters: dict[str, float], say: Callable[[str], None]) -> None:
        self.parameters, self._say = parameters, say
        self.armed = self.failsafe = self.in_air = False
        self.intended = self.mode = HOLD
        self.aided_at = -math.inf
        self._t = self._armed_at = self._aloft_at = self._floor_at = 0.0
        self._setpoint: Array = np.full((3, 3), np.nan)  # position, velocity, acceleration
        self._setpoint_at = -math.inf
        self.yaw, self.yaw_rate = math.nan, 0.0

    @property
    def has_position(self) -> bool:
        return self._t - self.aided_at < NO_AID_TIMEOUT

    @property
    def _streaming(self) -> bool:
        return self._t - self._setpoint_at < self.parameters["COM_OF_LOSS_T"]

    def take_setpoint(self, mask: int, values: list[float], yaw: float, yaw_rate: float) -> None:
        """As in MAVLink, NaN marks what is not commanded."""
        kept = [math.nan if mask >> bit & 1 else value for bit, value in enumerate(values)]
        self._setpoint, self._setpoint_at = np.reshape(kept, (3, 3)), self._t
        self.yaw = math.nan if mask >> 10 & 1 else yaw
        self.yaw_rate = 0.0 if mask >> 11 & 1 or math.isnan(yaw_rate) else yaw_rate

    def set_mode(self, mode: tuple[int, int]) -> int:
        if mode == OFFBOARD and self.armed and not self._streaming:
            return REFUSED
        if not all(0 <= part < 256 for part in mode):
            return REFUSED
        self.intended = mode
        return ACCEPTED

    def set_armed(self, arm: bool, key: float) -> int:
        if arm and not self.armed:
            if not self.has_position or (self.intended == OFFBOARD and not self._streaming):
                self._say("Arming denied: Resolve system health failures first")
                return REFUSED
            self._armed_at = self._t
        if not arm and self.in_air and key != FORCE:
            self._say("Disarming denied: not landed")
            return REFUSED
        self.armed = arm
        return ACCEPTED

    def drive(self, t: float) -> Array | None:
        """As a rover: the velocity to follow, or None to stand."""
        self._t = t
        lost = self.intended == OFFBOARD and not self._streaming
        self.failsafe = self.armed and (lost or not self.has_position)
        self.mode = HOLD if self.failsafe else self.intended
        given = np.isfinite(self._setpoint[1, :2]).all()
        return (
            np.nan_to_num(self._setpoint[1])
            if self.armed and self.mode == OFFBOARD and given
            else None
        )

    def step(self, t: float, position: Array, velocity: Array, on_floor: bool) -> Array | None:
        """The acceleration to fly, or None for idle motors."""
        self._t = t
        if not on_floor:
            self._aloft_at = t
        flown = self._aloft_at > self._armed_at
        self.in_air = self.armed and flown and t - self._aloft_at < LANDED_AFTER
        if flown and self.mode != OFFBOARD and t - self._aloft_at > LANDED_AFTER + DISARM_LANDED:
            self.armed = False
        if not flown and t - self._armed_at > DISARM_UNUSED:
            self.armed = False
        # The intended mode outlives a failsafe, so a resumed stream re-enters OFFBOARD.
        lost = self.intended == OFFBOARD and not self._streaming
        failsafe = self.armed and (lost or not self.has_position)
        if failsafe and not self.failsafe:
            self._say("Failsafe activated")
        action = RETURN if lost and self.parameters["COM_OBL_RC_ACT"] == 3 else LAND
        self.failsafe, self.mode = failsafe, action if failsafe else self.intended

        climb = {LAND: -LAND_SPEED, RETURN: 1.0}.get(self.mode, 0.0)
        wanted = 6.0 * (np.array([0.0, 0.0, -climb]) - velocity)
        given = np.isfinite(self._setpoint)
        valid = given.any(axis=0).all() and (given[:, 0] == given[:, 1]).all()
        if self.mode == OFFBOARD and valid:  # with an invalid setpoint it hovers, and says nothing
            target, speed, push = np.nan_to_num(self._setpoint)
            speed = speed + np.where(given[0], target - position, 0.0)
            wanted = push + np.where(given[0] | given[1], 3.0 * (speed - velocity), 0.0)
        if on_floor:
            self._floor_at = t
        ramped = max(t - self._floor_at - self.parameters["MPC_TKO_RAMP_T"], 0.0)
        tilt = math.radians(self.parameters["MPC_TILTMAX_LND"]) + TILT_SLEW * ramped
        sideways = GRAVITY * math.tan(min(tilt, math.radians(self.parameters["MPC_TILTMAX_AIR"])))
        wanted[:2] *= min(1.0, sideways / max(math.hypot(*wanted[:2]), 1e-9))
        if self.parameters.get("MPC_ACC_DECOUPLE", 1):  # tilt is that of level flight
            wanted[:2] *= max(1.0 - wanted[2] / GRAVITY, 0.0)
        spooling = t - self._armed_at < self.parameters["COM_SPOOLUP_TIME"]
        stays_down = on_floor and (wanted[2] >= 0 or self.mode != OFFBOARD or spooling)
        return None if not self.armed or stays_down else wanted
