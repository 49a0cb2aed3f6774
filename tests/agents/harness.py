"""Agents in simulated time: the real protocol and loop, on a made-up network and one simulator."""

import shutil
import subprocess
from dataclasses import dataclass, field

import numpy as np
import pytest

from drivers.bus.messages import Progress
from flight.loop import Lab
from flight.records import SETPOINT, TELEMETRY, Mode
from flight.safety.operator import Operator
from missions.flying import backends
from missions.flying.agent.coordinator import Coordinator
from missions.flying.runner import Flight
from sim.simulator import Simulator

TERMS = {"the seed": "0"}

needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")


class Wire:
    """`now` is the true time, which no agent knows."""

    def __init__(self, seed=0, delay=0.002, jitter=0.0, loss=0.0):
        self.rng, self.delay, self.jitter, self.loss = (
            np.random.default_rng(seed),
            delay,
            jitter,
            loss,
        )
        self.now, self.ends, self.coordinators, self.recorded = 0.0, [], [], []

    def join(self, flies, names="abc", terms=TERMS, offset=None, drift=0.0):
        offset = self.rng.uniform(0, 1e6) if offset is None else offset
        self.ends.append(end := End(self, offset, drift))
        flown = np.array([name in flies for name in names])
        identity = int(self.rng.integers(2**63))
        self.coordinators.append(
            coordinator := Coordinator(end, identity, list(names), flown, terms, Operator())
        )
        return coordinator

    def run(self, seconds, confirming=True):
        for _ in range(round(seconds / 0.01)):
            self.now += 0.01
            for coordinator in self.coordinators:
                coordinator.step()
                if confirming and coordinator.progress == Progress.PREPARING:
                    coordinator.progress = Progress.READY


@dataclass(eq=False)
class End:
    wire: Wire
    offset: float
    drift: float
    deaf_to: set = field(default_factory=set)
    queue: list = field(default_factory=list)

    def clock_at(self, now):
        return self.offset + now * (1 + self.drift)

    def time(self):
        return self.clock_at(self.wire.now)

    def send(self, lane, data):
        wire = self.wire
        wire.recorded.append((self, data))
        for end in wire.ends:
            if end is not self and self not in end.deaf_to and wire.rng.random() >= wire.loss:
                end.queue.append((wire.now + wire.delay + wire.jitter * wire.rng.random(), data))

    def inject(self, data):
        self.queue.append((self.wire.now, data))

    def receive(self):
        due = sorted((each for each in self.queue if each[0] <= self.wire.now), key=lambda e: e[0])
        self.queue = [each for each in self.queue if each[0] > self.wire.now]
        return [(self.clock_at(arrival), data) for arrival, data in due]

    def cut_off(self):
        self.deaf_to = set(self.wire.ends)
        for end in self.wire.ends:
            end.deaf_to = end.deaf_to | {self}


class Station:
    """One agent's clock, tracker and link. The link reaches its own vehicles alone."""

    real_time = False

    def __init__(self, room, coordinator):
        self._room, self.coordinator, self.armed = room, coordinator, False
        self.flat_battery = self.cannot_arm = False
        self.hidden = []  # rows of the poses
        self.summary = self.tick = self.ended_at = None
        world, sensing = backends.EstimatedWorld(room.mission), room.mission.sensing()
        lab = Lab(self, self, self)
        backend = backends.Backend(lab, sensing, world, observers=[world], coordinator=coordinator)
        self.flight = Flight(room.mission, backend=backend)

    def wait_until(self, t):
        return self._room.t

    def poses(self, now):
        poses = self._room.poses.copy()
        poses["seen"][self.hidden] = False
        return poses

    def telemetry(self, now):
        rows = np.where(self.coordinator.flown, self._room.telemetry, np.zeros(1, TELEMETRY))
        rows["armed"] &= self.armed and not self.cannot_arm
        rows["voltage"] *= 0.5 if self.flat_battery else 1
        return rows

    def arm(self, wanted):
        self.armed |= wanted.any()
        self._room.simulator.arm(True)

    def send(self, now, setpoints, poses):
        assert (setpoints["mode"][~self.coordinator.flown] == Mode.OFF).all()
        self._room.setpoints[self.coordinator.flown] = setpoints[self.coordinator.flown]

    def events(self, kind):
        return [event for event in self.summary["events"] if event["kind"] == kind]


class SharedRoom:
    def __init__(self, mission, *shares):
        self.mission, self.wire, self.t = mission, Wire(), 0.0
        seed = np.random.SeedSequence(0)
        self.simulator = Simulator(mission.vehicles, mission.room(), mission.sim, seed)
        self.setpoints = np.zeros(len(mission.vehicles), SETPOINT)
        coordinators = [self.wire.join(share.split(","), mission.names) for share in shares]
        self.wire.run(0.5)
        self.stations = [Station(self, coordinator) for coordinator in coordinators]
        self._flying, self._path = {}, []

    @property
    def positions(self):
        return self.simulator.bodies["position"]

    @property
    def path(self):
        """The true positions, as [tick, vehicle]."""
        return np.array(self._path)

    def incidents(self):
        return [(event.kind, event.vehicle) for event in self.simulator.referee.events]

    def power_cut(self, station):
        """Its computer stops, and its vehicles drop."""
        if self._flying.pop(station, None):
            self.setpoints["mode"][station.coordinator.flown] = Mode.STOP

    def fly(self, also=None, logs=()):
        logs = dict(enumerate(logs))
        self._flying = {
            each: each.flight.ticks(logs.get(n)) for n, each in enumerate(self.stations)
        }
        while self._flying:
            self.simulator.wait_until(self.t)
            self.poses, self.telemetry = (
                self.simulator.poses(self.t),
                self.simulator.telemetry(self.t),
            )
            for station, ticks in list(self._flying.items()):
                try:
                    station.tick = next(ticks)
                except StopIteration as end:
                    station.summary, station.ended_at = end.value, self.t
                    del self._flying[station]
            self.simulator.send(self.t, self.setpoints)
            self._path.append(self.positions.copy())
            if also:
                also(self)
            self.t, self.wire.now = len(self._path) / 50, self.wire.now + 1 / 50
            assert self.t < 60
        return self


def make_certificates(folder, authority=None):
    """As docs/agents.md does. Return the folder. `authority` is one whose CA is to sign."""
    folder.mkdir()

    def request(*arguments):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")
        command = ["openssl", "req", "-x509", *key, *map(str, arguments)]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    if authority is None:
        request("-subj", f"/CN={folder.name}", "-keyout", "ca.key", "-out", "ca.pem")
    else:
        (folder / "ca.pem").write_bytes((authority / "ca.pem").read_bytes())
    request(
        *("-subj", "/CN=agent", "-keyout", "key.pem", "-out", "cert.pem"),
        *("-CA", "ca.pem", "-CAkey", (authority or folder) / "ca.key"),
        *("-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"),
    )
    return folder
