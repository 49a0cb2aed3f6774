"""A lithium polymer battery, roughly."""

import math

from flight.kernel import inlined
from flight.records import GRAVITY, Row
from sim.bodies import STEP, thrust_of

EMPTY_VOLTS = 3.5  # a cell at rest, where the steep last part of the curve begins
FULL_VOLTS = 4.2
FULL_THRUST_VOLTS = 3.5  # below this the motors lose thrust


@inlined
def drain(body: Row) -> None:
    """One step: set its charge, its voltage and the thrust that a motor can give."""
    effort = thrust_of(body) / (body["stated_mass"] * GRAVITY)
    power = effort * math.sqrt(effort)  # over hover power, by momentum theory
    charge = max(body["charge"] - power * STEP / body["flight_time"], 0.0)
    knee = 5.0 * max(0.1 - charge, 0.0)
    volts = EMPTY_VOLTS + (FULL_VOLTS - EMPTY_VOLTS) * charge - knee - body["battery_sag"] * power
    body["charge"], body["voltage"] = charge, volts * body["battery_cells"]
    body["thrust_limit"] = body["motor_thrust"]
    if volts < FULL_THRUST_VOLTS or charge <= 0.0:
        share = volts / FULL_THRUST_VOLTS if charge > 0.0 else 0.0
        body["thrust_limit"] = body["motor_thrust"] * share * share
