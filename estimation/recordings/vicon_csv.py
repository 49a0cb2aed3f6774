"""The CSV exports of Vicon Tracker (rigid bodies) and Nexus (markers).

A section has five lines above its rows: its name, the frame rate, a name over the first column of
each body or marker, `Frame,Sub Frame` and the components, and units. Other sections may follow.
"""

import difflib
import math
import re
from collections.abc import Callable
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from estimation.recordings.tables import HEADER_WITHIN, Table
from flight.errors import Refusal
from flight.records import Array, Mask

LAYOUTS = MappingProxyType(
    {"objects": "vicon-tracker", "segments": "vicon-nexus", "trajectories": "vicon-nexus"}
)
LENGTHS = MappingProxyType({"mm": 1e-3, "cm": 1e-2, "m": 1.0})
ANGLES = MappingProxyType({"rad": 1.0, "deg": math.pi / 180})
OTHER_SECTIONS = ("devices", "joints", "model outputs")
NEAR = 12  # lines within which a section's header lies
MAX_LISTED = 12

_COMPONENTS = re.compile(r'^[\s"]*frame[ "]*([,;\t|])[ "]*sub[ _-]?frame', re.IGNORECASE)
_KIND = re.compile(r"^global angle\s*(\([^)]*\))?\s*", re.IGNORECASE)


def _filled_lines(table: Table, numbers: range) -> list[int]:
    """Those of the lines, counted from 1, that have any content."""
    return [n for n in numbers if "".join(table.lines[n - 1 : n]).strip(' \t",;|')]


def _title(line: str) -> str:
    return line.strip(' \t",;|').lower()


def find_export(table: Table) -> "ViconExport | None":
    """Its first section of poses, if the table is a Vicon export."""
    if not any(_COMPONENTS.match(line) for line in table.lines[:HEADER_WITHIN]):
        return None
    headers = [n for n, line in enumerate(table.lines, 1) if _COMPONENTS.match(line)]
    for before, header, following in zip([0, *headers], headers, [*headers[1:], 0], strict=False):
        above = _filled_lines(table, range(max(header - NEAR, before) + 1, header))
        for title, rate, names in zip(above, above[1:], above[2:], strict=False):
            if layout := LAYOUTS.get(_title(table.lines[title - 1])):
                # The next section's own title, rate and names are no rows of this one.
                top = _filled_lines(table, range(max(following - NEAR, header) + 1, following))[-3:]
                return ViconExport(
                    table, layout, (rate, names, header), top[0] - 1 if top else None
                )
    if any(_title(line) in OTHER_SECTIONS for line in table.lines[: headers[0]]):
        cause = "has no section Objects, Segments or Trajectories"
        raise Refusal(f"{table.path}: this Vicon export {cause}, so it holds no poses")
    return None


