"""The voltage that a battery would show at rest. Under load it says little of the charge."""

from estimation.vehicle import VOLTAGE_TIME
from flight.kernel import kernel
from flight.records import NUMBER, Row, record
from flight.vectors import clip

BATTERY = record(stamp=NUMBER, power=NUMBER, rested=NUMBER, sag=NUMBER, loaded_for=NUMBER)

SAG_TIME = 2.0  # s after the motors start, in which the charge has hardly changed
DEEPEST_SAG = 0.9  # V a cell in a hover; the median of 78 NanoBench flights is 0.63


@kernel
def resting_voltage(
    battery: Row, stamp: float, voltage: float, effort: float, cells: float
) -> float:
    """`voltage` is smoothed over VOLTAGE_TIME, and `effort` is the thrust over the weight."""
    dt, battery["stamp"] = min(stamp - battery["stamp"], VOLTAGE_TIME), stamp
    battery["power"] += dt / VOLTAGE_TIME * (max(effort, 0.0) ** 1.5 - battery["power"])
    if battery["power"] < 0.02:
        battery["rested"], battery["loaded_for"] = voltage, 0.0
    elif battery["loaded_for"] < SAG_TIME and battery["rested"] > 0.0:
        battery["loaded_for"] += dt
        sag = (battery["rested"] - voltage) / battery["power"]
        battery["sag"] = clip(sag, 0.0, DEEPEST_SAG * cells)
    return voltage + battery["sag"] * battery["power"]
