"""What every vehicle driver does, in its own thread of a child process."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from drivers.findings import DriverError, Finding, Status, judge
from drivers.release import ReleaseActuator
from drivers.settings import LabVehicle
from flight.records import (
    FLAG,
    INDEX,
    NUMBER,
    POSE,
    QUATERNION,
    SETPOINT,
    VECTOR,
    Mode,
    Row,
    record,
)

COMMAND = record(
    issued=NUMBER,
    setpoint=SETPOINT,
    pose=POSE,
    request=INDEX,  # the number of the present request to arm, or 0
    missing=FLAG,  # the check has found that no pose will come
    stop_all=FLAG,  # several vehicles are to stop, and none is to fly on
)
REPORT = record(
    sent=NUMBER,
    acknowledged_at=NUMBER,
    stamp=NUMBER,  # this and the next four are a Sample, unset without `has_sample`
    specific_force=VECTOR,
    attitude=QUATERNION,
    position=VECTOR,
    voltage=NUMBER,
    index=INDEX,
    armed_for=INDEX,  # the request under which it is armed, or 0
    taken_over=FLAG,
    adrift=FLAG,
    has_sample=FLAG,
)

LOOP_SILENT = 0.4  # s without a command in flight, after which a driver lands by itself
IDLE_WAKE = 0.02  # s
LONGEST_TURN = 0.04  # s; more between two wakes is this computer's stall, and no device's silence
GROUND_PERIOD = 0.05  # s between setpoints that keep a vehicle on the floor
EXPLAIN_AFTER = 4.0  # s of arming
AGREED_DISTANCE = 0.1  # m between the onboard estimate and the tracker
AGREED_ANGLE = math.radians(10)


class Sample(NamedTuple):
    """In our units and frames."""

    stamp: float
    specific_force: Sequence[float]
    attitude: Sequence[float]
    position: Sequence[float]  # the vehicle's own estimate
    voltage: float


class Upstream(Protocol):
    gone: threading.Event

    def tell(self, **message: Any) -> None: ...

    def send(self, data: bytes) -> None: ...


@dataclass(frozen=True)
class Assignment:
    """What a driver is told beyond the lab file."""

    index: int
    tracked: bool  # whether it will be fed poses
    telemetry_rate: float  # Hz, or less if its radio cannot carry that
    mass: float | None  # kg, if a mission names the airframe
    motor_thrust: float | None  # N
    arm: float | None = None  # m from centre to motor
    yaw: float | None = None  # rad at its start
    floor: float = 0.0  # m, the lowest that it could land on
    rate: float = 50.0  # Hz of the loop's ticks
    deck: str | None = None  # the tracker's kind, if that is a positioning deck
    radio_links: Sequence[str] = ()  # of all that share its Crazyradio, its own included
    inline: bool = True  # whether that radio may use inline mode
    stand_in_radio: str = ""  # the name of the function that gives an emulator's, from its port


class VehicleClock:
    """Turns a vehicle's time into ours, by the quickest delivery of the last `memory` s of traffic.

    Silence does not count, or the backlog that follows it would pass for fresh.
    """

    def __init__(self, link_delay: float, memory: float = 1.0) -> None:
        self._link_delay, self._memory = link_delay, memory
        self._traffic = self._last_arrival = 0.0
        self._offsets: deque[tuple[float, float]] = deque()  # traffic and offset, both rising

    def stamp(self, vehicle_time: float, arrival: float) -> float:
        self._traffic += min(arrival - self._last_arrival, 0.1)
        self._last_arrival, offset, offsets = arrival, arrival - vehicle_time, self._offsets
        while offsets and offsets[-1][1] >= offset:
            offsets.pop()
        offsets.append((self._traffic, offset))
        while offsets[0][0] < self._traffic - self._memory:
            offsets.popleft()
        return vehicle_time + offsets[0][1] - self._link_delay


class VehicleDriver(ABC):
    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        self.vehicle, self.assignment, self._upstream = vehicle, assignment, upstream
        self.clock = VehicleClock(vehicle.link_delay)
        self.sample: Sample | None = None
        self.pose: Row | None = None  # the last one fed
        self.release: ReleaseActuator | None = None  # once it is connected, if it has one
        self.flying = False  # from the first flying setpoint until the motors are to stop
        self.taken_over = False
        self.stopped = self.stop_all = False
        self.adrift = False  # its own estimate has lost what aids it
        self.wanted_since = math.inf  # when the present request to arm began, if there is one
        self.acknowledged_at = 0.0  # the vehicle has had all that was sent before this
        self.setpoint: Row = np.zeros(1, SETPOINT)[0]  # the last usable one
        self._request = self._armed_for = 0
        self.round_trips: deque[float] = deque(maxlen=20)
        self._newest: Row | None = None
        self._posted = threading.Event()
        self._commanded_at = 0.0
        self._pose_missing = False
        self._cause_to_land = ""
        self._done_at: dict[str, float] = {}

    @abstractmethod
    def connect(self) -> None:
        """Connect, set up and report findings, with a time-out on every wait. Never arm."""

    @abstractmethod
    def feed(self, pose: Row) -> None:
        """Pass a finite pose to the onboard estimator."""

    @abstractmethod
    def arm(self) -> None:
        """Called at every wake while it is to be armed and does not fly yet."""

    @abstractmethod
    def is_armed(self) -> bool:
        """Whether it was armed after `wanted_since` and would fly; taken over, whether it flies."""

    @abstractmethod
    def follow(self, setpoint: Row) -> None:
        """Called for each flying setpoint, whose numbers are finite."""

    @abstractmethod
    def park(self) -> None:
        """Called at every wake while it is neither to be armed nor flying."""

    @abstractmethod
    def stop_motors(self) -> None:
        """Called at every wake from an emergency stop on, whoever is flying it."""

    @abstractmethod
    def land_alone(self) -> None:
        """The loop can fly it no longer. Bring the vehicle down without it."""

    @abstractmethod
    def close(self) -> None:
        """Leave the vehicle disarmed and ready for another flight."""

    def keep_up(self) -> None:  # noqa: B027
        """Called at 50 Hz or more, for heartbeats and watchdogs."""

    def on_tick(self) -> None:  # noqa: B027
        """Called for each of the loop's commands, whether or not it is obeyed."""

    def abandon(self, cause: str) -> None:
        """The loop is to fly it no longer, and `land_alone` follows if it is in the air."""
        self._cause_to_land = self._cause_to_land or cause

    def post(self, command: Row) -> None:
        """From another thread. A command that has not been taken yet is replaced."""
        self._newest = command
        self._posted.set()

    def run(self) -> None:
        try:
            self.connect()
            self._tell(ready=True)
            while not self._upstream.gone.is_set():
                self.serve(obeying=True)
        except DriverError as error:
            self.find(error.item, False, error.detail, error.advice)
        except Exception as error:
            self.find("driver", False, f"{type(error).__name__}: {error}", "report this as a bug")
        finally:
            self._tell(ready=True)
            self._request = 0
            if self.flying:
                self._hand_over("the loop has ended")
            self.close()

    def wait_for(self, condition: Callable[[], object], seconds: float, fed: bool = False) -> bool:
        """Poses and heartbeats keep flowing meanwhile. A stall of this computer is not counted.

        With `fed`, neither is time without a new pose, unless none is to be expected.
        """
        while not condition():
            if seconds <= 0:
                return False
            began, pose = time.perf_counter(), self.pose
            self.serve(obeying=False)
            if not fed or self.pose is not pose or not self._expects_poses:
                seconds -= min(time.perf_counter() - began, LONGEST_TURN)
        return True

    @property
    def _expects_poses(self) -> bool:
        return self.assignment.tracked and not (self._pose_missing or self._upstream.gone.is_set())

    def due(self, what: str, period: float) -> bool:
        now = time.perf_counter()
        if due := now - self._done_at.get(what, -math.inf) >= period:
            self._done_at[what] = now
        return due

    def serve(self, obeying: bool) -> None:
        """One wake: for the loop's next command, or for the lack of one."""
        posted = self._posted.wait(IDLE_WAKE)
        # The watchdogs come first: one setpoint would hide a stall, and end a PX4's failsafe.
        self.keep_up()
        if obeying and time.perf_counter() - self._commanded_at > LOOP_SILENT:
            self._request = 0
            if self.flying:
                self._hand_over("the loop fell silent")
        if posted:
            self._posted.clear()
            self._carry_out(self._newest, obeying)
        if obeying and self._cause_to_land:
            self._hand_over(self._cause_to_land)
        self._tend()

    def _carry_out(self, command: Row, obeying: bool) -> None:
        pose, setpoint = command["pose"], command["setpoint"]
        self._pose_missing = bool(command["missing"])
        self.stopped |= bool(setpoint["mode"] == Mode.STOP)
        self.stop_all = bool(command["stop_all"])
        if setpoint["mode"] == Mode.LAND:
            self.abandon("the loop has failed")
        if time.perf_counter() - command["issued"] > LOOP_SILENT:
            return
        steering = "velocity" if setpoint["mode"] == Mode.VELOCITY else "acceleration"
        finite = math.isfinite(setpoint[steering].sum() + setpoint["yaw"] + setpoint["yaw_rate"])
        if obeying and finite and not (self.taken_over or self.stopped or self._cause_to_land):
            self._obey(command)
        self.on_tick()
        usable = pose["seen"] and math.isfinite(pose["position"].sum() + pose["attitude"].sum())
        if usable and self.assignment.tracked:
            self.pose = pose
            self.feed(pose)

    def _obey(self, command: Row) -> None:
        self._commanded_at, self.setpoint = command["issued"], command["setpoint"]
        if command["request"] != self._request:
            self._request, self.wanted_since = int(command["request"]), math.inf
        if self.setpoint["mode"] == Mode.OFF:
            self.flying = False
        elif self.flying or self.is_armed():
            self.flying = True
            self.follow(self.setpoint)
        else:  # arming it now would launch it when nobody expects that
            self.lose_control("it was no longer armed when it was sent up")
        if self.release and not self.taken_over:
            level, in_use = bool(self.setpoint["release"]), bool(self._request)
            self.release.hold(level, in_use, time.perf_counter(), self.acknowledged_at)

    def _tend(self) -> None:
        """On the floor a vehicle is looked after whether or not the loop is heard."""
        wanted = self._request and not (self.taken_over or self.stopped)
        self.wanted_since = min(self.wanted_since, time.perf_counter()) if wanted else math.inf
        if self.stopped:
            self.flying = False
            self.stop_motors()
        elif wanted and not self.flying:
            self.arm()
            waited = time.perf_counter() - self.wanted_since
            if waited > EXPLAIN_AFTER and self.due("explain", EXPLAIN_AFTER) and self._is_astray():
                self.note(f"it is not armed, as its own estimate is {self._how_far_off()}")
        elif not self.flying:
            self.park()
        request = self._request
        if self.taken_over and self._newest is not None:
            request = int(self._newest["request"])
        self._armed_for = request if self.is_armed() else 0

    def _is_astray(self) -> bool:
        return not (self.is_armed() or self.agrees())

    def _hand_over(self, cause: str) -> None:
        if not self.taken_over:
            self.lose_control(f"{cause}, so the driver lands it")
            if self.flying and not self.stopped:
                self.land_alone()

    def publish(self, sample: Sample | None = None) -> None:
        """From any thread. The flags go with every call."""
        self.sample = sample or self.sample
        times = (time.perf_counter(), self.acknowledged_at)
        flags = (self._armed_for, self.taken_over, self.adrift, bool(sample))
        report = (*times, *(sample or (0.0,) * 5), self.assignment.index, *flags)
        self._upstream.send(np.array(report, REPORT).tobytes())

    def acknowledged(self, round_trip: float) -> None:
        """A ping came back. It proves the link as of when it left, so a backlog shows too."""
        self.acknowledged_at = time.perf_counter() - round_trip
        self.round_trips.append(round_trip)
        self.publish()

    @property
    def unacknowledged_for(self) -> float:
        return time.perf_counter() - self.acknowledged_at

    def lose_control(self, reason: str) -> None:
        """This latches: from now on only an emergency stop is passed on."""
        if not self.taken_over:
            self.taken_over = True
            self.note(reason)
            self.publish()

    def note(self, text: str) -> None:
        self._tell(note=text)

    def find(
        self, item: str, good: bool, detail: str, advice: str, otherwise: Status = "fail"
    ) -> None:
        self.report(judge(self.vehicle.name, item, good, detail, advice, otherwise))

    def report(self, finding: Finding) -> None:
        self._tell(finding=asdict(finding))

    def _tell(self, **message: Any) -> None:
        self._upstream.tell(index=self.assignment.index, **message)

    def await_pose(self) -> Row:
        self.wait_for(lambda: self.pose is not None or not self._expects_poses, math.inf)
        if self.pose is None:
            raise DriverError("estimator", "no pose to feed it", "mend the tracker first")
        return self.pose

    def disagreement(self) -> tuple[float, float]:
        """Distance and angle between the onboard estimate and the last pose fed to it."""
        if not self.assignment.tracked:
            return 0.0, 0.0
        if self.sample is None or self.pose is None:
            return math.inf, math.inf
        alike = abs(float(self.pose["attitude"] @ self.sample.attitude))
        return math.dist(self.pose["position"], self.sample.position), 2 * math.acos(
            min(alike, 1.0)
        )

    def agrees(self) -> bool:
        distance, angle = self.disagreement()
        return distance < AGREED_DISTANCE and angle < AGREED_ANGLE

    def _how_far_off(self) -> str:
        distance, angle = self.disagreement()
        reference = "the tracker" if self.assignment.tracked else "how it landed"
        return f"{100 * distance:.1f} cm and {math.degrees(angle):.1f} deg from {reference}"

    def check_agreement(self, advice: str) -> None:
        self.find("onboard estimate", self.agrees(), self._how_far_off(), advice)

    def check_link(self) -> None:
        if not self.wait_for(lambda: len(self.round_trips) >= 3, 2.0):
            raise DriverError("link", "pings get no answer", "check the link in both directions")
        self.check_delay(sorted(self.round_trips)[len(self.round_trips) // 2] / 2)

    def check_delay(self, delay: float) -> None:
        advice = f"set link_delay: {delay:.3f} for it in the lab file"
        near = abs(delay - self.vehicle.link_delay) < 0.015
        self.find(
            "link", near, f"{self.vehicle.link}, {1e3 * delay:.0f} ms each way", advice, "warn"
        )