class ViconExport:
    def __init__(
        self, table: Table, layout: str, lines: tuple[int, int, int], end: int | None
    ) -> None:
        """`lines` are those of the rate, the names and the components; `end` is its last."""
        rate_line, self._names_line, components_line = lines
        separator = _COMPONENTS.findall(table.lines[components_line - 1])[0]
        self._table, self._separator, self._end = table, separator, end
        self.path, self.layout = table.path, layout
        below = range(components_line + 1, components_line + NEAR)
        units = (n for n in below if LENGTHS.keys() & map(str.lower, table.cells(n, separator)))
        self._units_line = next(units, components_line + 1)
        self._rate = self._read_rate(rate_line)
        self._components = [cell.lower() for cell in table.cells(components_line, separator)]
        names = table.cells(self._names_line, separator)
        self._bodies: dict[str, dict[str, int]] = {}  # each one's columns, by component
        name = ""
        for column, component in enumerate(self._components[2:], 2):
            name = _KIND.sub("", "".join(names[column : column + 1])) or name
            if component and name:
                if component in self._bodies.setdefault(name, {}):
                    cause = f"{name} has two columns {component.upper()}; is a name missing?"
                    raise Refusal(f"{self.path}:{self._names_line}: {cause}")
                self._bodies[name][component] = column

    def _read_rate(self, line: int) -> float:
        text = self._table.cells(line, self._separator)[0]
        rate = float(text.replace(",", ".")) if re.fullmatch(r"[0-9]+([.,][0-9]*)?", text) else 0.0
        if not 5 <= rate <= 10_000:
            cause = f"the frame rate must be 5 to 10,000 Hz, not {text[:40]!r}"
            raise Refusal(f"{self.path}:{line}: {cause}")
        return rate

    def _choose(self, wanted: str | None, option: str) -> list[str]:
        """One body or marker, or all the markers of a subject."""
        known = list(self._bodies)
        subjects = list(dict.fromkeys(name.partition(":")[0] for name in known))
        if wanted is None and len(subjects) == 1:
            wanted = subjects[0]
        key = (wanted or "").strip().lower()
        for part in (slice(None), slice(1), slice(-1, None)):  # the whole name, subject, marker
            found = [name for name in known if ":".join(name.lower().split(":")[part]) == key]
            one_subject = part == slice(1) and all("x" in self._bodies[name] for name in found)
            if len(found) == 1 or (found and one_subject):
                return found
            if found:
                subjects = found
                break
        else:
            subjects = difflib.get_close_matches(key, known, 3, 0.8) or subjects
        listed = ", ".join(map(repr, subjects[:MAX_LISTED])) or "nothing"
        cause = "there are several bodies" if wanted is None else f"{wanted} names no one body"
        raise Refusal(f"{self.path}:{self._names_line}: {cause}; give {option} one of {listed}")

    def _columns(self, name: str, components: list[str]) -> list[int]:
        if missing := [each.upper() for each in components if each not in self._bodies[name]]:
            raise Refusal(f"{self.path}:{self._names_line}: {name} has no {', '.join(missing)}")
        return [self._bodies[name][each] for each in components]

    def _scales(self, columns: list[int], known: MappingProxyType[str, float]) -> list[float]:
        cells = self._table.cells(self._units_line, self._separator)
        units = ["".join(cells[column : column + 1]).lower() for column in columns]
        if wrong := [unit for unit in units if unit not in known]:
            cause = f"expected a unit, {' or '.join(known)}, and found {wrong[0][:40]!r}"
            raise Refusal(f"{self.path}:{self._units_line}: {cause}")
        return [known[unit] for unit in units]

    def read(
        self, body: str | None, load: str | None, progress: Callable[[float], None] | None
    ) -> tuple[NDArray[np.int64], dict[str, Array], dict[str, Mask]]:
        """Each row's line number, its values in SI units by quantity, and which are present."""
        chosen = {"position": self._choose(body, "--body")}
        if load:
            chosen["load_position"] = self._choose(load, "--load")
            if set(chosen["position"]) & set(chosen["load_position"]):
                raise Refusal(f"{self.path}: the load, {load}, is part of the vehicle's body")
        wanted, scales = {"time": [0]}, {"time": [1.0 / self._rate]}
        for quantity, names in chosen.items():
            axes = ["x", "y", "z"] if "x" in self._bodies[names[0]] else ["tx", "ty", "tz"]
            wanted[quantity] = [column for name in names for column in self._columns(name, axes)]
            scales[quantity] = self._scales(wanted[quantity], LENGTHS)
        if "rx" in (own := self._bodies[name := chosen["position"][0]]):
            turn = wanted["attitude"] = self._columns(
                name, ["rx", "ry", "rz", "rw"][: 3 + ("rw" in own)]
            )
            scales["attitude"] = [1.0] * 4 if "rw" in own else self._scales(turn, ANGLES)

        columns = [column for each in wanted.values() for column in each]
        lines, cells, filled = self._table.read_below(
            slice(self._units_line, self._end), self._separator, self._components, columns, progress
        )
        values: dict[str, Array] = {}
        present: dict[str, Mask] = {}
        first = 0
        for quantity, each in wanted.items():
            part = slice(first, first := first + len(each))
            values[quantity] = cells[:, part] * scales[quantity]
            present[quantity] = np.asarray(filled[:, part].all(axis=1))
        for quantity, names in chosen.items():
            # With a marker missing the mean of the others would jump, so that row is a gap.
            values[quantity] = values[quantity].reshape(len(lines), len(names), 3).mean(axis=1)
        if len(wanted.get("attitude", ())) == 3:
            values["attitude"] = _from_rotation_vectors(values["attitude"])
        return lines, values, present


def _from_rotation_vectors(vectors: Array) -> Array:
    half = 0.5 * np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.hstack([0.5 * vectors * np.sinc(half / math.pi), np.cos(half)])
