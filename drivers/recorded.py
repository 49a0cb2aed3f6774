"""Recorded flights in CSV, read through a column map or as a Vicon export."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from drivers.tables import Table
from drivers.vicon_csv import ViconExport, find_export
from flight.errors import Refusal
from flight.records import GRAVITY, POSE, TELEMETRY, Array, Mask, Rows
from flight.settings import Settings
from flight.vectors import IDENTITY

TO_SI = MappingProxyType(
    {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
    | {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3}
    | {"m/s^2": 1.0, "g": GRAVITY, "quaternion": 1.0, "rad": 1.0, "deg": math.pi / 180}
    | {"n": 1.0, "raw": 1.0}
)

Three = tuple[str, str, str]


class Time(Settings):
    column: str
    unit: Literal["s", "ms", "us", "ns"]

    @property
    def columns(self) -> tuple[str]:
        return (self.column,)


class Position(Settings):
    columns: Three
    unit: Literal["m", "cm", "mm"]


class Velocity(Settings):
    columns: Three
    unit: Literal["m/s", "cm/s", "mm/s"]


class SpecificForce(Settings):
    columns: Three
    unit: Literal["m/s^2", "g"]


class Attitude(Settings):
    columns: tuple[str, ...]
    unit: Literal["quaternion", "rad", "deg"]

    @model_validator(mode="after")
    def _has_its_columns(self) -> Self:
        if len(self.columns) != (4 if self.unit == "quaternion" else 3):
            raise ValueError("a quaternion has columns x, y, z, w; angles have roll, pitch, yaw")
        return self


class Thrust(Settings):
    column: str
    unit: Literal["n", "m/s^2", "raw"]  # raw is any scale that starts at zero

    @property
    def columns(self) -> tuple[str]:
        return (self.column,)


class Command(Attitude):
    """The attitude that was asked for."""

    pitch_inverted: bool = False  # as a Crazyflie's PID controller logs it

    @model_validator(mode="after")
    def _has_a_pitch(self) -> Self:
        if self.pitch_inverted and self.unit == "quaternion":
            raise ValueError("pitch_inverted is for angles, not for a quaternion")
        return self


Quantity = Time | Position | Velocity | SpecificForce | Attitude | Thrust


class ColumnMap(Settings):
    time: Time
    position: Position
    attitude: Attitude | None = None
    specific_force: SpecificForce | None = None
    load_position: Position | None = None
    reference_velocity: Velocity | None = None
    commanded_attitude: Command | None = None
    commanded_thrust: Thrust | None = None
    position_noise: Annotated[float, Field(gt=0, le=1)] = 0.0005  # m
    timing_jitter: Annotated[float, Field(ge=0, le=0.1)] = 0.0005  # s
    resolution: Annotated[float, Field(ge=0, le=0.1)] = 0.0  # m

    @model_validator(mode="after")
    def _can_rotate_force(self) -> Self:
        if self.specific_force and not self.attitude:
            raise ValueError("specific_force is in the body frame, so it needs attitude")
        return self

    def quantities(self) -> dict[str, Quantity]:
        return {name: value for name, value in self if hasattr(value, "unit")}

    def without_commands(self) -> Self:
        return self.model_copy(update={"commanded_attitude": None, "commanded_thrust": None})

    def column_names(self) -> list[str]:
        return [name for quantity in self.quantities().values() for name in quantity.columns]


def _axes(prefix: str) -> Three:
    return (f"{prefix}x", f"{prefix}y", f"{prefix}z")


LAYOUTS = MappingProxyType(
    {
        "nanobench": ColumnMap(
            time=Time(column="t", unit="s"),
            position=Position(columns=_axes("p"), unit="m"),
            attitude=Attitude(columns=(*_axes("q"), "qw"), unit="quaternion"),
            specific_force=SpecificForce(columns=_axes("imu_acc_"), unit="g"),
            reference_velocity=Velocity(columns=_axes("v"), unit="m/s"),
            commanded_attitude=Command(
                columns=("pid_controller_roll", "pid_controller_pitch", "sp_ctrltarget_yaw"),
                unit="deg",
                pitch_inverted=True,
            ),
            commanded_thrust=Thrust(column="pid_controller_cmd_thrust", unit="raw"),
        ),
        # Poses are logged on board, rounded, and held until the next one comes over the radio.
        # Its velocity columns are an onboard estimate, too far off to serve as a reference.
        "crazyflie-payload": ColumnMap(
            time=Time(column="timestamp_us", unit="us"),
            position=Position(columns=_axes("locSrv."), unit="m"),
            attitude=Attitude(columns=_axes("ctrlLee.rpy"), unit="rad"),
            specific_force=SpecificForce(columns=_axes("acc."), unit="g"),
            load_position=Position(columns=_axes("stateEstimateZ.p"), unit="mm"),
            commanded_attitude=Command(columns=_axes("ctrlLee.rpyd"), unit="rad"),
            commanded_thrust=Thrust(column="ctrlLee.thrustSI", unit="n"),
            position_noise=0.001,
            timing_jitter=0.003,
            resolution=0.001,
        ),
    }
)


@dataclass(frozen=True)
class Recording:
    """One vehicle's flight, with a row for each line of the file."""

    layout: str
    columns: ColumnMap
    times: Array  # s from the first row
    poses: Rows  # (rows, bodies): the vehicle, then its load if it has one
    telemetry: Rows  # (rows, 1)
    reference_velocity: Array
    has_reference: Mask
    thrusts: Array  # as commanded, in the world frame and in the unit of their column
    has_thrust: Mask


