"""Makes the behaviour go wrong in the ways that `sim.faults` asks for."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from flight.records import Array
from sim.bodies import STEP
from sim.settings import InjectedFault


def behaviour_faults(
    faults: Sequence[InjectedFault], names: Sequence[str]
) -> Callable[[Array | None, float], Array | None]:
    """A function of a tick's commands and time. To the loop, a late answer is a missing one."""
    faults = [fault for fault in faults if fault.kind.startswith("behaviour_")]

    def inject(commands: Array | None, now: float) -> Array | None:
        for fault in faults:
            if commands is None or not fault.active(math.floor(now / STEP + 1e-6) * STEP):
                continue
            if fault.kind == "behaviour_raises":
                raise RuntimeError("injected by sim.faults")
            if fault.kind != "behaviour_nan":
                return None
            hit = [fault.vehicle in (None, name) for name in names]
            commands = np.where(np.array(hit)[:, None], np.nan, commands)
        return commands

    return inject
