"""Collects the values that each PX4 vehicle should be given, and writes them for QGroundControl."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from drivers.findings import Finding
from drivers.px4.parameters import Values, values_after_hop
from flight.errors import Refusal
from missions.common.console import say
from missions.lab.settings import LabFile
from missions.results.outputs import refuse_existing, write_text

INT32, REAL32 = 6, 9  # MAVLink's types; PX4 ignores a value of the wrong one


def parameter_file(system_id: int, values: Values) -> str:
    lines = [f"# Onboard parameters for Vehicle {system_id}", "#", "# Stack: PX4 Pro", "#"]
    lines.append("# Vehicle-Id Component-Id Name Value Type")
    for name, value in sorted(values.items()):
        lines.append(
            f"{system_id}\t1\t{name}\t{value}\t{INT32 if isinstance(value, int) else REAL32}"
        )
    return "\n".join(lines) + "\n"


class Px4Changes:
    """As a context it ends by writing to `path`. Each of several vehicles adds its name to that."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._files: dict[str, tuple[Path, int]] = {}  # and the system id
        self._present: dict[str, Values] = {}
        self._wanted: dict[str, dict[str, float]] = {}

    def expect(self, lab: LabFile) -> None:
        """Refuses before anything is contacted."""
        px4 = [each for each in (*lab.vehicles, *lab.rovers) if each.address.firmware == "px4"]
        if not (path := self._path):
            return
        if not px4:
            raise Refusal("--write-params is for PX4, and no vehicle that is checked runs it")
        refuse_existing(path)
        for each in px4:
            own = path.with_stem(f"{path.stem}-{each.name}") if px4[1:] else path
            refuse_existing(own)
            self._files[each.name] = own, each.system_id

    def take(self, findings: Sequence[Finding]) -> None:
        for finding in findings:
            self._wanted.setdefault(finding.subject, {}).update(finding.set_to)
            if finding.read:
                self._present[finding.subject] = finding.read

    def after_hop(self, name: str, thrust: float, latency: float | None) -> dict[str, float]:
        """See `values_after_hop`. A vehicle that does not run PX4 gets none."""
        values = values_after_hop(self._present.get(name, {}), thrust, latency)
        self._wanted.setdefault(name, {}).update(values)
        return values

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Even if the check has failed, which is when the files are needed."""
        for name, (path, system_id) in self._files.items():
            if name not in self._present:
                say(f"{path} is not written, since the parameters of {name} were not read.")
                continue
            write_text(path, parameter_file(system_id, wanted := self._wanted[name]))
            if wanted:
                listed = ", ".join(sorted(wanted))
                say(f"Wrote {listed} to {path}. Load it in QGroundControl, and restart {name}.")
            else:
                say(f"Wrote {path}, with nothing to change.")
