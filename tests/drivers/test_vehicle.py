import threading
import time
from types import SimpleNamespace

import numpy as np

from drivers.settings import LabVehicle
from drivers.vehicle import COMMAND, LOOP_SILENT, Assignment, VehicleDriver
from flight.records import MOTORS_OFF, Mode


class Stalling(VehicleDriver):
    """It stalls in its first flying command, and a fresh one is waiting when it wakes."""

    def __init__(self):
        self.upstream = SimpleNamespace(gone=threading.Event(), tell=dict, send=bytes)
        vehicle = LabVehicle(name="a", link="udp://127.0.0.1:19850")
        super().__init__(vehicle, Assignment(0, False, 100, None, None), self.upstream)
        self.calls = []

    def command(self):
        command = np.zeros(1, COMMAND)[0]
        command["issued"] = time.perf_counter()
        command["setpoint"]["mode"] = next(mode for mode in Mode if mode not in MOTORS_OFF)
        self.post(command)

    def connect(self):
        self.armed = True
        self.command()

    def obey(self, setpoint, arm):
        self.calls.append("held back" if self.taken_over else "flown")
        if len(self.calls) > 1:
            self.upstream.gone.set()
        else:
            time.sleep(LOOP_SILENT + 0.05)
            self.command()

    def land_alone(self):
        self.calls.append("landed")
        self.upstream.gone.set()

    def feed(self, pose):
        pass

    def close(self):
        pass


def test_a_fresh_command_does_not_hide_a_stall():
    driver = Stalling()
    driver.run()
    assert driver.calls == ["flown", "landed", "held back"]
