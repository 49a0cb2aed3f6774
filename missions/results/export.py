"""A flight log as CSV."""

from collections.abc import Callable
from itertools import islice
from typing import TextIO

import numpy as np

from flight.errors import Refusal
from flight.records import Mode, Phase
from missions.results.flight_log import FlightLog

HEADER = "t,name,phase,x,y,z,vx,vy,vz,load_x,load_y,load_z\n"


def export_csv(log: FlightLog, out: TextIO, truth: bool, progress: Callable[[float], None]) -> None:
    """Cells are empty where nothing is known. Names cannot hold a comma, quote or formula."""
    names, phases = log.mission.names, [phase.name.lower() for phase in Phase]
    has_load = [bool(vehicle.load or vehicle.pole) for vehicle in log.mission.vehicles]
    rovers = [rover.name for rover in log.mission.rovers]
    if truth and any("/truth" not in tick.rows for tick in islice(log.ticks(), 1)):
        raise Refusal(f"{log.path}: only a simulator's log holds the true state")
    out.write(HEADER)
    for tick in log.ticks():
        rows = tick.rows["/truth" if truth else "/estimates"]
        tracked = [True] * len(names) if truth else rows["tracked"].tolist()
        loaded = has_load if truth else rows["load_tracked"].tolist()
        numbers = np.hstack([rows["position"], rows["velocity"], rows["load_position"]])
        codes = tick.rows["/decisions"]["phase"].tolist()
        for name, phase, row, seen, load in zip(
            names, codes, numbers.tolist(), tracked, loaded, strict=True
        ):
            known = (9 if load else 6) if seen else 0
            cells = ",%.6f" * known % tuple(row[:known]) + "," * (9 - known)
            out.write(f"{tick.t:.6f},{name},{phases[phase]}{cells}\n")
        if rovers:
            movers = tick.rows["/truth/movers" if truth else "/movers"][-len(rovers) :]
            for name, mover, setpoint in zip(rovers, movers, tick.rows["/rovers"], strict=True):
                numbers = np.append(mover["position"], mover["velocity"])
                cells = ",%.6f" * 6 % tuple(numbers) if mover["tracked"] else "," * 6
                phase = Phase.TASK if setpoint["mode"] == Mode.VELOCITY else Phase.GROUND
                out.write(f"{tick.t:.6f},{name},{phases[phase]}{cells},,,\n")
        progress(log.share_read)
