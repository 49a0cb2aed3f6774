"""One vehicle's commands and positions, from a flight log or a recorded flight."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimation.identification import UP, Experiment, Observations, Readings, Track
from estimation.recordings.reader import Recording, read_recording
from flight.airframes import Airframe
from flight.errors import Refusal
from flight.log.reader import is_mcap
from flight.records import GRAVITY, Array, Fault, Mask, Mode, Rows
from missions.files.loading import vehicle_index
from missions.results.flight_log import FlightLog, locate_log
from missions.results.recordings import estimate_recording, load_column_map

LONGEST = 600.0  # s of a flight that are read
CLEAR = 0.25  # m above the floor, where its push and ground effect have ended
HARMLESS = 1 << Fault.LOW_BATTERY | 1 << Fault.OPERATOR_LAND | 1 << Fault.GAVE_UP


@dataclass(frozen=True)
class Source:
    path: Path
    layout: str
    vehicle: str
    experiment: Experiment
    airframe: Airframe | None = None  # the one that it was flown with
    link_delay: float = 0.0  # s; a recording is taken to be from on board
    knows_thrust: bool = True  # whether commands have a scale of their own
    complete: bool = True


def read_source(
    path: Path,
    vehicle: str | None = None,
    columns: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Source:
    if is_mcap(locate_log(path)):
        return _from_log(FlightLog(path), vehicle, progress)
    return _from_recording(path, read_recording(path, load_column_map(columns), progress))


def _newer(stamps: Array) -> Mask:
    newer = np.ones(len(stamps), bool)
    newer[1:] = stamps[1:] > np.maximum.accumulate(stamps)[:-1]
    return newer


def _track(poses: Rows) -> Track:
    """Each pose once. One that repeats the last position was held, not measured."""
    poses = poses[poses["seen"] & np.isfinite(poses["position"]).all(axis=1)]
    stamps, positions = poses["stamp"], poses["position"]
    new = _newer(stamps)
    new[1:] &= (positions[1:] != positions[:-1]).any(axis=1)
    return Track(stamps[new], positions[new])


def _series(rows: Rows, flag: str, name: str) -> Readings | None:
    """None if it never changes, as where a recording has no such columns."""
    sizes = np.linalg.norm(rows[name], axis=1)
    rows = rows[rows[flag] & np.isfinite(sizes) & (sizes > 0.0)]
    rows = rows[_newer(rows["stamp"])]
    return Readings(rows["stamp"], rows[name]) if (rows[name] != rows[name][:1]).any() else None


def _experiment(
    path: Path, times: Array, commands: Array, free: Mask, poses: Rows, telemetry: Rows
) -> Experiment:
    """`poses` has a column for the vehicle, and one for its load if it has one."""
    vehicle, load = _track(poses[:, 0]), _track(poses[:, 1]) if poses.shape[1] > 1 else None
    attitudes = _series(poses[:, 0], "seen", "attitude")
    forces = _series(telemetry, "received", "specific_force")
    try:
        return Experiment(Observations(times, commands, free, vehicle, load, attitudes, forces))
    except Refusal as refusal:
        raise Refusal(f"{path}: {refusal}") from None


def _from_log(log: FlightLog, name: str | None, progress: Callable[[float], None]) -> Source:
    index = vehicle_index(log.mission, name, str(log.path))
    vehicle, row = log.mission.vehicles[index], log.mission.fleet(log.sensing)[index]
    if vehicle.pole:
        raise Refusal(f"{log.path}: {vehicle.name} carries a pole; identify it without")
    if vehicle.load and not vehicle.load.tracked:
        raise Refusal(f"{log.path}: {vehicle.name}'s load has no marker; identify it without")
    bodies = [index, row["load_body"]] if vehicle.has_second_body else [index]
    clear = log.mission.arena.min[2] + CLEAR
    times, commands, free, poses, telemetry, complete = [], [], [], [], [], True
    for tick in log.ticks():
        if tick.t > LONGEST:
            break
        setpoint, estimate = tick.rows["/setpoints"][index], tick.rows["/estimates"][index]
        faults = int(tick.rows["/decisions"][index]["faults"] | estimate["faults"])
        sound = setpoint["mode"] == Mode.ACCELERATION and not faults & ~HARMLESS
        lowest = estimate["load_position" if vehicle.load else "position"][2]
        times.append(tick.t)
        commands.append(setpoint["acceleration"].copy())
        free.append(sound and estimate["airborne"] and lowest > clear)
        poses.append(tick.rows["/tracker"][bodies])
        telemetry.append(tick.rows["/telemetry"][index].copy())
        progress(max(log.share_read, tick.t / LONGEST))
    else:
        complete = log.complete
    if len(times) < 2:
        raise Refusal(f"{log.path}: the log ends before its first ticks")
    experiment = _experiment(log.path, *map(np.array, (times, commands, free, poses, telemetry)))
    airframe, delay = vehicle.model, log.sensing.link_delays[index]
    return Source(log.path, "volary", vehicle.name, experiment, airframe, delay, complete=complete)


def _from_recording(path: Path, recording: Recording) -> Source:
    thrust = recording.columns.commanded_thrust
    if not (thrust and recording.has_thrust.any()):
        needed = "a flight log, or columns commanded_attitude and commanded_thrust"
        raise Refusal(f"{path}: it holds no commands; a fit needs {needed}")
    count = int(np.searchsorted(recording.times, LONGEST))
    times, poses, thrusts = (
        a[:count] for a in (recording.times, recording.poses, recording.thrusts)
    )
    estimates = np.array(
        [rows[0].copy() for _, rows in zip(times, estimate_recording(recording), strict=False)]
    )
    # The floor is where it was seen with its motors off. Without that, it flew throughout.
    powered = thrusts[:, 2] > 0.0
    resting = recording.has_thrust[:count] & ~powered & estimates["tracked"]
    floor = np.median(estimates["position"][resting, 2]) if resting.any() else -np.inf
    lowest = estimates["load_position" if poses.shape[1] > 1 else "position"][:, 2]
    free = powered & recording.has_thrust[:count] & (estimates["faults"] == 0)
    free &= lowest > floor + CLEAR
    if thrust.unit != "m/s^2" and free.any():  # with no mass, a hover is the only measure
        thrusts = thrusts * GRAVITY / thrusts[free, 2].mean()
    experiment = _experiment(path, times, thrusts - UP, free, poses, recording.telemetry[:count, 0])
    return Source(
        path, recording.layout, "vehicle", experiment, knows_thrust=thrust.unit == "m/s^2"
    )
