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
from drivers.settings import LabVehicle
from flight.records import (
    FLAG,
    INDEX,
    MOTORS_OFF,
    NUMBER,
    POSE,
    QUATERNION,
    SETPOINT,
    VECTOR,
    Mode,
    Row,
    record,
)

COMMAND = record(issued=NUMBER, setpoint=SETPOINT, pose=POSE, arm=FLAG)
REPORT = record(
    sent=NUMBER,
    acknowledged_at=NUMBER,
    stamp=NUMBER,  # this and the next four are a Sample, unset without `has_sample`
    specific_force=VECTOR,
    attitude=QUATERNION,
    position=VECTOR,
    voltage=NUMBER,
    index=INDEX,
    armed=FLAG,
    taken_over=FLAG,
    has_sample=FLAG,
)

LOOP_SILENT = 0.4  # s without a command in flight, after which a driver lands by itself
IDLE_WAKE = 0.02  # s
POSE_WAIT = 3.0  # s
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
    telemetry_rate: float  # Hz
    mass: float | None  # kg, if a mission names the airframe
    motor_thrust: float | None  # N


class VehicleClock:
    """Turns a vehicle's time into ours, by the quickest delivery of the last second of traffic.

    Silence does not count, or the backlog that follows it would pass for fresh.
    """

    def __init__(self, link_delay: float) -> None:
        self._link_delay = link_delay
        self._traffic = self._last_arrival = 0.0
        self._offsets: deque[tuple[float, float]] = deque()  # traffic and offset, both rising

    def stamp(self, vehicle_time: float, arrival: float) -> float:
        self._traffic += min(arrival - self._last_arrival, 0.1)
        self._last_arrival, offset, offsets = arrival, arrival - vehicle_time, self._offsets
        while offsets and offsets[-1][1] >= offset:
            offsets.pop()
        offsets.append((self._traffic, offset))
        while offsets[0][0] < self._traffic - 1.0:
            offsets.popleft()
        return vehicle_time + offsets[0][1] - self._link_delay


class VehicleDriver(ABC):
    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        self.vehicle, self.assignment, self._upstream = vehicle, assignment, upstream
        self.clock = VehicleClock(vehicle.link_delay)
        self.sample: Sample | None = None
        self.pose: Row | None = None  # the last one fed
        self.armed = False
        self.flying = False  # from the first flying setpoint until the motors are to stop
        self.flown = False
        self.taken_over = False
        self._acknowledged_at = 0.0
        self._round_trips: deque[float] = deque(maxlen=20)
        self._newest: Row | None = None
        self._posted = threading.Event()
        self._commanded_at = 0.0

    @abstractmethod
    def connect(self) -> None:
        """Connect, set up and report findings, with a time-out on every wait. Never arm."""

    @abstractmethod
    def feed(self, pose: Row) -> None:
        """Pass a finite pose to the onboard estimator."""

    @abstractmethod
    def obey(self, setpoint: Row, arm: bool) -> None:
        """Called for each command of the loop, whose numbers are finite."""

    @abstractmethod
    def land_alone(self) -> None:
        """The loop has fallen silent in flight. Bring the vehicle down without it."""

    @abstractmethod
    def close(self) -> None:
        """Leave the vehicle disarmed and ready for another flight."""

    def keep_up(self) -> None:  # noqa: B027
        """Called at 50 Hz or more, for heartbeats and retries."""

    def post(self, command: Row) -> None:
        """From another thread. A command that has not been taken yet is replaced."""
        self._newest = command
        self._posted.set()

    def run(self) -> None:
        try:
            self.connect()
            self._tell(ready=True)
            while not self._upstream.gone.is_set():
                self._serve(obeying=True)
        except DriverError as error:
            self.find(error.item, False, error.detail, error.advice)
        except Exception as error:
            self.find("driver", False, f"{type(error).__name__}: {error}", "report this as a bug")
        finally:
            self._tell(ready=True)
            if self.flying and not self.taken_over:
                self.lose_control("the loop has ended, so the driver lands it")
                self.land_alone()
            self.close()

    def wait_for(self, condition: Callable[[], object], seconds: float) -> bool:
        """Poses and heartbeats keep flowing meanwhile."""
        deadline = time.perf_counter() + seconds
        while not condition():
            if time.perf_counter() > deadline:
                return False
            self._serve(obeying=False)
        return True

    def _serve(self, obeying: bool) -> None:
        posted = self._posted.wait(IDLE_WAKE)
        # The watchdogs come first: one setpoint would hide a stall, and end a PX4's failsafe.
        self.keep_up()
        silent = time.perf_counter() - self._commanded_at > LOOP_SILENT
        if obeying and silent and self.flying and not self.taken_over:
            self.lose_control("the loop fell silent, so the driver lands it")
            self.land_alone()
        if posted:
            self._posted.clear()
            self._carry_out(self._newest, obeying)

    def _carry_out(self, command: Row, obeying: bool) -> None:
        pose, setpoint = command["pose"], command["setpoint"]
        if time.perf_counter() - command["issued"] > LOOP_SILENT:
            return
        steering = "velocity" if setpoint["mode"] == Mode.VELOCITY else "acceleration"
        if obeying and math.isfinite(setpoint[steering].sum() + setpoint["yaw"]):
            self._commanded_at = command["issued"]
            self.flying = (self.armed or self.flying) and setpoint["mode"] not in MOTORS_OFF
            self.flown |= self.flying
            self.obey(setpoint, bool(command["arm"]))
        usable = pose["seen"] and math.isfinite(pose["position"].sum() + pose["attitude"].sum())
        if usable and self.assignment.tracked:
            self.pose = pose
            self.feed(pose)

    def told_to_stop(self) -> bool:
        return self._newest is not None and self._newest["setpoint"]["mode"] == Mode.STOP

    def publish(self, sample: Sample | None = None) -> None:
        """From any thread. The flags go with every call."""
        self.sample = sample or self.sample
        times, flags = (time.perf_counter(), self._acknowledged_at), (self.armed, self.taken_over)
        report = (*times, *(sample or (0.0,) * 5), self.assignment.index, *flags, bool(sample))
        self._upstream.send(np.array(report, REPORT).tobytes())

    def acknowledged(self, round_trip: float) -> None:
        """A ping came back. It proves the link as of when it left, so a backlog shows too."""
        self._acknowledged_at = time.perf_counter() - round_trip
        self._round_trips.append(round_trip)
        self.publish()

    @property
    def unacknowledged_for(self) -> float:
        return time.perf_counter() - self._acknowledged_at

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
        if not self.wait_for(lambda: self.pose is not None, POSE_WAIT):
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

    def check_agreement(self, advice: str) -> None:
        distance, angle = self.disagreement()
        detail = f"{100 * distance:.1f} cm and {math.degrees(angle):.1f} deg from the tracker"
        self.find("onboard estimate", self.agrees(), detail, advice)

    def check_link(self) -> None:
        if not self.wait_for(lambda: len(self._round_trips) >= 3, 2.0):
            raise DriverError("link", "pings get no answer", "check the link in both directions")
        delay = sorted(self._round_trips)[len(self._round_trips) // 2] / 2
        advice = f"set link_delay: {delay:.3f} for it in the lab file"
        near = abs(delay - self.vehicle.link_delay) < 0.015
        self.find(
            "link", near, f"{self.vehicle.link}, {1e3 * delay:.0f} ms each way", advice, "warn"
        )
