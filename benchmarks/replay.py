"""Whether every built-in mission's log replays exactly. Run: python -m benchmarks.replay"""

import tempfile
import time
from pathlib import Path
from typing import get_args

from benchmarks.common import print_machine, print_table
from flight.records import Tick
from missions.files.catalogue import built_in_missions
from missions.files.loading import load_mission
from missions.flying.replay import replay
from missions.flying.runner import Flight
from sim.settings import FaultKind

AT = 4.0  # s, when faults strike and the operator lands


class _Lands:
    def __init__(self, flight: Flight) -> None:
        self._flight = flight

    def observe(self, tick: Tick) -> None:
        if tick.t >= AT:
            self._flight.operator.land()


def _replayed(name: str, changes: list[str], lands: bool = False) -> tuple[bool, float, float]:
    """Whether it is exact, the seconds flown, and the replay's CPU time."""
    flight = Flight(load_mission(name, changes), seed=11)
    flight.rehearse()
    with tempfile.TemporaryDirectory() as folder:
        flight.run(log := Path(folder) / "flight.mcap", [_Lands(flight)] * lands)
        began = time.process_time()
        result = replay(log, None, lambda share: None)
    return result["setpoints"]["identical"], result["duration"], time.process_time() - began


def _with_fault(kind: str) -> tuple[bool, float, float]:
    swap = ("crossing", "vehicle: north, other: east")
    name, whom = swap if kind == "swapped_identities" else ("cargo", "vehicle: a")
    return _replayed(name, [f"sim.faults=[{{kind: {kind}, {whom}, at: {AT}}}]"])


def main() -> None:
    print_machine()
    groups = {
        "each built-in mission": [_replayed(name, []) for name in built_in_missions()],
        "each, with Land": [_replayed(name, [], lands=True) for name in built_in_missions()],
        "each kind of fault": [_with_fault(kind) for kind in get_args(FaultKind)],
    }
    rows = []
    for what, runs in groups.items():
        exact, flown, spent = (sum(column) for column in zip(*runs, strict=True))
        rows.append([what, f"{exact} of {len(runs)}", f"{flown / spent:.0f}"])
    print_table(["Logs", "Exact", "Times real time"], rows)


if __name__ == "__main__":
    main()
