"""Reads numeric columns from CSV as people and spreadsheets save it."""

import csv
import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flight.errors import Refusal
from flight.records import Array
from flight.text import read_text

MAX_BYTES = 256 * 2**20
HEADER_WITHIN = 50  # lines; titles and comments may come first
SEPARATORS = ",;\t|"
GAPS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)

Cells = tuple[NDArray[np.int64], Array, NDArray[np.bool_]]


def column_key(name: str) -> str:
    return name.strip().lstrip("#").strip().strip('"').lower().replace(" ", "_")


class Table:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines = read_text(path, MAX_BYTES).split("\n")

    def cells(self, number: int, separator: str) -> list[str]:
        """Those of one line, counted from 1."""
        line = "".join(self.lines[number - 1 : number])[: csv.field_size_limit() - 1]
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def _headers(self) -> Iterator[tuple[int, str, list[str]]]:
        for number, line in enumerate(self.lines[:HEADER_WITHIN], 1):
            for separator in SEPARATORS:
                if separator in line:
                    yield number, separator, [column_key(c) for c in self.cells(number, separator)]

    def missing(self, names: Sequence[str]) -> list[str]:
        """Those of the names that the likeliest header lacks."""
        lacks = ([n for n in names if column_key(n) not in cells] for *_, cells in self._headers())
        return min(lacks, key=len, default=list(names))

    def read(self, names: Sequence[str], progress: Callable[[float], None] | None = None) -> Cells:
        """Each data row's line number, its values, and which of them are present."""
        if missing := self.missing(names):
            raise Refusal(f"{self.path}: no column is named {', '.join(missing)}")
        keys = [column_key(name) for name in names]
        start, separator, header = next(h for h in self._headers() if set(keys) <= set(h[2]))
        for key in keys:
            if header.count(key) > 1:
                raise Refusal(f"{self.path}:{start}: two columns are named {key}")
        columns = [header.index(key) for key in keys]
        return self.read_below(slice(start, None), separator, header, columns, progress)

    def read_below(
        self,
        part: slice,
        separator: str,
        header: Sequence[str],
        columns: Sequence[int],
        progress: Callable[[float], None] | None = None,
    ) -> Cells:
        """As `read`, from a part of the lines whose header is known."""
        start = part.start
        reader = csv.reader(self.lines[part], delimiter=separator, skipinitialspace=True)
        lines, values = array("q"), array("d")
        marks: set[str] = set()
        try:
            for cells in reader:
                line = start + reader.line_num
                if not "".join(cells).strip() or cells[0].startswith("# "):
                    continue
                if "".join(cells[len(header) :]).strip():
                    cause = f"{len(cells)} cells under a header of {len(header)}"
                    raise Refusal(f"{self.path}:{line}: {cause}; are decimal commas unquoted?")
                cells += [""] * (len(header) - len(cells))
                if not lines and not any(_NUMBER.fullmatch(cell.strip()) for cell in cells):
                    continue  # a row of units
                lines.append(line)
                values.extend(self._number(cells[at], line, header[at], marks) for at in columns)
                if progress and line % 5000 == 0:
                    progress(line / len(self.lines))
        except csv.Error as error:
            raise Refusal(f"{self.path}:{start + reader.line_num}: {error}") from None
        table = np.array(values).reshape(-1, len(columns))
        return np.array(lines), np.nan_to_num(table), ~np.isnan(table)

    def _number(self, cell: str, line: int, column: str, marks: set[str]) -> float:
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        if text.lower() in GAPS:
            return math.nan
        value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.inf
        if not abs(value) < 1e20:
            raise Refusal(
                f"{self.path}:{line}: column {column}: {cell[:40]!r} is not a plain number"
            )
        if "e" not in text.lower():  # beside an exponent, a mark cannot separate thousands
            marks.update(mark for mark in ".," if mark in text)
        if len(marks) > 1:
            raise Refusal(
                f"{self.path}:{line}: column {column}: {cell!r} and earlier cells use both . and , "
                "so one must separate thousands; save the file without thousands separators"
            )
        return value
