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
from drivers.vehicle import COMMAND, REPORT, Assignment
from drivers.worker import WIND_UP
from flight.clock import WallClock
from flight.kernel import kernel
from flight.records import POSE, TELEMETRY, Array, Mask, Mode, Rows
from flight.vectors import blend, put, quat, vec

LINK_TIMEOUT = 0.45  # s since the last answered ping left; cflib pings at 10 Hz
AVERAGED = 0.055  # s of accelerometer samples that one read may average


@kernel
def _merge(
    reports: Rows,
    commands: Rows,
    newest: Rows,
    counts: Array,
    origin: float,
    heard_since: float,
    rows: Rows,
    poses: Rows,
) -> None:
    averaged = np.zeros(len(rows))
    for number in range(len(reports) - 1, -1, -1):  # newest first
        report = reports[number]
        index = report["index"]
        row, kept = rows[index], newest[index]
        if report["sent"] > kept["sent"]:
            kept["sent"], kept["acknowledged_at"] = report["sent"], report["acknowledged_at"]
            kept["armed_for"] = report["armed_for"]
        row["taken_over"] |= report["taken_over"]
        if not report["has_sample"]:
            continue
        counts[index] += 1
        if averaged[index] == 0:
            kept["stamp"], row["voltage"] = report["stamp"], report["voltage"]
            row["received"], poses[index]["seen"] = True, not report["adrift"]
            put(row["attitude"], quat(report["attitude"]))
            put(poses[index]["attitude"], quat(report["attitude"]))
            put(poses[index]["position"], vec(report["position"]))
            put(row["specific_force"], vec(report["specific_force"]))
        if kept["stamp"] - report["stamp"] < AVERAGED:
            averaged[index] += 1
            mean = blend(
                vec(row["specific_force"]), vec(report["specific_force"]), 1 / averaged[index]
            )
            put(row["specific_force"], mean)
    for index in range(len(rows)):
        row, kept, request = rows[index], newest[index], commands[index]["request"]
        row["stamp"] = poses[index]["stamp"] = kept["stamp"] - origin
        row["link_up"] = kept["acknowledged_at"] > heard_since
        # One that is taken over and unheard may well be flying still.
        believed = row["link_up"] or row["taken_over"]
        row["armed"] = believed and request != 0 and kept["armed_for"] == request


class FleetLink:
    def __init__(
        self,
        vehicles: Sequence[LabVehicle],
        assignments: Sequence[Assignment],
        clock: WallClock,
        driver: str | None = None,
    ) -> None:
        """Only those with an assignment are contacted. `driver` overrides each firmware's own."""
        self._vehicles, self._clock, count = vehicles, clock, len(vehicles)
        self._telemetry: Rows = np.zeros(count, TELEMETRY)
        self._commands: Rows = np.zeros(count, COMMAND)
        self._newest: Rows = np.zeros(count, REPORT)
        self._requests = np.zeros(count, int)  # to arm, so far
        self._ready = {assignment.index: False for assignment in assignments}
        self.sample_counts = np.zeros(count)
        self.onboard_poses: Rows = np.zeros(count, POSE)  # as of the last telemetry
        self.findings: list[Finding] = []
        self.notes: deque[tuple[str, str]] = deque(maxlen=1000)  # vehicle and text
        self.children: dict[str, Child] = {}
        assigned = [(vehicles[assignment.index], assignment) for assignment in assignments]
        for firmware in {vehicle.address.firmware for vehicle, _ in assigned}:
            served = [
                {"vehicle": vehicle.model_dump(), "assignment": asdict(assignment)}
                for vehicle, assignment in assigned
                if vehicle.address.firmware == firmware
            ]
            config = {"firmware": driver or firmware, "vehicles": served}
            self.children[firmware] = Child("drivers.worker", config, partial(self._hear, firmware))

    def unready(self) -> list[str]:
        """The vehicles whose driver has not finished connecting."""
        return [self._vehicles[index].name for index, ready in self._ready.items() if not ready]

    def telemetry(self, now: float) -> Rows:
        datagrams = [data for child in self.children.values() for data in child.drain()]
        reports = np.frombuffer(b"".join(datagrams), REPORT)
        heard_since = time.perf_counter() - LINK_TIMEOUT
        rows, poses = self._telemetry, self.onboard_poses
        kept = (self._commands, self._newest, self.sample_counts)
        _merge(reports, *kept, self._clock.origin, heard_since, rows, poses)
        return rows

    def arm(self, wanted: Mask) -> None:
        """Requests are numbered, so that no answer to an earlier one is taken for this one's."""
        self._requests += wanted & (self._commands["request"] == 0)
        self._commands["request"] = self._requests * wanted

    def expect_no_pose(self, missing: Mask) -> None:
        """A driver waits for its first poses until it is told this."""
        self._commands["missing"] = missing

    def send(self, now: float, setpoints: Rows, poses: Rows) -> None:
        self._commands["setpoint"], self._commands["pose"] = setpoints, poses
        self._commands["pose"]["stamp"] += self._clock.origin
        self._commands["issued"] = time.perf_counter()
        self._commands["stop_all"] = self._stops_all(setpoints["mode"].tolist())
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

    def _stops_all(self, modes: list[int]) -> bool:
        """A broadcast stop reaches every vehicle on the channel, other agents' too."""
        stopping = modes.count(Mode.STOP)
        alone = len(self._ready) == len(modes)
        return alone and stopping > 1 and stopping + modes.count(Mode.OFF) == len(modes)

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
