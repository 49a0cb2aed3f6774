"""Ground robots that follow a velocity in any direction, and the link to them."""

from collections.abc import Sequence

import numpy as np

from flight.records import (
    FLAG,
    GRAVITY,
    NUMBER,
    QUATERNION,
    SETPOINT,
    TELEMETRY,
    VECTOR,
    Array,
    Mask,
    Mode,
    Rows,
    record,
)
from flight.vectors import from_yaw
from flight.vehicles import Rover
from sim.sensors import DelayLine
from sim.settings import Radio

ROVER = record(
    position=VECTOR,
    velocity=VECTOR,
    attitude=QUATERNION,
    angular_velocity=VECTOR,
    trim=VECTOR,  # the integral term of its speed control
    disturbance=VECTOR,
    setpoint=SETPOINT,
    setpoint_age=NUMBER,
    on_floor=FLAG,
)

WATCHDOG = 0.5  # s without a setpoint, after which it brakes
VOLTAGE = 12.3


class Rovers:
    """`movers` are their own rows. It sets the velocities, and those move the rows."""

    def __init__(
        self, rovers: Sequence[Rover], movers: Rows, radio: Radio, rng: np.random.Generator
    ) -> None:
        self.bodies: Rows = np.zeros(len(rovers), ROVER)
        self.bodies["position"], self.bodies["on_floor"] = movers["position"], True
        self.bodies["attitude"] = [from_yaw(rover.yaw) for rover in rovers]
        self._movers, self._radio, self._rng, self._t = movers, radio, rng, 0.0
        self._lags = np.array([[rover.lag] for rover in rovers])
        self._limits = np.array([[rover.max_acceleration] for rover in rovers])
        self._uplink = DelayLine()
        self._telemetry: Rows = np.zeros(len(rovers), TELEMETRY)
        self._telemetry["specific_force"], self._telemetry["voltage"] = (0, 0, GRAVITY), VOLTAGE
        self._telemetry["attitude"], self._telemetry["received"] = self.bodies["attitude"], True

    def telemetry(self, now: float) -> Rows:
        self._telemetry["stamp"] = now
        self._telemetry["link_up"] = self.bodies["setpoint_age"] < WATCHDOG
        return self._telemetry

    def arm(self, wanted: Mask) -> None:
        self._telemetry["armed"] = wanted

    def send(self, now: float, setpoints: Rows, poses: Rows) -> None:
        delivered = self._rng.random(len(setpoints)) >= self._radio.loss
        self._uplink.push(now + self._radio.delay, (setpoints.copy(), delivered))

    def disturb(self, mean: Array, std: float) -> None:
        self.bodies["disturbance"][:, :2] = self._rng.normal(mean[:2], std, (len(self.bodies), 2))

    def step(self, t: float) -> None:
        bodies, dt, self._t = self.bodies, t - self._t, t
        for setpoints, delivered in self._uplink.pop_due(t):
            bodies["setpoint"][delivered], bodies["setpoint_age"][delivered] = (
                setpoints[delivered],
                0,
            )
        bodies["setpoint_age"] += dt
        driven = (bodies["setpoint"]["mode"] == Mode.VELOCITY) & (bodies["setpoint_age"] < WATCHDOG)
        limits, velocity = self._limits, bodies["velocity"]
        error = (bodies["setpoint"]["velocity"] - velocity) * (1, 1, 0)
        wanted = error / self._lags + bodies["trim"]
        push = np.clip(wanted, -limits, limits)
        bodies["trim"] += dt * (push == wanted) * error / (2 * self._lags) ** 2
        bodies["trim"] *= driven[:, None]
        braking = np.clip(-velocity, -limits * dt, limits * dt)  # and its brakes hold it
        velocity += np.where(driven[:, None], dt * (push + bodies["disturbance"]), braking)
        self._movers["velocity"], bodies["position"] = velocity, self._movers["position"]
