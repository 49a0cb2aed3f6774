"""Recursive least squares for one number, from two level signals that pass the same filter."""

from flight.kernel import kernel
from flight.records import NUMBER, Array, Row, record

# The stages of a chain of low-pass filters, on x and y. The last is for the caller's slow mean.
STAGES = ("f8", (4, 2))
REGRESSION = record(value=NUMBER, variance=NUMBER, time=NUMBER)


@kernel
def pass_through(stages: Array, x: float, y: float, gain: float) -> None:
    """A gain of 1 starts the chain anew."""
    for stage in range(3):
        x = stages[stage, 0] = stages[stage, 0] + gain * (x - stages[stage, 0])
        y = stages[stage, 1] = stages[stage, 1] + gain * (y - stages[stage, 1])


@kernel
def varying(stages: Array, axis: int, value: float, gain: float) -> float:
    """`value` without its slow mean."""
    stages[3, axis] += gain * (value - stages[3, axis])
    return value - stages[3, axis]


@kernel
def regress(fit: Row, error: float, slope: float, noise: float) -> float:
    """Take in one error of variance `noise`, and return the step that the value took."""
    gain = fit["variance"] * slope / (noise + fit["variance"] * slope * slope)
    fit["variance"] *= 1.0 - gain * slope
    fit["value"] += gain * error
    return gain * error
