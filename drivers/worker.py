"""The child process that serves all the vehicles of one firmware, a thread each.

One process has to, because a Crazyradio belongs to one process.
"""

import os
import sys
import threading
import time
from contextlib import suppress
from pkgutil import resolve_name

import numpy as np

from drivers.links import DRIVERS
from drivers.process import LARGEST, Parent
from drivers.settings import LabVehicle
from drivers.vehicle import COMMAND, Assignment, VehicleDriver
from flight.priority import SWITCH_INTERVAL, favour_process

WIND_UP = 8.0  # s for the drivers to close; one that is deadlocked is then left behind
WIND_UP_IN_FLIGHT = 20.0  # s, enough to land


def _distribute(parent: Parent, drivers: list[VehicleDriver]) -> None:
    while True:
        with suppress(OSError):
            commands = np.frombuffer(parent.socket.recv(LARGEST), COMMAND)
            for driver in drivers:
                driver.post(commands[driver.assignment.index])


def main() -> None:
    favour_process()
    sys.setswitchinterval(SWITCH_INTERVAL)  # a radio's thread needs Python's lock for each packet
    parent = Parent()
    try:
        kind = resolve_name(DRIVERS[parent.config["firmware"]])
        drivers: list[VehicleDriver] = [
            kind(LabVehicle(**each["vehicle"]), Assignment(**each["assignment"]), parent)
            for each in parent.config["vehicles"]
        ]
    except Exception as error:
        parent.tell(error=f"{type(error).__name__}: {error}")
        os._exit(1)
    threads = [threading.Thread(target=driver.run, daemon=True) for driver in drivers]
    for thread in (
        *threads,
        threading.Thread(target=_distribute, args=(parent, drivers), daemon=True),
    ):
        thread.start()
    parent.gone.wait()
    airborne = any(driver.flying for driver in drivers)
    deadline = time.perf_counter() + (WIND_UP_IN_FLIGHT if airborne else WIND_UP)
    for thread in threads:
        thread.join(max(deadline - time.perf_counter(), 0.0))
    os._exit(0)  # cflib's ping thread would keep an ordinary exit waiting


if __name__ == "__main__":
    main()
