"""Whether a MAVLink link carries what a flight needs, in each direction."""

from collections.abc import Iterator

from drivers.findings import Finding, Status, judge
from drivers.px4.parameters import Values
from drivers.settings import LabVehicle

LIMITS = tuple(f"MAV_{number}_RATE" for number in range(3))  # bytes a second; 0 for half the line
SAMPLE, SETPOINT, POSE = 115, 65, 48  # bytes, with MAVLink's own; a sample is IMU and attitude
CHATTER = 700  # bytes a second of heartbeats and pings
FULLEST = 0.85  # share of a serial line
ENOUGH, TOO_FEW = 45.0, 15.0  # IMU samples a second


def stream_rate(vehicle: LabVehicle, wanted: float) -> float:
    """PX4 fills half of a serial line, on which a byte takes ten bits."""
    address = vehicle.address
    fits = address.number / 20 / (SAMPLE + 5) if address.scheme == "serial" else wanted
    return min(wanted, max(fits, 10.0))


def is_throttled(asked: float, rate: float) -> bool:
    return rate < min(0.66 * asked, ENOUGH)


def check_downlink(name: str, values: Values, asked: float, rate: float, flow: float) -> Finding:
    """IMU samples come at `rate`, in a `flow` of bytes. PX4 slows all streams to a port's limit."""
    detail = f"{rate:.0f} of {asked:.0f} IMU samples a second, in {flow:.0f} bytes"
    if not is_throttled(asked, rate):
        return Finding(name, "byte rate", "ok", detail)
    # No parameter says which port is ours, but its limit is about what arrives.
    limits = [key for key in LIMITS if 0.5 * flow < values.get(key, 0) < 2 * flow]
    advice = f"it needs {asked * SAMPLE + CHATTER:.0f} or more; raise the baud rate, and set "
    advice += f"{' or '.join(limits) or 'its MAV_n_RATE'} to 0"
    status: Status = "fail" if rate < TOO_FEW else "warn"
    return Finding(name, "byte rate", status, detail, advice, dict.fromkeys(limits, 0))


def check_uplink(vehicle: LabVehicle, rate: float, tracked: bool) -> Iterator[Finding]:
    """On paper. What does not fit would queue, and so arrive ever later."""
    if vehicle.address.scheme == "serial":
        needed, line = rate * (SETPOINT + POSE * tracked) + CHATTER, vehicle.address.number / 10
        detail = f"at {rate:g} Hz it is sent {needed:.0f} of the line's {line:.0f} bytes a second"
        advice = "raise the baud rate, in PX4 and in the lab file"
        yield judge(vehicle.name, "line", needed < FULLEST * line, detail, advice)
