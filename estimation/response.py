"""What the setpoints sent so far make a lagging vehicle do, at any time near now.

Tilt towards x and y, and thrust, each follow their command after a delay and a first-order lag.
"""

import math

from flight.actuation import firmware_thrust, true_thrust
from flight.kernel import kernel
from flight.records import GRAVITY, INDEX, MOTORS_OFF, Row, record
from flight.vectors import ZERO, Vec, add_scaled, put, unit, vec

HISTORY = 256  # setpoints; the longest delay and latency together fit at 200 Hz

RESPONSE = record(
    sent=("f8", (HISTORY,)),
    commands=("f8", (HISTORY, 3)),  # tilt x, tilt y (tangents) and the thrust asked for (m/s^2)
    reached=("f8", (HISTORY, 3)),  # the same three, as that command starts to act
    count=INDEX,
)


@kernel
def _channel(history: Row, vehicle: Row, axis: int, sent_by: float) -> float:
    newest, lag = history["count"] - 1, vehicle["lag"][axis] * vehicle["lag_scale"][axis]
    for index in range(newest, max(newest - HISTORY, -1), -1):
        slot = index % HISTORY
        if history["sent"][slot] <= sent_by:
            command = history["commands"][slot, axis]
            decay = math.exp((history["sent"][slot] - sent_by) / lag)
            return command + (history["reached"][slot, axis] - command) * decay
    return 0.0


@kernel
def remember(history: Row, vehicle: Row, now: float, setpoint: Row) -> None:
    wanted, command = vec(setpoint["acceleration"]), ZERO
    if setpoint["mode"] not in MOTORS_OFF:
        lift = max(wanted[2] + GRAVITY, 1.0)
        sent_by = now + vehicle["delay"][2] - vehicle["delay"][0]
        x, y = _channel(history, vehicle, 0, sent_by), _channel(history, vehicle, 1, sent_by)
        thrust = firmware_thrust(vehicle, (wanted[0], wanted[1], lift), unit((x, y, 1.0)))
        command = (wanted[0] / lift, wanted[1] / lift, thrust)
    slot = history["count"] % HISTORY
    for axis in range(3):
        history["reached"][slot, axis] = _channel(history, vehicle, axis, now)
    put(history["commands"][slot], command)
    history["sent"][slot] = now
    history["count"] += 1


@kernel
def asked_thrust(history: Row, vehicle: Row, t: float) -> tuple[Vec, float]:
    """The way that it points, and the m/s^2 that the firmware means to give."""
    level, vertical = t - vehicle["delay"][0], t - vehicle["delay"][2]
    tilt = (_channel(history, vehicle, 0, level), _channel(history, vehicle, 1, level), 1.0)
    return unit(tilt), _channel(history, vehicle, 2, vertical)


@kernel
def thrust_acceleration(history: Row, vehicle: Row, t: float) -> Vec:
    """The acceleration from thrust and gravity alone."""
    up, asked = asked_thrust(history, vehicle, t)
    return add_scaled((0.0, 0.0, -GRAVITY), up, true_thrust(vehicle, asked))
