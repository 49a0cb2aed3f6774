"""What PX4's own sensors would read on a simulated body, as MAVLink's HIL messages."""

import math
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from flight.records import Array, Rows
from sim.sensors import OnboardSensors
from sim.settings import Accelerometer
from sim.standins.px4 import TO_FRD, TO_NED
from sim.standins.rotations import matrix_of

IMU_ONLY, WITH_COMPASS_AND_BAROMETER = 0x3F, 0x1BFF
SLOW_PERIOD, GPS_PERIOD = 0.02, 0.1  # s

# PX4's default home in Zurich. It checks a compass against its own model of the field there.
LATITUDE, LONGITUDE, ALTITUDE = 47.397742, 8.545594, 488.0  # degrees and m
FIELD = np.array([0.2152, 0.0125, 0.4295])  # gauss, north-east-down
METRES_A_DEGREE = math.radians(6_371_000)

# PX4 takes a sensor whose value never changes for a dead one.
GYRO_NOISE = 0.003  # rad/s
COMPASS_NOISE = 0.002  # gauss
BAROMETER_NOISE = 0.01  # hPa, or 9 cm
LEAST_ACCELEROMETER_NOISE = 0.02  # m/s^2


def pressure_at(altitude: float) -> float:
    """hPa in the standard atmosphere."""
    return 1013.25 * math.pow(1.0 - 2.25577e-5 * altitude, 5.25588)


class HilSensors:
    def __init__(
        self, bodies: Rows, settings: Accelerometer, rng: np.random.Generator, has_gps: bool
    ) -> None:
        """`bodies` is a view of the one body."""
        self._bodies, self._rng, self._has_gps = bodies, rng, has_gps
        noise = max(settings.noise, LEAST_ACCELEROMETER_NOISE)
        self._accelerometer = OnboardSensors(settings.model_copy(update={"noise": noise}), 1, rng)
        self._before = (-math.inf, matrix_of(bodies[0]["attitude"].tolist()))
        self._slow_at = self._gps_at = -math.inf

    def measure(self, t: float) -> list[Any]:
        body, draws = self._bodies[0], self._rng.standard_normal(7)
        matrix, altitude = matrix_of(body["attitude"].tolist()), ALTITUDE + body["position"][2]
        force = self._accelerometer.measure(self._bodies, t)["specific_force"][0]
        rates = self._rates(t, matrix) + GYRO_NOISE * draws[:3]
        field = TO_NED @ FIELD @ matrix + COMPASS_NOISE * draws[3:6]
        fields = IMU_ONLY
        if t >= self._slow_at + SLOW_PERIOD - 1e-6:
            self._slow_at, fields = t, WITH_COMPASS_AND_BAROMETER
        readings = (np.array([force, rates, field]) @ TO_FRD).ravel().tolist()
        air = (pressure_at(altitude) + BAROMETER_NOISE * draws[6], 0.0, altitude, 20.0)
        messages = [mavlink.MAVLink_hil_sensor_message(round(t * 1e6), *readings, *air, fields, 0)]
        if self._has_gps and t >= self._gps_at + GPS_PERIOD - 1e-6:
            self._gps_at = t
            messages.append(self._fix(t))
        return messages

    def _rates(self, t: float, matrix: Array) -> Array:
        """From the turn since the last sample, since a body's rates omit how its legs level it."""
        (then, before), self._before = self._before, (t, matrix)
        turn = before.T @ matrix
        skew = turn - turn.T
        return np.array([skew[2, 1], skew[0, 2], skew[1, 0]]) / (2.0 * (t - then))

    def _fix(self, t: float) -> Any:
        north, east, down = TO_NED @ self._bodies[0]["position"]
        velocity = 100 * TO_NED @ self._bodies[0]["velocity"]  # cm/s
        eastward = METRES_A_DEGREE * math.cos(math.radians(LATITUDE))
        return mavlink.MAVLink_hil_gps_message(
            time_usec=round(t * 1e6),
            fix_type=mavlink.GPS_FIX_TYPE_3D_FIX,
            lat=round(1e7 * (LATITUDE + north / METRES_A_DEGREE)),
            lon=round(1e7 * (LONGITUDE + east / eastward)),
            alt=round(1e3 * (ALTITUDE - down)),
            eph=30,  # cm
            epv=40,
            vel=min(round(math.hypot(*velocity[:2])), 65_534),
            **dict(zip(("vn", "ve", "vd"), velocity.astype(np.int16).tolist(), strict=True)),
            cog=65_535,  # unknown
            satellites_visible=12,
        )
