"""The tilt of a pole that stands on a vehicle, from the poses of its tip.

The tip is filtered in the world, where only the rod and gravity move it, so the vehicle's noisy
acceleration hardly enters. The result goes in the estimate's fields for a load.
"""

import math

import numpy as np

from estimation.tuning import is_past
from flight.records import GRAVITY, Array, Row, Rows

BANDWIDTH = 20.0  # rad/s


class PoleFilter:
    def __init__(self, vehicle: Row) -> None:
        self._length, self._row = vehicle["pole"], vehicle["load_body"]
        self._delay = vehicle["delay"][0]
        self._tip, self._velocity = np.zeros(2), np.zeros(2)  # on the level
        self._time: float | None = None
        self._arrival = 0.0
        self.released = False  # else it moves with the vehicle

    def _after(self, dt: float, estimate: Row, now: float) -> tuple[Array, Array]:
        """The tip's position and velocity, `dt` after the filter's time."""
        push, middle = estimate["acceleration"], (self._time or 0.0) + 0.5 * dt - now
        acceleration = push[:2]
        if self.released:
            under = estimate["position"][:2] + middle * estimate["velocity"][:2]
            lean = (self._tip + 0.5 * dt * self._velocity - under) / self._length
            upright = math.sqrt(max(1.0 - lean @ lean, 0.01))
            whirl = np.square(self._velocity - estimate["velocity"][:2]).sum() / self._length
            acceleration = lean * ((GRAVITY + push[2]) * upright + push[:2] @ lean - whirl)
        velocity = self._velocity + dt * acceleration
        return self._tip + 0.5 * dt * (self._velocity + velocity), velocity

    def update(self, now: float, poses: Rows, estimate: Row) -> None:
        pose = poses[self._row]
        usable = (
            pose["seen"] and np.isfinite(pose["position"]).all() and is_past(pose["stamp"], now)
        )
        if usable and self._time is None:
            self._tip, self._time, self._arrival = pose["position"][:2].copy(), pose["stamp"], now
        if self._time is None or not estimate["tracked"]:
            return
        if usable and (dt := pose["stamp"] - self._time) > 0.0:
            tip, velocity = self._after(dt, estimate, now)
            miss, kept = pose["position"][:2] - tip, math.exp(-BANDWIDTH * dt)
            self._tip = tip + (1.0 - kept**2) * miss
            self._velocity = velocity + (1.0 - kept) ** 2 / dt * miss
            self._time, self._arrival = pose["stamp"], now
        estimate["load_tracked"], estimate["load_silence"] = True, now - self._arrival
        for prefix, lead in (("ahead_", self._delay), ("", 0.0)):
            tip, velocity = self._after(min(now - self._time, 0.3) + lead, estimate, now)
            lean = np.clip((tip - estimate[f"{prefix}position"][:2]) / self._length, -0.99, 0.99)
            turning = (velocity - estimate[f"{prefix}velocity"][:2]) / self._length
            estimate[f"{prefix}swing"] = np.arcsin(lean)
            estimate[f"{prefix}swing_rate"] = turning / np.sqrt(1.0 - lean**2)
        estimate["swing_amplitude"] = tilt = math.asin(min(math.hypot(*lean), 1.0))
        estimate["load_position"] = (*tip, estimate["position"][2] + self._length * math.cos(tilt))
        estimate["load_velocity"] = (*velocity, estimate["velocity"][2])
