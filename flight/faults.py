"""Reads and writes the bits of a `faults` field in kernels."""

from flight.kernel import kernel
from flight.records import Fault


@kernel
def has(faults: int, fault: Fault) -> bool:
    return faults >> fault.value & 1 == 1


@kernel
def bit(fault: Fault, present: bool) -> int:
    return 1 << fault.value if present else 0
