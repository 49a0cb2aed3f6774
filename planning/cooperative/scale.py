"""The paper's geometry, scaled to an arena and widened for real airframes."""

from dataclasses import dataclass

import numpy as np

from flight.records import Array, Rows
from flight.safety.barriers import APPROACH_RATE
from flight.safety.envelope import LADEN_BRAKING, MAX_BRAKING
from flight.safety.pairs import SHARING_RATE
from flight.safety.settings import SafetySettings
from planning.cooperative.scene import TURN_RADIUS

STRIDES_ACROSS = 25.0  # the paper's 500 m square, in its steps of 20 m
STRIDES_APART = 2.25  # and its separation of 45 m
SWING = 0.3  # of the cable, by which a load may swing out
TOP_SPEED = 0.9  # share of the safety limit, which leaves room to catch up
OBSTACLE_TIME = 0.25  # s of flight kept from obstacles, so that the filter need not brake
CAPTURE = 0.3  # strides from its end at which a vehicle stops
CLOSING = np.linspace(0.0, 0.95, 12)  # shares of the speed


@dataclass(frozen=True)
class Scale:
    speed: float  # m/s
    acceleration: float  # m/s^2 at most, in a turn
    stride: float  # m in a step
    radii: Array  # m around each vehicle, with its load
    hanging: Array  # m of load below each
    margin: float
    widths: Array  # [vehicle, vehicle]: m between two that hover, at least

    @classmethod
    def of(cls, fleet: Rows, bounds: Array, safety: SafetySettings, speed: float) -> "Scale":
        speed = min(speed, TOP_SPEED * safety.max_speed)
        acceleration = min(
            LADEN_BRAKING if fleet["has_load"].any() else MAX_BRAKING,
            0.6 * min(float(fleet["max_horizontal"].min()), safety.max_acceleration),
        )
        sizes, hanging = fleet["radius"], fleet["cable"] + fleet["load_radius"]
        radii = np.maximum(sizes, SWING * fleet["cable"] + fleet["load_radius"])
        # As in the separation filter, a large vehicle's wake widens it for a small one.
        widths = radii[:, None] + radii + np.abs(sizes[:, None] - sizes) + safety.margin
        across = float((bounds[1] - bounds[0])[:2].min()) / STRIDES_ACROSS
        apart = float(_passing_distance(widths, speed, acceleration).min()) / STRIDES_APART
        stride = max(min(across, apart), speed**2 / acceleration / TURN_RADIUS)
        return cls(speed, acceleration, stride, radii, hanging, safety.margin, widths)

    @property
    def clearance(self) -> Array:
        """From each vehicle's centre to walls and obstacles."""
        return self.radii + self.margin + OBSTACLE_TIME * self.speed

    @property
    def capture(self) -> float:
        return CAPTURE * self.stride

    def separation(self, widths: Array, their_speeds: Array | float = 0.0) -> Array:
        """[vehicle, body]: between centres. A body faster than the vehicles is given more."""
        speeds = np.maximum(self.speed, 0.5 * (self.speed + their_speeds))
        return _passing_distance(widths, speeds, self.acceleration)


def _passing_distance(widths: Array, speed: Array | float, braking: float) -> Array:
    """The miss distance at which two pass head-on without the separation filter slowing them."""
    closing = np.multiply.outer(speed, CLOSING)
    needed = closing * (2.0 / APPROACH_RATE + 1.0 / SHARING_RATE) + closing**2 / braking
    return np.max((widths[..., None] + needed) * np.sqrt(1.0 - CLOSING**2), axis=-1)
