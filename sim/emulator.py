"""The simulator behind real sockets on loopback, on the wall clock."""

import math
import threading
from collections.abc import Callable, Sequence

import numpy as np

from flight.clock import WallClock
from flight.geometry import Room
from flight.priority import favour_process
from flight.records import Event
from flight.vehicles import Rover, Vehicle
from sim.settings import Radio, SimSettings
from sim.simulator import Simulator
from sim.standins.crazyflie import CrazyflieStandIn
from sim.standins.px4 import Px4StandIn
from sim.standins.rover import RoverStandIn
from sim.standins.vehicle import StandIn
from sim.standins.vicon import ViconStandIn

PERIOD = 0.004  # s between looks at the sockets
TAKEOFF_AT = 0.32  # s into a simulated mission; fault times then mean the same here


def load_body(vehicle: str) -> str:
    return f"{vehicle}.load"  # no vehicle's name has a dot


class Emulator:
    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        room: Room,
        settings: SimSettings,
        seed: int,
        tracker: bool,
        rovers: Sequence[Rover] = (),
    ) -> None:
        world, wires = np.random.SeedSequence(seed).spawn(2)
        # Delay and loss act on the stand-ins' wires, so the simulator must not add its own.
        direct = settings.model_copy(update={"link": Radio(delay=0, loss=0)})
        self.simulator = Simulator(vehicles, room, direct, world, rovers=rovers)
        self.simulator.mission_began = math.inf  # until a vehicle is sent up
        self.vehicles: list[StandIn] = []
        rng, system_id = np.random.default_rng(wires), 0
        for vehicle, body in zip(vehicles, self.simulator.bodies, strict=True):
            if vehicle.model.firmware == "crazyflie":
                self.vehicles.append(CrazyflieStandIn(body, settings.link, rng, not tracker))
            else:
                system_id += 1
                self.vehicles.append(Px4StandIn(body, settings.link, rng, not tracker, system_id))
        self.rovers = [
            RoverStandIn(body, settings.link, rng, False, system_id + 1 + number)
            for number, body in enumerate(
                self.simulator.rovers.bodies if self.simulator.rovers else ()
            )
        ]
        names = [vehicle.name for vehicle in vehicles]
        names += [load_body(vehicle.name) for vehicle in vehicles if vehicle.load]
        names += [obstacle.name for obstacle in room.tracked]
        self.tracker = ViconStandIn(names, settings.mocap.rate)
        self._step(0.1)  # compiles the physics before anybody waits on it

    def serve(self, stop: threading.Event, on_event: Callable[[Event], None]) -> None:
        favour_process()
        clock, began, t = WallClock(), self.simulator.time(), 0.0
        try:
            while not stop.is_set():
                t = clock.wait_until((math.floor(t / PERIOD + 1e-6) + 1) * PERIOD)
                self._step(began + t)
                while self.simulator.referee.events:
                    on_event(self.simulator.referee.events.pop(0))
        finally:
            self.tracker.close()
            for vehicle in (*self.vehicles, *self.rovers):
                vehicle.socket.close()

    def _step(self, t: float) -> None:
        simulator = self.simulator
        simulator.wait_until(t)
        for frame in simulator.frames.pop_due(t):
            self.tracker.publish(frame, t)
        self.tracker.update()
        samples = simulator.downlink.pop_due(t)
        for index, (vehicle, linked) in enumerate(
            zip(self.vehicles, simulator.linked(), strict=True)
        ):
            vehicle.linked, vehicle.t = bool(linked), t
            for packets, delivered in samples:
                if delivered[index]:
                    vehicle.sense(packets[index])
            vehicle.update(t)
            if vehicle.running:
                simulator.mission_began = min(simulator.mission_began, t - TAKEOFF_AT)
        if simulator.rovers:
            for rover, packet in zip(self.rovers, simulator.rovers.telemetry(t), strict=True):
                rover.t = t
                rover.sense(packet)
                rover.update(t)