def read_recording(
    path: Path,
    columns: ColumnMap | None = None,
    progress: Callable[[float], None] | None = None,
    body: str | None = None,
    load: str | None = None,
) -> Recording:
    """`body` and `load` choose among those of a Vicon export."""
    table = Table(path)
    if export := find_export(table):
        if columns:
            raise Refusal(f"{path}: a Vicon export needs no --columns")
        return _from_vicon(export, body, load, progress)
    if body or load:
        cause = "--body and --load are for Vicon exports, where a line begins Frame,Sub Frame"
        raise Refusal(f"{path}: {cause}")
    layout = "custom" if columns else _recognise(table)
    if not columns:
        columns = LAYOUTS[layout]
        if table.missing(columns.column_names()):
            columns = columns.without_commands()
    lines, cells, filled = table.read(columns.column_names(), progress)
    values: dict[str, Array] = {}
    present: dict[str, Mask] = {}
    first = 0
    for name, quantity in columns.quantities().items():
        part = slice(first, first := first + len(quantity.columns))
        values[name] = cells[:, part] * TO_SI[quantity.unit]
        present[name] = np.asarray(filled[:, part].all(axis=1))
    return _recording(path, layout, columns, lines, values, present)


def _from_vicon(
    export: ViconExport,
    body: str | None,
    load: str | None,
    progress: Callable[[float], None] | None,
) -> Recording:
    lines, values, present = export.read(body, load, progress)
    position = Position(columns=_axes(""), unit="m")
    attitude = Attitude(columns=(*_axes("r"), "rw"), unit="quaternion")
    columns = ColumnMap(
        time=Time(column="frame", unit="s"),
        position=position,
        attitude=attitude if "attitude" in values else None,
        load_position=position if load else None,
    )
    return _recording(export.path, export.layout, columns, lines, values, present)


def _recording(
    path: Path,
    layout: str,
    columns: ColumnMap,
    lines: NDArray[np.int64],
    values: dict[str, Array],
    present: dict[str, Mask],
) -> Recording:
    """`values` are in SI units, under the names of the map's quantities."""
    if present["position"].sum() < 2:
        raise Refusal(f"{path}: fewer than two rows have a position")
    if not present["time"].all():
        raise Refusal(f"{path}:{lines[np.argmin(present['time'])]}: the time is missing")
    times = values["time"][:, 0] - values["time"][0, 0]
    if (backwards := np.diff(times) < 0).any():
        raise Refusal(f"{path}:{lines[np.argmax(backwards) + 1]}: time runs backwards")
    if np.median(np.diff(times)) == 0 or np.median(np.diff(times)) > 0.2:
        raise Refusal(
            f"{path}: rows are {np.median(np.diff(times)):g} s apart; check the time's unit, "
            "and that no spreadsheet has rounded it"
        )

    bodies = ["position", "load_position"] if columns.load_position else ["position"]
    poses: Rows = np.zeros((len(times), len(bodies)), POSE)
    telemetry: Rows = np.zeros((len(times), 1), TELEMETRY)
    poses["stamp"] = telemetry["stamp"] = times[:, None]
    poses["attitude"] = IDENTITY
    for body, name in enumerate(bodies):
        poses["position"][:, body], poses["seen"][:, body] = values[name], present[name]
    if columns.attitude:
        attitude = _quaternions(values["attitude"])
        poses["attitude"][:, 0] = telemetry["attitude"][:, 0] = attitude
        poses["seen"][:, 0] &= present["attitude"]
    if columns.specific_force:
        telemetry["specific_force"][:, 0] = values["specific_force"]
        telemetry["received"][:, 0] = present["specific_force"] & present["attitude"]
    reference = values.get("reference_velocity", np.zeros((len(times), 3)))
    has_reference = present.get("reference_velocity", np.zeros(len(times), bool))
    thrusts, has_thrust = np.zeros((len(times), 3)), np.zeros(len(times), bool)
    if columns.commanded_attitude and columns.commanded_thrust:
        upward = _upward(values["commanded_attitude"], columns.commanded_attitude.pitch_inverted)
        thrusts = values["commanded_thrust"] * upward
        has_thrust = present["commanded_attitude"] & present["commanded_thrust"]
    return Recording(
        layout, columns, times, poses, telemetry, reference, has_reference, thrusts, has_thrust
    )


def _recognise(table: Table) -> str:
    needs = {name: layout.without_commands().column_names() for name, layout in LAYOUTS.items()}
    lacks = {name: table.missing(names) for name, names in needs.items()}
    nearest = min(lacks, key=lambda name: len(lacks[name]) / len(needs[name]))
    if lacks[nearest]:
        raise Refusal(
            f"{table.path}: not a flight log or a known CSV layout (the nearest, {nearest}, also "
            f"has {', '.join(lacks[nearest][:6])}); describe its columns with --columns MAP.yaml"
        )
    return nearest


def _upward(attitude: Array, pitch_inverted: bool) -> Array:
    """The body's up in the world frame."""
    x, y, z, w = _quaternions(attitude * (1, -1, 1) if pitch_inverted else attitude).T
    up = np.column_stack([2 * (x * z + w * y), 2 * (y * z - w * x), w * w + z * z - x * x - y * y])
    return np.asarray(up / np.maximum(np.linalg.norm(up, axis=1, keepdims=True), 1e-12))


def _quaternions(attitude: Array) -> Array:
    if attitude.shape[1] == 4:
        return attitude
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_euler("xyz", attitude).as_quat())  # yaw, pitch, then roll
