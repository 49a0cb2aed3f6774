"""Carries the state forward through the setpoints that are still on their way."""

import math
from typing import Any

from estimation.response import asked_thrust, thrust_acceleration
from flight.kernel import kernel
from flight.records import GRAVITY, Row
from flight.vectors import UP, Vec, add, add_scaled, dot, norm, put, unit, vec

LONGEST_STEP = 0.025  # s


@kernel
def net_acceleration(history: Row, vehicle: Row, estimate: Row, t: float, velocity: Vec) -> Vec:
    """Thrust, disturbance, drag and the load's weight, without the load's sideways pull."""
    pushed = add(thrust_acceleration(history, vehicle, t), vec(estimate["external"]))
    x, y, z = add_scaled(pushed, velocity, -vehicle["drag"])
    if estimate["load_lifted"]:
        z = (z - vehicle["load_ratio"] * GRAVITY) / (1.0 + vehicle["load_ratio"])
    if not estimate["airborne"]:
        return (0.0, 0.0, max(z, 0.0))
    return (x, y, z)


@kernel
def cable_of(swing: Any, rate: Any) -> tuple[Vec, Vec]:
    """The unit vector down a cable with these angles, and how fast that changes."""
    x, y = math.sin(swing[0]), math.sin(swing[1])
    z = -math.sqrt(max(1.0 - x * x - y * y, 0.01))
    dx, dy = rate[0] * math.cos(swing[0]), rate[1] * math.cos(swing[1])
    return (x, y, z), (dx, dy, -(x * dx + y * dy) / z)


@kernel
def _roll_out(
    history: Row, vehicle: Row, estimate: Row, now: float, horizon: float
) -> tuple[Vec, Vec, Vec, Vec]:
    """Position, velocity, and the cable's way from `rest_swing` and its rate."""
    position, velocity = vec(estimate["position"]), vec(estimate["velocity"])
    angles, rest = estimate["swing"], estimate["rest_swing"]
    along, turning = cable_of((angles[0] - rest[0], angles[1] - rest[1]), estimate["swing_rate"])
    steps, ratio, cable = math.ceil(horizon / LONGEST_STEP), vehicle["load_ratio"], vehicle["cable"]
    for step in range(steps):
        dt = horizon / steps
        acceleration = net_acceleration(
            history, vehicle, estimate, now + (step + 0.5) * dt, velocity
        )
        if estimate["load_lifted"]:
            middle, whirl = unit(add_scaled(along, turning, 0.5 * dt)), dot(turning, turning)
            force = (acceleration[0], acceleration[1], (1.0 + ratio) * (acceleration[2] + GRAVITY))
            pull = ratio / (1.0 + ratio) * max(cable * whirl - dot(force, middle), 0.0)
            acceleration = add_scaled(add_scaled(force, middle, pull), UP, -GRAVITY)
            across = add_scaled(force, middle, cable * whirl - dot(force, middle))
            turning = add_scaled(turning, across, -dt / cable)
            along = unit(add_scaled(middle, turning, 0.5 * dt))
        position = add_scaled(add_scaled(position, velocity, dt), acceleration, 0.5 * dt * dt)
        velocity = add_scaled(velocity, acceleration, dt)
    return position, velocity, along, turning


@kernel
def predict_ahead(history: Row, vehicle: Row, estimate: Row, now: float) -> None:
    """Fill the estimate's `ahead_` fields. Each axis looks ahead by its own delay."""
    level, vertical = vehicle["delay"][0], vehicle["delay"][2]
    position, velocity, along, turning = _roll_out(history, vehicle, estimate, now, level)
    acceleration = net_acceleration(history, vehicle, estimate, now + level, velocity)
    height, climb, _, _ = _roll_out(history, vehicle, estimate, now, vertical)
    lift = net_acceleration(history, vehicle, estimate, now + vertical, climb)
    put(estimate["ahead_position"], (position[0], position[1], height[2]))
    put(estimate["ahead_velocity"], (velocity[0], velocity[1], climb[2]))
    put(estimate["ahead_acceleration"], (acceleration[0], acceleration[1], lift[2]))
    up = asked_thrust(history, vehicle, now + min(level, vertical + vehicle["lag"][2]))[0]
    put(estimate["ahead_tilt"], (up[0] / up[2], up[1] / up[2]))
    for axis in range(2):
        estimate["ahead_swing"][axis] = swing = math.asin(along[axis] / max(norm(along), 1.0))
        estimate["ahead_swing_rate"][axis] = turning[axis] / max(math.cos(swing), 0.1)
