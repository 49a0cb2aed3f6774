"""Turns each vehicle the short way to the yaw that is wanted of it."""

import math

from flight.kernel import kernel
from flight.records import Row
from flight.tracking import stopping_speed
from flight.vectors import clip, quat, yaw_of

MAX_RATE = 2.0  # rad/s
ACCELERATION = 3.0  # rad/s^2; a quadrotor has little torque about its z
APPROACH_RATE = 6.0  # 1/s
# An onboard compass may disagree with the tracker for good, so the tolerance grows with the wait.
TOLERANCE, WIDENING, WIDEST = 0.03, 0.04, 0.25  # rad, rad/s and rad


@kernel
def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


@kernel
def turn(pilot: Row, intent: Row, estimate: Row, allowed: bool, dt: float) -> bool:
    """Move the pilot's `yaw` and `yaw_rate` on. Returns whether the vehicle faces as wanted."""
    way, wanted = wrapped(intent["yaw"] - pilot["yaw"]), 0.0
    if allowed and intent["turns"]:
        closing = stopping_speed(abs(way), 0.7 * ACCELERATION, APPROACH_RATE)
        wanted = clip(intent["yaw_rate"] + math.copysign(closing, way), -MAX_RATE, MAX_RATE)
    pilot["yaw_rate"] += clip(wanted - pilot["yaw_rate"], -ACCELERATION * dt, ACCELERATION * dt)
    if pilot["yaw_rate"] != 0.0:
        pilot["yaw"] = wrapped(pilot["yaw"] + pilot["yaw_rate"] * dt)
    pilot["turned_for"] = pilot["turned_for"] + dt if abs(way) < TOLERANCE else 0.0
    if not intent["turns"]:
        return True
    error = abs(wrapped(intent["yaw"] - yaw_of(quat(estimate["attitude"]))))
    tolerance = min(TOLERANCE + WIDENING * pilot["turned_for"], WIDEST)
    return pilot["turned_for"] > 0.0 and error < tolerance  # a vehicle may lead its reference
