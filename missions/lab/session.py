"""A connection to everything in a lab, from the preflight check to the end of the flight."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from types import TracebackType
from typing import NamedTuple, Self

import numpy as np

from drivers.fleet import FleetLink
from drivers.onboard import OnboardTracker
from drivers.trackers.tracker import MocapTracker
from drivers.vehicle import Assignment
from flight.clock import WallClock
from flight.records import SETPOINT, Array, Event, Mask, Rows, Tick
from missions.files.mission import Mission
from missions.lab.settings import LabFile
from missions.lab.tracker_check import FARTHEST

TELEMETRY_RATE = 100.0  # Hz
STAND_IN_RADIO = "sim.standins.crazyradio:plug_in"  # for a radio on loopback
ROVER_RATE = 20.0  # Hz of telemetry, which only the preflight check reads


class Wake(NamedTuple):
    """One tick before the flight."""

    late: float  # s
    frame_age: float  # s since the newest pose was captured
    telemetry_ages: Array  # s


def _assignments(
    lab: LabFile, mission: Mission | None, flown: Mask | None, rate: float
) -> Iterator[Assignment]:
    radios = lab.radios(flown)
    for index, vehicle in enumerate(lab.vehicles):
        if flown is not None and not flown[index]:
            continue
        assignment = Assignment(
            *(index, lab.tracked, TELEMETRY_RATE, None, None),
            rate=rate,
            deck=lab.deck,
            radio_links=radios.get(vehicle.address.place, ()),
            inline=lab.inline_radio,
            stand_in_radio=STAND_IN_RADIO,
        )
        if mission:
            frame = mission.vehicles[index].model
            assignment = replace(
                assignment,
                mass=frame.mass,
                motor_thrust=frame.motor_thrust,
                arm=frame.arm,
                yaw=mission.vehicles[index].yaw,
                floor=mission.arena.min[2],
            )
        yield assignment


class LabSession:
    """It is the loop's clock too. Until the loop starts, a thread feeds poses to the vehicles."""

    real_time = True

    def __init__(self, lab: LabFile, mission: Mission | None, flown: Mask | None = None) -> None:
        """Vehicles that are not `flown` are tracked, and never contacted."""
        self.lab, self._clock = lab, WallClock()
        rate = mission.rate if mission else Mission.model_fields["rate"].default
        self._period, assignments = 1 / rate, list(_assignments(lab, mission, flown, rate))
        mocap = MocapTracker(lab.tracker, lab.bodies(), self._clock) if lab.tracked else None
        self.link = FleetLink(lab.vehicles, assignments, self._clock)
        wheeled = [
            Assignment(index, True, ROVER_RATE, None, None) for index in range(len(lab.rovers))
        ]
        self.rovers = FleetLink(lab.rovers, wheeled, self._clock, "rover") if wheeled else None
        self.links = [self.link, *filter(None, [self.rovers])]
        self.tracker = mocap or OnboardTracker(self.link, lab.tracker)
        self.poses: Rows = self.tracker.poses(0.0).copy()  # the newest, until the loop starts
        self.telemetry: Rows = self.link.telemetry(0.0).copy()
        self.reading = threading.Lock()  # held while the counts of frames and samples change
        self.wakes: deque[Wake] = deque(maxlen=1000)
        self._handed_over = threading.Event()
        self._feeder = threading.Thread(target=self._feed, daemon=True)
        self._feeder.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._stop_feeding()
        self.tracker.close()
        for link in self.links:
            link.close()

    @property
    def implausible(self) -> Mask:
        """The bodies that are too far off to be in a room. Their poses would upset an estimator."""
        far = np.abs(self.poses["position"] - self.lab.tracker.origin).max(axis=1) > FARTHEST
        return np.asarray(far & self.poses["seen"] & self.lab.tracked)

    def expect_no_pose(self, missing: Mask) -> None:
        """`missing` has a flag for each tracked body."""
        self.link.expect_no_pose(missing[: len(self.lab.vehicles)])
        if self.rovers:
            self.rovers.expect_no_pose(missing[-len(self.lab.rovers) :])

    def start_at(self, origin: float) -> None:
        """Make a `time.perf_counter()` the mission's start, in place of the first tick."""
        self._stop_feeding()
        self._clock.start_at(origin)

    def wait_until(self, t: float) -> float:
        if not self._handed_over.is_set():
            self._stop_feeding()
        return self._clock.wait_until(t)

    def observe(self, tick: Tick) -> None:
        """What the drivers have to say becomes events."""
        for link in self.links:
            while link.notes:
                tick.events.append(Event(tick.t, "driver", *link.notes.popleft()))

    def _stop_feeding(self) -> None:
        self._handed_over.set()
        self._feeder.join()

    def _feed(self) -> None:
        count, rovers = len(self.lab.vehicles), len(self.lab.rovers)
        off, fed = np.zeros(len(self.poses), SETPOINT), np.zeros(len(self.poses))
        while True:
            now = time.perf_counter()
            due = now - now % self._period + self._period
            if self._handed_over.wait(due - now):
                return
            with self.reading:
                self.telemetry = self.link.telemetry(0.0).copy()
                self.poses = self.tracker.poses(0.0).copy()
                now = time.perf_counter()
                ages = (now - self.poses["stamp"].max(), now - self.telemetry["stamp"])
                self.wakes.append(Wake(now - due, *ages))
            poses = self.poses.copy()
            poses["seen"] &= ~self.implausible
            poses["seen"] &= poses["stamp"] > fed  # an old pose, fed again, would hide a loss
            fed = poses["stamp"]
            self.link.send(0.0, off[:count], poses[:count])
            if self.rovers:
                self.rovers.telemetry(0.0)
                self.rovers.send(0.0, off[-rovers:], poses[-rovers:])
