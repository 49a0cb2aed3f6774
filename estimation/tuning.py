"""What the estimators are told about the sensors."""

from dataclasses import dataclass

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, NUMBER, Rows, record

TUNING = record(
    position_noise=NUMBER,
    timing_jitter=NUMBER,
    resolution=NUMBER,
    accelerometer_noise=NUMBER,
    pose_timeout=NUMBER,
    follow_jumps=FLAG,
)

STILL = 0.05  # m/s
JUMP = 0.1  # m; a pose this far from the prediction, beyond its uncertainty, is not motion
JUMP_SIGMAS = 5.0
OUTLIER = 30.0  # chi-squared with three degrees of freedom: one good pose in a million
FROZEN_AFTER = 0.05  # s of exactly repeated poses
OLDEST = 1.1  # s; the filter remembers its path for little longer


@kernel
def is_past(stamp: float, now: float) -> bool:
    """One stamp from the future would make every later sample look old."""
    return now - OLDEST <= stamp <= now + 0.005


@dataclass(frozen=True)
class Tuning:
    position_noise: float = 0.0005  # m
    timing_jitter: float = 0.0005  # s of error in a pose's stamp
    resolution: float = 0.0  # m to which positions are rounded
    accelerometer_noise: float = 0.15  # m/s^2, vibration included
    pose_timeout: float = 0.05  # s without a usable pose, after which a vehicle coasts
    follow_jumps: bool = False  # believe a jump that lasts; never while steering a vehicle

    def as_rows(self) -> Rows:
        row = (
            max(self.position_noise, 2e-4),
            self.timing_jitter,
            max(self.resolution, 1e-9),
            self.accelerometer_noise,
            self.pose_timeout,
            self.follow_jumps,
        )
        return np.array([row], TUNING)
