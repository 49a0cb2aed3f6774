"""The loop's link, one driver and its stand-in, on one thread and in simulated time."""

import math
import struct
import threading
import time
from collections import deque
from types import SimpleNamespace

import numpy as np
from cflib.crazyflie.param import ParamTocElement
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from drivers.crazyflie.driver import CrazyflieDriver
from drivers.crazyflie.release import ParameterRelease
from drivers.crazyflie_parameters import MANAGED
from drivers.fleet import FleetLink
from drivers.px4.driver import Px4Driver
from drivers.settings import LabVehicle
from drivers.vehicle import COMMAND, Assignment
from flight.records import POSE, SETPOINT, Mode
from flight.vehicles import Vehicle
from sim.bodies import build_bodies
from sim.sensors import DelayLine
from sim.settings import Radio
from sim.standins.crazyflie import CrazyflieStandIn
from sim.standins.px4 import Px4StandIn

TICK = 0.02  # s
TIMED = ("drivers.vehicle", "drivers.fleet", "drivers.crazyflie.driver", "drivers.px4.driver")
# The airframe, and a Crazyflie's protocol.
KINDS = {
    "brushed": ("crazyflie", 12),
    "brushless": ("crazyflie-brushless", 12),
    "old brushed": ("crazyflie", 7),
    "old brushless": ("crazyflie-brushless", 7),
    "px4": ("x500", None),
}


