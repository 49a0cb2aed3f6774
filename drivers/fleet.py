"""The loop's link to real vehicles: it hands commands to the driver processes, and never waits."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from drivers.findings import Finding
from drivers.process import Child, Message
from drivers.settings import LabVehicle
from drivers.vehicle import COMMAND, SAMPLE, STATUS, Assignment
from drivers.worker import WIND_UP
from flight.clock import WallClock
from flight.records import POSE, TELEMETRY, Rows

LINK_TIMEOUT = 0.45  # s since the last answered ping left; cflib pings at 10 Hz


class FleetLink:
    def __init__(
        self, vehicles: Sequence[LabVehicle], assignments: Sequence[Assignment], clock: WallClock
    ) -> None:
        self._vehicles, self._clock, count = vehicles, clock, len(vehicles)
        self._telemetry: Rows = np.zeros(count, TELEMETRY)
        self._commands: Rows = np.zeros(count, COMMAND)
        self._acknowledged_at = np.zeros(count)
        self._stamps = np.zeros(count)
        self._ready = [False] * count
        self.sample_counts = [0] * count
        self.onboard_poses: Rows = np.zeros(count, POSE)  # as of the last telemetry
        self.findings: list[Finding] = []
        self.notes: deque[tuple[str, str]] = deque(maxlen=1000)  # vehicle and text
        self.children: dict[str, Child] = {}
        for firmware in {vehicle.address.firmware for vehicle in vehicles}:
            served = [
                {"vehicle": vehicle.model_dump(), "assignment": asdict(assignment)}
                for vehicle, assignment in zip(vehicles, assignments, strict=True)
                if vehicle.address.firmware == firmware
            ]
            config = {"firmware": firmware, "vehicles": served}
            self.children[firmware] = Child("drivers.worker", config, partial(self._hear, firmware))

    def unready(self) -> list[str]:
        """The vehicles whose driver has not finished connecting."""
        pairs = zip(self._vehicles, self._ready, strict=True)
        return [vehicle.name for vehicle, ready in pairs if not ready]

    def telemetry(self, now: float) -> Rows:
        rows, poses = self._telemetry, self.onboard_poses
        fresh: dict[int, list[tuple[float, ...]]] = {}
        flags = {}
        for child in self.children.values():
            for data in child.drain():
                index, *flags[index] = STATUS.unpack_from(data)
                if len(data) > STATUS.size:
                    fresh.setdefault(index, []).append(SAMPLE.unpack_from(data, STATUS.size))
        for index, (acknowledged_at, armed, taken_over) in flags.items():
            self._acknowledged_at[index] = acknowledged_at
            rows["armed"][index] = armed
            rows["taken_over"][index] |= taken_over
        for index, samples in fresh.items():
            self.sample_counts[index] += len(samples)
            newest = samples[-1]
            recent = [sample[1:4] for sample in samples if newest[0] - sample[0] < 0.055]
            rows["specific_force"][index] = [
                sum(axis) / len(recent) for axis in zip(*recent, strict=True)
            ]
            rows["attitude"][index], rows["voltage"][index] = newest[4:8], newest[11]
            rows["received"][index], self._stamps[index] = True, newest[0]
            poses[index] = (0.0, newest[8:11], newest[4:8], True)
        rows["stamp"] = poses["stamp"] = self._stamps - self._clock.origin
        rows["link_up"] = time.perf_counter() - self._acknowledged_at < LINK_TIMEOUT
        return rows

    def arm(self) -> None:
        self._commands["arm"] = True

    def send(self, now: float, setpoints: Rows, poses: Rows) -> None:
        self._commands["setpoint"], self._commands["pose"] = setpoints, poses
        self._commands["pose"]["stamp"] += self._clock.origin
        self._commands["issued"] = time.perf_counter()
        data = self._commands.tobytes()
        for child in self.children.values():
            child.send(data)

    def close(self) -> None:
        """A driver that is still landing a vehicle is left to finish, and then exits."""
        for child in self.children.values():
            child.dismiss()
        deadline = time.perf_counter() + WIND_UP + 0.5
        for child in self.children.values():
            child.wait(max(deadline - time.perf_counter(), 0.0))

    def _hear(self, firmware: str, message: Message) -> None:
        if "error" in message:
            advice = "install Volary's dependencies again"
            self.findings.append(Finding(firmware, "driver", "fail", message["error"], advice))
        elif "finding" in message:
            finding = Finding(**message["finding"])
            self.findings.append(finding)
            if self._ready[message["index"]]:  # past the check, so it belongs among the events
                self.notes.append((finding.subject, finding.detail))
        elif "note" in message:
            self.notes.append((self._vehicles[message["index"]].name, message["note"]))
        else:
            self._ready[message["index"]] = True
