"""The emulator's true positions, as a CSV file that can be read while it grows."""

import math
import time
from collections.abc import Sequence
from typing import IO

from sim.simulator import Simulator

HEADER = b"unix_time,vehicle,x,y,z,load_x,load_y,load_z\n"
PERIOD = 0.02  # s


class TruthWriter:
    def __init__(self, stream: IO[bytes], names: Sequence[str], simulator: Simulator) -> None:
        self._stream, self._names, self._simulator = stream, names, simulator
        self._written_at = -math.inf
        stream.write(HEADER)

    def write(self) -> None:
        if (t := self._simulator.time()) < self._written_at + PERIOD - 1e-6:
            return
        self._written_at, now = t, f"{time.time():.3f}"
        for name, body in zip(self._names, self._simulator.bodies, strict=True):
            position = [f"{value:.4f}" for value in body["position"]]
            load = [f"{value:.4f}" if body["has_load"] else "" for value in body["load_position"]]
            self._stream.write(",".join([now, name, *position, *load]).encode() + b"\n")
        self._stream.flush()
