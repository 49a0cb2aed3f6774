"""Crazyswarm's trajectory file: a row for each piece, with its duration and 32 coefficients."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.recordings.tables import Table
from flight.errors import Refusal
from flight.records import Array
from flight.settings import Settings
from planning.polynomials import SHORTEST, SIZE, Trajectory, hulls

COLUMNS = ["duration", *(f"{axis}^{n}" for axis in ("x", "y", "z", "yaw") for n in range(SIZE))]
MAX_PIECES = 10_000
MAX_BYTES = 16 * 2**20
LONGEST = 1e4  # s for a piece
JUMPS = (("position", 0.01, "m"), ("velocity", 0.05, "m/s"))  # that rounding may leave

Piece = Annotated[tuple[float, ...], Field(min_length=len(COLUMNS), max_length=len(COLUMNS))]


class PolynomialFile(Settings):
    """The file's rows. A mission holds them, so that its log is complete without the file."""

    rows: Annotated[tuple[Piece, ...], Field(min_length=1, max_length=MAX_PIECES)]

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if flaw := _flaw(np.array(self.rows)):
            raise ValueError(f"row {flaw[0]}: {flaw[1]}")
        return self

    def yaw(self) -> Trajectory | None:
        """On one axis. A file that is all zero there, as most are, asks for none."""
        rows = np.array(self.rows)
        return Trajectory(rows[:, 0], rows[:, -SIZE:, None]) if rows[:, -SIZE:].any() else None

    def trajectory(self) -> Trajectory:
        return _trajectory(np.array(self.rows))


def _trajectory(rows: Array) -> Trajectory:
    return Trajectory(rows[:, 0], rows[:, 1:-SIZE].reshape(-1, 3, SIZE).swapaxes(1, 2))


def _flaw(rows: Array) -> tuple[int, str] | None:
    for index in np.flatnonzero((rows[:, 0] < SHORTEST) | (rows[:, 0] > LONGEST)).tolist():
        return index, f"a duration is {SHORTEST:g} to {LONGEST:g} s, not {rows[index, 0]:g}"
    for order, (name, allowed, unit) in enumerate(JUMPS):
        points = hulls(_trajectory(rows), order, 1)[:, 0]
        jumps = np.linalg.norm(points[1:, 0] - points[:-1, -1], axis=1)
        for index in np.flatnonzero(~(jumps <= allowed)).tolist():
            return index + 1, f"the {name} jumps by {jumps[index]:.3g} {unit} from the row before"
    for index, verb, velocity in (
        (0, "begin", points[0, 0]),
        (len(rows) - 1, "end", points[-1, -1]),
    ):
        if not (speed := np.linalg.norm(velocity)) <= allowed:
            return index, f"a trajectory must {verb} at rest, not at {speed:.3g} m/s"
    return None


def read_rows(path: Path) -> list[list[float]]:
    if path.stat().st_size > MAX_BYTES:
        raise Refusal(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB")
    table = Table(path)
    if len(table.missing(COLUMNS)) > SIZE:
        raise Refusal(f"{path}: needs Crazyswarm's header: duration,x^0,x^1, and so on to yaw^7")
    if sum(map(bool, table.lines)) > 3 * MAX_PIECES:  # too many, even with empty rows between
        raise Refusal(f"{path}: a trajectory has 1 to {MAX_PIECES:,} pieces, and this is longer")
    lines, rows, present = table.read(COLUMNS)
    if not 1 <= len(rows) <= MAX_PIECES:
        raise Refusal(f"{path}: a trajectory has 1 to {MAX_PIECES:,} pieces, not {len(rows):,}")
    for row, column in np.argwhere(~present):
        raise Refusal(f"{path}:{lines[row]}: column {COLUMNS[column]} has no number")
    if flaw := _flaw(rows):
        raise Refusal(f"{path}:{lines[flaw[0]]}: {flaw[1]}")
    return rows.tolist()


def csv_text(trajectory: Trajectory, yaw: Trajectory | None = None) -> str:
    """Every number reads back exactly. A `yaw` has the first pieces, and stays after its last."""
    count = len(trajectory.durations)
    positions = trajectory.coefficients.swapaxes(1, 2).reshape(count, -1)
    yaws = np.zeros((count, SIZE))
    if yaw:
        yaws[:, 0], yaws[: len(yaw.durations)] = yaw(yaw.duration), yaw.coefficients[..., 0]
    rows = np.column_stack([trajectory.durations, positions, yaws])
    return "".join(",".join(map(str, row)) + "\n" for row in [COLUMNS, *rows.tolist()])
