"""The simulated lab. It is the loop's clock, tracker and link at once."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from flight.clock import WallClock
from flight.errors import Refusal
from flight.geometry import Room, surface_under, surface_under_load
from flight.kernel import kernel
from flight.records import POSE, TELEMETRY, TRUTH, Mask, Rows, frozen
from flight.vectors import compose, from_yaw, norm, norm_xy, put, quat, rotate, sub, vec
from flight.vehicles import Rover, Vehicle
from sim.bodies import STEP, build_bodies
from sim.commander import deliver
from sim.downwash import update_downwash
from sim.faults import FaultInjector
from sim.imperfections import flaws_of
from sim.movers import Movers
from sim.physics import advance
from sim.referee import Referee
from sim.rovers import Rovers
from sim.sensors import (
    DelayLine,
    MotionCapture,
    OnboardSensors,
    mislead_attitudes,
    receive_poses,
    receive_telemetry,
)
from sim.settings import SWAPS, SimSettings
from sim.wind import Wind

CONTACT_RATE = 100.0  # Hz at which downwash is updated and collisions are judged
TELEMETRY_PHASE = 0.006  # s; a vehicle's clock is not in step with the tracker's
LINK_TIMEOUT = 0.1  # s without an acknowledgement before the radio reports the link down
GRIPPER_REACH = 0.15  # m from under its vehicle
LINK_CUTS = ("link_loss", "link_stutter")


class _Metronome:
    """The physics steps on which something periodic happens."""

    def __init__(self, rate: float, phase: float = 0.0) -> None:
        self._steps_between = 1.0 / (rate * STEP)
        self._exact = phase / STEP
        self.next_step = round(self._exact)

    def fires(self, step: int) -> bool:
        if step < self.next_step:
            return False
        self._exact += self._steps_between
        self.next_step = max(round(self._exact), step + 1)
        return True


@kernel
def _report_links(bodies: Rows, telemetry: Rows, armed: Mask) -> None:
    for index in range(len(bodies)):
        body, row = bodies[index], telemetry[index]
        spent = (body["handed_over"] or body["locked"]) and body["lift"] == 0.0
        row["link_up"] = body["setpoint_age"] < LINK_TIMEOUT
        row["armed"], row["taken_over"] = armed[index] and not spent, body["handed_over"]


@kernel
def _copy_truth(bodies: Rows, truth: Rows) -> None:
    for index in range(len(bodies)):
        body, row = bodies[index], truth[index]
        put(row["position"], vec(body["position"]))
        put(row["velocity"], vec(body["velocity"]))
        put(row["attitude"], quat(body["attitude"]))
        put(row["load_position"], vec(body["load_position"]))
        put(row["load_velocity"], vec(body["load_velocity"]))
        put(row["disturbance"], vec(body["disturbance"]))
        row["disturbance"][2] -= body["downwash"]


@kernel
def _meet_room(bodies: Rows, platforms: Rows, shapes: Rows, floor: float) -> None:
    """Find what is under each body, and let each gripper drop or catch its load."""
    for index in range(len(bodies)):
        body = bodies[index]
        position, load = vec(body["position"]), vec(body["load_position"])
        if len(platforms):
            body["ground"] = surface_under(platforms, floor, position) + body["standing_height"]
        if body["has_load"] or body["has_pole"]:
            body["load_ground"], velocity = surface_under_load(shapes, floor, load)
            put(body["load_ground_velocity"], velocity)
        if body["has_gripper"] and body["setpoint"]["release"] != body["gripper_open"]:
            body["gripper_open"], way = body["setpoint"]["release"], sub(load, position)
            within = norm(way) < body["cable"] and norm_xy(way) < GRIPPER_REACH
            body["attached"] = within and not body["gripper_open"]


def _physics(settings: SimSettings, bodies: Rows, room: Room) -> Callable[[int], None]:
    """What moves the bodies on by a number of steps."""
    if settings.physics == "native":
        return partial(advance, bodies)
    try:
        from sim.mujoco.physics import MujocoPhysics
    except ImportError as error:
        advice = "in Volary's folder, run pip install -c constraints.txt '.[mujoco]'"
        raise Refusal(f"sim.physics: {error}; {advice}") from None
    return MujocoPhysics(bodies, room).advance


class Simulator:
    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        room: Room,
        settings: SimSettings,
        seed: np.random.SeedSequence,
        real_time: bool = False,
        rovers: Sequence[Rover] = (),
    ) -> None:
        self.real_time = real_time
        self._wall = WallClock()
        self._settings, self.room, self._armed = settings, room, np.zeros(len(vehicles), bool)
        self.mission_began = 0.0  # faults, wind and moving obstacles count their time from this
        # A stream each, so that changing one part leaves the others' noise as it was.
        streams = map(np.random.default_rng, seed.spawn(7))
        wind, mocap, onboard, self._radio_rng, faults, motion, self._flaw_rng = streams
        self.flaws = [flaws_of(vehicle, settings, self._flaw_rng) for vehicle in vehicles]
        self.bodies = build_bodies(vehicles, room, self.flaws, self._flaw_rng, settings.battery)
        self._wind = Wind(settings.disturbance, self.flaws, wind)
        self._fed_at = np.zeros(len(vehicles))
        self._misled = bool(self.bodies["tilt_error"].any())
        names = [vehicle.name for vehicle in vehicles]
        count, has_load = len(vehicles), self.bodies["has_marker"].copy()
        self.referee = Referee(names, self.bodies, room)
        self.unwatched = self.landed_unseen = np.zeros(count, bool)  # it sees everything

        self._poses = np.zeros(count + int(has_load.sum()) + len(room.tracked), POSE)
        self._telemetry = np.zeros(count, TELEMETRY)
        self._truth = np.zeros(count, TRUTH)
        self._mocap = MotionCapture(settings.mocap, len(self._poses), mocap)
        self._sensors = OnboardSensors(settings.accelerometer, count, onboard)
        self._faults = FaultInjector(settings.faults, names, has_load, faults)
        mistaken = any(fault.kind in ("wrong_heading", *SWAPS) for fault in settings.faults)
        self._yaws = np.array([vehicle.yaw for vehicle in vehicles]) if mistaken else None
        self.frames, self.downlink, self._uplink = DelayLine(), DelayLine(), DelayLine()

        self.movers = Movers(room, self.bodies, settings.motions, motion)
        self.movers.add_walkers([vehicle.name for vehicle in vehicles], self.bodies)
        if settings.crowd:
            self.movers.add_crowd(settings.crowd, self.bodies, motion)
        own = self.movers.rows[len(room.tracked) - len(rovers) :]
        self.rovers = Rovers(rovers, own, settings.link, motion) if rovers else None
        self._advance = _physics(settings, self.bodies, room)
        self._step = 0
        self._schedule = (
            (_Metronome(settings.disturbance.rate), self._draw_disturbance),
            (_Metronome(CONTACT_RATE), self._interact),
            (_Metronome(settings.mocap.rate), self._capture),
            (_Metronome(settings.accelerometer.rate, TELEMETRY_PHASE), self._transmit),
        )

    def wait_until(self, t: float) -> float:
        self._run_until(t)
        if self.real_time:
            t = self._wall.wait_until(t)
            self._run_until(t)
        return t

    def poses(self, now: float) -> Rows:
        for frame in self.frames.pop_due(now):
            receive_poses(self._poses, frame)
        return self._poses

    def telemetry(self, now: float) -> Rows:
        counts = np.zeros(len(self._telemetry))
        for packets, delivered in self.downlink.pop_due(now):
            receive_telemetry(self._telemetry, packets, delivered, counts)
        _report_links(self.bodies, self._telemetry, self._armed)
        if self._yaws is None:
            return self._telemetry
        believed = self._telemetry.copy()
        for row, error in zip(believed, self._faults.heading_errors(now, self._yaws), strict=True):
            row["attitude"] = compose(from_yaw(error), quat(row["attitude"]))
        return believed[self._faults.wiring]

    def arm(self, wanted: Mask) -> None:
        self._armed[self._faults.wiring] = wanted

    def send(self, now: float, setpoints: Rows, poses: Rows | None = None) -> None:
        if self._yaws is not None:  # the emulator's stand-ins get this wrong by themselves
            setpoints = setpoints[np.argsort(self._faults.wiring)]
            for row, error in zip(
                setpoints, self._faults.heading_errors(now, self._yaws), strict=True
            ):
                row["acceleration"] = rotate(from_yaw(-error), vec(row["acceleration"]))
                row["yaw"] -= error
        if self._misled and poses is not None:
            np.copyto(self._fed_at, now, where=poses["seen"])
            self.bodies["unfed_for"][self._faults.wiring] = now - self._fed_at
        packets = (frozen(setpoints), self._gets_through(now, *LINK_CUTS))
        self._uplink.push(now + self._settings.link.delay, packets)

    def linked(self) -> Mask:
        """Which vehicles no injected fault has cut off."""
        linked = np.ones(len(self.bodies), bool)
        self._faults.cut(self._mission_time(self.time()), linked, *LINK_CUTS)
        return linked

    def time(self) -> float:
        return self._step * STEP

    def truth(self) -> Rows:
        _copy_truth(self.bodies, self._truth)
        return self._truth

    def _run_until(self, end: float) -> None:
        last = math.floor(end / STEP + 1e-6)
        while True:
            t = self.time()
            for setpoints, delivered in self._uplink.pop_due(t):
                deliver(self.bodies, setpoints, delivered)
            stop = last
            for metronome, action in self._schedule:
                if metronome.fires(self._step):
                    action(t)
                stop = min(stop, metronome.next_step)
            if self._step >= last:
                return
            arrival = self._uplink.next_due() / STEP
            if arrival < stop:
                stop = max(math.ceil(arrival - 1e-6), self._step + 1)
            self._advance(stop - self._step)
            self._step = stop

    def _mission_time(self, t: float) -> float:
        return max(t - self.mission_began, 0.0)

    def _gets_through(self, t: float, *cut_by: str) -> Mask:
        delivered = self._radio_rng.random(len(self.bodies)) >= self._settings.link.loss
        self._faults.cut(self._mission_time(t), delivered, *cut_by)
        return delivered

    def _draw_disturbance(self, t: float) -> None:
        self._wind.blow(self._mission_time(t), self.bodies)
        if self.rovers:
            self.rovers.disturb(self._wind.mean, self._settings.disturbance.std)

    def _interact(self, t: float) -> None:
        _meet_room(self.bodies, self.room.platforms, self.room.shapes, self.room.floor)
        if self._misled:
            draws = self._flaw_rng.standard_normal((len(self.bodies), 2))
            mislead_attitudes(self.bodies, draws, 1.0 / CONTACT_RATE)
        self._faults.damage(self._mission_time(t), self.bodies)
        self.movers.step(self._mission_time(t))
        if self.rovers:
            self.rovers.step(t)
        if len(self.bodies) > 1:
            update_downwash(self.bodies)
        self.referee.judge(t)

    def _capture(self, t: float) -> None:
        frame = self._mocap.capture(self.bodies, self.movers.positions(self._mission_time(t)), t)
        if self.rovers:
            frame["attitude"][-len(self.rovers.bodies) :] = self.rovers.bodies["attitude"]
        self._faults.corrupt(self._mission_time(t), frame)
        extra = self._faults.extra_latency(self._mission_time(t))
        if not self._settings.mocap.reports_latency:
            frame["stamp"] += extra
        self.frames.push(t + self._settings.mocap.latency + extra, frame)

    def _transmit(self, t: float) -> None:
        packets = self._sensors.measure(self.bodies, t)
        delivered = self._gets_through(t, *LINK_CUTS, "stale_telemetry")
        self.downlink.push(t + self._settings.link.delay, (packets, delivered))
