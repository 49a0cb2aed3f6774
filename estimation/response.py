"""What the setpoints sent so far make a lagging vehicle do, at any time near now.

Tilt towards x and y, and thrust, each follow their command after a delay and a first-order lag.
"""

import math

from flight.kernel import kernel
from flight.records import GRAVITY, INDEX, MOTORS_OFF, Row, record
from flight.vectors import ZERO, Vec, put, vec

HISTORY = 256  # setpoints; the longest delay and latency together fit at 200 Hz

RESPONSE = record(
    sent=("f8", (HISTORY,)),
    commands=("f8", (HISTORY, 3)),  # tilt x, tilt y (tangents) and thrust (m/s^2)
    reached=("f8", (HISTORY, 3)),  # the same three, as that command starts to act
    count=INDEX,
)


@kernel
def _channel(history: Row, axis: int, sent_by: float, lag: float) -> float:
    newest = history["count"] - 1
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
        # The vehicle adds thrust for the tilt that it has, and its motors lag in that too.
        delay, lag = vehicle["delay"], vehicle["lag"]
        sent_by = now + delay[2] - delay[0]
        x, y = _channel(history, 0, sent_by, lag[0]), _channel(history, 1, sent_by, lag[1])
        thrust = vehicle["thrust_gain"] * lift * math.sqrt(1.0 + x * x + y * y)
        command = (wanted[0] / lift, wanted[1] / lift, thrust)
    slot = history["count"] % HISTORY
    for axis in range(3):
        history["reached"][slot, axis] = _channel(history, axis, now, vehicle["lag"][axis])
    put(history["commands"][slot], command)
    history["sent"][slot] = now
    history["count"] += 1


@kernel
def thrust_acceleration(history: Row, vehicle: Row, t: float) -> Vec:
    """The acceleration from thrust and gravity alone."""
    delay, lag = vehicle["delay"], vehicle["lag"]
    x, y = _channel(history, 0, t - delay[0], lag[0]), _channel(history, 1, t - delay[1], lag[1])
    lift = _channel(history, 2, t - delay[2], lag[2]) / math.sqrt(1.0 + x * x + y * y)
    return (lift * x, lift * y, lift - GRAVITY)
