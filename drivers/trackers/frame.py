"""What every motion-capture client yields."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

Placement = tuple[Sequence[float], Sequence[float]]  # position; quaternion x, y, z, w


class Frame(NamedTuple):
    """In the tracker's own axes, and in metres if it keeps to its protocol's unit."""

    bodies: Mapping[str, Placement]  # a hidden one is left out
    hidden: Sequence[str] = ()  # if the client can tell
    latency: float | None = None  # s
    time: float | None = None  # s, of the capture, on the tracker's clock
    markers: Sequence[Sequence[float]] = ()  # those of no rigid body
    continues: bool = False  # it has more bodies of the frame before


def from_millimetres(position: Sequence[float]) -> list[float]:
    return [axis / 1e3 for axis in position]
