"""The simulator behind real sockets on loopback, on the wall clock."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from types import MappingProxyType

import numpy as np

from flight.clock import WallClock
from flight.errors import Refusal
from flight.geometry import Room
from flight.priority import favour_process
from flight.records import Event
from flight.vehicles import Rover, Vehicle
from sim.autopilot.bridge import AutopilotLostError, Px4Bridge
from sim.autopilot.wires import Wire
from sim.settings import Radio, SimSettings
from sim.simulator import Simulator
from sim.standins.air import Air, DongleSettings
from sim.standins.crazyflie import CrazyflieStandIn
from sim.standins.hand import Lift
from sim.standins.optitrack import OptitrackStandIn
from sim.standins.px4 import Px4StandIn
from sim.standins.qualisys import QualisysStandIn
from sim.standins.rover import RoverStandIn
from sim.standins.tracker import TrackerStandIn
from sim.standins.vehicle import StandIn
from sim.standins.vicon import ViconStandIn
from sim.standins.vrpn import VrpnStandIn

PERIOD = 0.004  # s between looks at the sockets, and between a real PX4's sensor samples
TAKEOFF_AT = 0.32  # s into a simulated mission; fault times then mean the same here
TRACKERS: MappingProxyType[str, Callable[..., TrackerStandIn]] = MappingProxyType(
    {
        "vicon": ViconStandIn,
        "optitrack": OptitrackStandIn,
        "qualisys": QualisysStandIn,
        "vrpn": VrpnStandIn,
    }
)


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
        autopilots: Sequence[Wire] = (),
        dongle: DongleSettings | None = None,
        deck: str | None = None,
        mocap: str = "vicon",
        single: Collection[str] = (),
    ) -> None:
        """With `autopilots`, one for each vehicle, real ones take the stand-ins' places.

        With a `dongle`, the Crazyflies are all on that radio. Each has the `deck`.
        `mocap` is the tracker's kind, and it shows the `single` bodies as unlabelled markers.
        """
        world, wires = np.random.SeedSequence(seed).spawn(2)
        # Delay and loss act on the stand-ins' wires, so the simulator must not add its own.
        direct = settings.model_copy(update={"link": Radio(delay=0, loss=0)})
        self.simulator = Simulator(vehicles, room, direct, world, rovers=rovers)
        self.simulator.mission_began = math.inf  # until a vehicle is sent up
        self.vehicles: list[StandIn] = []
        rng, system_id = np.random.default_rng(wires), 0
        bodies = self.simulator.bodies
        self.bridges = [
            Px4Bridge(bodies[index : index + 1], wire, settings, rng, not tracker)
            for index, wire in enumerate(autopilots)
        ]
        for index, (vehicle, body) in enumerate(zip(vehicles, bodies, strict=True)):
            if self.bridges:
                self.vehicles.append(self.bridges[index])
            elif vehicle.model.firmware == "crazyflie":
                self.vehicles.append(CrazyflieStandIn(body, settings.link, rng, not tracker, deck))
            else:
                system_id += 1
                self.vehicles.append(Px4StandIn(body, settings.link, rng, not tracker, system_id))
        self.rovers = [
            RoverStandIn(body, settings.link, rng, False, system_id + 1 + number)
            for number, body in enumerate(
                self.simulator.rovers.bodies if self.simulator.rovers else ()
            )
        ]
        self.deck, crazyflies = deck, [v for v in self.vehicles if isinstance(v, CrazyflieStandIn)]
        self.air = dongle and Air(dongle, crazyflies, seed % 2**32)
        names = [vehicle.name for vehicle in vehicles]
        names += [load_body(vehicle.name) for vehicle in vehicles if vehicle.has_second_body]
        names += [obstacle.name for obstacle in room.tracked]
        self.mocap, self.single = mocap, single
        self.tracker = TRACKERS[mocap](names, settings.mocap.rate, single)
        self._lifts: dict[int, Lift] = {}
        self.behind = 0.0  # s by which the physics trailed the wall clock at its last step
        self._step(0.1)  # compiles the physics before anybody waits on it

    def await_autopilots(self, stop: threading.Event, patience: float) -> None:
        """SITL boots only while it gets samples, so the physics runs meanwhile."""
        deadline = time.perf_counter() + patience
        try:
            for _ in self._steps(stop):
                missing = [bridge.missing for bridge in self.bridges if bridge.missing]
                if not missing:
                    return
                if time.perf_counter() > deadline:
                    raise Refusal(f"after {patience:g} s, {missing[0]}")
        except AutopilotLostError as error:
            raise Refusal(str(error)) from None

    def serve(
        self,
        stop: threading.Event,
        on_event: Callable[[Event], None],
        on_step: Callable[[], None] = lambda: None,
    ) -> None:
        """Raises AutopilotLostError if a real one goes away."""
        try:
            for _ in self._steps(stop):
                on_step()
                while self.simulator.referee.events:
                    on_event(self.simulator.referee.events.pop(0))
        finally:
            self.close()

    def lift(self, index: int) -> bool:
        """By hand, as `volary setup` asks, unless it is not standing idle. From any thread."""
        body = self.simulator.bodies[index]
        if (
            idle := index not in self._lifts
            and body["on_floor"]
            and not self.vehicles[index].running
        ):
            self._lifts[index] = Lift(body, self.simulator.time())
        return bool(idle)

    def close(self) -> None:
        self.tracker.close()
        if self.air:
            self.air.close()
        for vehicle in (*self.vehicles, *self.rovers):
            vehicle.socket.close()
        for bridge in self.bridges:
            bridge.wire.close()

    def _steps(self, stop: threading.Event) -> Iterator[None]:
        favour_process()
        clock, began, t = WallClock(), self.simulator.time(), 0.0
        # SITL's clock is its samples, so after a stall none may be left out. A board has its own.
        skips = all(bridge.wire.is_board for bridge in self.bridges)
        while not stop.is_set():
            due = (math.floor(t / PERIOD + 1e-6) + 1) * PERIOD
            now = clock.wait_until(due)
            t, self.behind = now if skips else due, now - due
            for bridge in self.bridges:
                bridge.drive_motors()
            self._step(began + t)
            for bridge in self.bridges:
                bridge.send_sensors(self.simulator.time())
            yield

    def _step(self, t: float) -> None:
        simulator = self.simulator
        simulator.wait_until(t)
        for frame in simulator.frames.pop_due(t):
            self.tracker.publish(frame, t)
        self.tracker.update()
        samples = simulator.downlink.pop_due(t)
        for index, lift in self._lifts.copy().items():
            if not lift.carry(t):
                del self._lifts[index]
            for packets, _ in samples:
                packets[index]["specific_force"] = lift.felt
        for index, (vehicle, linked) in enumerate(
            zip(self.vehicles, simulator.linked(), strict=True)
        ):
            vehicle.linked, vehicle.t = bool(linked), t
            for packets, delivered in samples:
                # On a radio, what is logged in a fade waits on board.
                if delivered[index] or (self.air and not linked):
                    vehicle.sense(packets[index])
            vehicle.update(t)
            if vehicle.running:
                simulator.mission_began = min(simulator.mission_began, t - TAKEOFF_AT)
        if self.air:
            self.air.update()
        if simulator.rovers:
            for rover, packet in zip(self.rovers, simulator.rovers.telemetry(t), strict=True):
                rover.t = t
                rover.sense(packet)
                rover.update(t)