class Bench:
    """The vehicle has no physics. Each of the driver's wakes is a tick of `setpoint` and `arm`."""

    def __init__(self, monkeypatch, kind, delay=0.02, loss=0.0, tracked=False, release=None):
        self.booted_at = 0.0
        self.t, self.arm, self.loop_alive = 0.0, False, True
        self.setpoint, self.notes, self._reports = np.zeros(1, SETPOINT), [], []
        clock = SimpleNamespace(
            perf_counter=lambda: 100 + self.t,
            perf_counter_ns=lambda: round(1e9 * (100 + self.t)),
            time=time.time,
            sleep=lambda seconds: None,
        )
        for module in TIMED:
            monkeypatch.setattr(f"{module}.time", clock)
        model, protocol = KINDS[kind]
        self.body = build_bodies([Vehicle(name="a", model=model, start=(0, 0, 0))])[0]
        link = "udp://127.0.0.1:1" if protocol else "udpout://127.0.0.1:1"  # never opened
        vehicle = LabVehicle(name="a", link=link, release=release)
        radio = Radio(delay=delay, loss=loss)
        upstream = SimpleNamespace(
            gone=threading.Event(), send=self._reports.append, tell=self._tell
        )
        assigned = (vehicle, Assignment(0, tracked, 50, None, None), upstream)
        wired = (self.body, radio, np.random.default_rng(0), not tracked)
        if protocol:
            self.driver, self.stand_in = CrazyflieDriver(*assigned), CrazyflieStandIn(*wired)
            self._wire_crazyflie(protocol, delay)
        else:
            self.driver, self.stand_in = Px4Driver(*assigned), Px4StandIn(*wired, 1)
            self._wire_px4()
        self.stand_in.socket.close()
        self._sent = deque()
        self.stand_in.socket = SimpleNamespace(recvfrom=self._next_sent, sendto=self._answer)
        self.driver._posted.wait = self._tick
        self.link = FleetLink([vehicle], [], SimpleNamespace(origin=100.0))
        self.link.children[kind] = SimpleNamespace(drain=self._drain, send=self._post)
        self.telemetry = self.link.telemetry(0.0)[0]
        self.run(1.5)

    @property
    def powered(self):
        return self.body["setpoint"]["mode"] != Mode.OFF

    @property
    def firmware_armed(self):
        return getattr(self.stand_in, "flight", self.stand_in).armed

    def run(self, seconds, until=lambda: False):
        """Returns whether it ended early."""
        end = self.t + seconds - 1e-6
        while self.t < end and not until():
            self.driver.serve(obeying=True)
        return bool(until())

    def launch(self):
        """As the loop does. Returns the seconds for which the flying setpoint was ignored."""
        self.arm = True
        assert self.run(7, lambda: self.telemetry["armed"]), "it did not arm"
        return self.send_up()

    def send_up(self):
        began = self.t
        self.setpoint["mode"], self.setpoint["acceleration"] = Mode.ACCELERATION, (0, 0, 1)
        self.run(2, lambda: self.powered)
        self.body["on_floor"] = not self.powered
        return self.t - began

    def touch_down(self):
        self.arm, self.setpoint["mode"], self.body["on_floor"] = False, Mode.OFF, True

    def _tick(self, timeout):
        self.t += TICK
        packet = {
            "stamp": self.t - self.booted_at,
            "attitude": self.body["attitude"],
            "voltage": 4.0,
        }
        self.stand_in.t = self.t
        self.stand_in.sense(packet | {"specific_force": self.body["specific_force"]})
        self.stand_in.update(self.t)
        self._deliver()
        self.link.arm(np.array([self.arm]))
        self.link.telemetry(self.t)
        if self.loop_alive:
            pose = (self.t, self.body["position"], self.body["attitude"], True)
            self.link.send(self.t, self.setpoint, np.array([pose], POSE))
        return self.driver._posted.is_set()

    def _post(self, data):
        self.driver.post(np.frombuffer(data, COMMAND)[0])

    def _drain(self):
        reports, self._reports[:] = list(self._reports), []
        return reports

    def _tell(self, index, **message):
        self.notes.append(message)

    def _next_sent(self, size):
        if not self._sent:
            raise BlockingIOError
        return self._sent.popleft(), "the driver"

    def _wire_px4(self):
        def answer(data, peer):
            self.driver.receive(SimpleNamespace(read=lambda: data, accept=lambda: None))

        self.driver._transport = SimpleNamespace(write=lambda data: self._sent.append(data))
        self._answer, self._deliver = answer, lambda: None

    def _wire_crazyflie(self, protocol, delay):
        """cflib encodes what is sent. Its threads, which connect, log and ping, are left out."""
        driver, stand_in, logs = self.driver, self.stand_in, DelayLine()
        stand_in.protocol = protocol
        stand_in.parameters.values |= MANAGED
        cf = driver._cf
        cf.platform.get_protocol_version = lambda: protocol
        cf.send_packet = lambda packet: self._sent.append(bytes([packet.header, *packet.data]))
        cf.close_link, connection = cf.commander.send_stop_setpoint, driver._connection
        connection._values = values = stand_in.parameters.values
        connection.request = lambda name, value, restore=True: values.update({name: value})
        connection.is_open, driver._setup.stated_mass = True, values["ctrlMel.mass"]

        for index in range(len(values)):
            entry = stand_in.parameters.answer(0, struct.pack("<BH", 2, index))
            cf.param.toc.add_element(ParamTocElement(index, entry[3:]))
        if driver.vehicle.release:
            driver.release = ParameterRelease(driver.vehicle.release, connection, driver.note)

        def log(t, values):
            if stand_in.linked:
                logs.push(t + delay, (round(1e3 * t), values))
            return []

        def deliver():
            for milliseconds, values in logs.pop_due(self.t):
                driver._on_log(milliseconds, values, None)
            if math.isclose(math.remainder(self.t, 0.1), 0, abs_tol=1e-6):
                self._sent.append(b"\xf0" + repr(self.t).encode())

        def answer(data, peer):
            if data[0] == 0xF0:
                driver.acknowledged(self.t - float(data[1:]))
            elif data[0] >> 4 == CRTPPort.SETPOINT_HL:
                connection._on_landing(CRTPPacket(data[0], data[1:]))
            elif data[0] >> 4 == CRTPPort.PARAM and driver.release:
                driver.release._on_write(CRTPPacket(data[0], data[1:]))

        stand_in._logs.is_due = lambda t: True
        stand_in._logs.due, self._deliver, self._answer = log, deliver, answer
