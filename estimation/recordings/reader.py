"""Recorded flights in CSV, read through a column map or as a Vicon export."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimation.recordings.column_maps import (
    LAYOUTS,
    TO_SI,
    Attitude,
    ColumnMap,
    Position,
    Time,
    xyz,
)
from estimation.recordings.tables import Table
from estimation.recordings.vicon_csv import ViconExport, find_export
from flight.errors import Refusal
from flight.records import POSE, TELEMETRY, Array, Mask, Rows
from flight.vectors import IDENTITY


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
    position = Position(columns=xyz(""), unit="m")
    attitude = Attitude(columns=(*xyz("r"), "rw"), unit="quaternion")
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
