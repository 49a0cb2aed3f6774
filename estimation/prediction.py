"""Carries the state forward through the setpoints that are still on their way."""

import math

from estimation.response import asked_thrust, thrust_acceleration
from flight.kernel import kernel
from flight.records import GRAVITY, Row
from flight.vectors import Vec, add, add_scaled, put, scale, vec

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
def _roll_out(
    history: Row, vehicle: Row, estimate: Row, now: float, horizon: float
) -> tuple[Vec, Vec, Vec, Vec]:
    position, velocity = vec(estimate["position"]), vec(estimate["velocity"])
    angles, rest = estimate["swing"], estimate["rest_swing"]
    swing = (angles[0] - rest[0], angles[1] - rest[1], 0.0)
    rate = (estimate["swing_rate"][0], estimate["swing_rate"][1], 0.0)
    steps = math.ceil(horizon / LONGEST_STEP)
    for step in range(steps):
        dt = horizon / steps
        acceleration = net_acceleration(
            history, vehicle, estimate, now + (step + 0.5) * dt, velocity
        )
        if estimate["load_lifted"]:
            middle, weight = add_scaled(swing, rate, 0.5 * dt), GRAVITY + acceleration[2]
            acceleration = add_scaled(acceleration, middle, vehicle["load_ratio"] * weight)
            sideways = (acceleration[0], acceleration[1], 0.0)
            turning = scale(add_scaled(sideways, middle, weight), -1.0 / vehicle["cable"])
            rate = add_scaled(rate, turning, dt)
            swing = add_scaled(middle, rate, 0.5 * dt)
        position = add_scaled(add_scaled(position, velocity, dt), acceleration, 0.5 * dt * dt)
        velocity = add_scaled(velocity, acceleration, dt)
    return position, velocity, swing, rate


@kernel
def predict_ahead(history: Row, vehicle: Row, estimate: Row, now: float) -> None:
    """Fill the estimate's `ahead_` fields. Each axis looks ahead by its own delay."""
    level, vertical = vehicle["delay"][0], vehicle["delay"][2]
    position, velocity, swing, rate = _roll_out(history, vehicle, estimate, now, level)
    acceleration = net_acceleration(history, vehicle, estimate, now + level, velocity)
    height, climb, _, _ = _roll_out(history, vehicle, estimate, now, vertical)
    lift = net_acceleration(history, vehicle, estimate, now + vertical, climb)
    put(estimate["ahead_position"], (position[0], position[1], height[2]))
    put(estimate["ahead_velocity"], (velocity[0], velocity[1], climb[2]))
    put(estimate["ahead_acceleration"], (acceleration[0], acceleration[1], lift[2]))
    up = asked_thrust(history, vehicle, now + min(level, vertical + vehicle["lag"][2]))[0]
    put(estimate["ahead_tilt"], (up[0] / up[2], up[1] / up[2]))
    put(estimate["ahead_swing"], swing[:2])
    put(estimate["ahead_swing_rate"], rate[:2])
