import io
import signal
import subprocess
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.common import VOLARY, mission_with
from flight.records import Phase
from missions.cli import main
from missions.flying.runner import Flight

ROOT = Path(__file__).parent.parent
LOAD = {"mass": 0.045, "cable": 0.62}


def volary(*arguments, cwd=None):
    command = [VOLARY, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)


def volary_in_process(*arguments, cwd="."):
    """As `volary`, without the seconds that a process takes to start."""
    command, out, err = ["volary", *map(str, arguments)], io.StringIO(), io.StringIO()
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        with patch("sys.argv", command), chdir(cwd), redirect_stdout(out), redirect_stderr(err):
            main()
    except SystemExit as end:
        return subprocess.CompletedProcess(command, end.code, out.getvalue(), err.getvalue())
    finally:
        signal.signal(signal.SIGTERM, on_sigterm)
    raise AssertionError("the command gave no status")


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real data set {name} is not beside this checkout")
    return path


def vehicle(name="a", model="hummingbird", start=(0, 0), goal=(0, 0, 1.5), **more):
    return {"name": name, "model": model, "start": [*start, 0], "goal": list(goal), **more}


def goto(*vehicles, settle=3, **sections):
    task = {"kind": "goto", "settle": settle}
    return mission_with(
        "goto", **({"vehicles": vehicles or [vehicle()], "task": task, "sim": {}} | sections)
    )


class Trace:
    """Flies a mission and keeps every tick. Each array is indexed [tick, vehicle]."""

    def __init__(self, mission, seed=0, also=None, log=None, **options):
        self.flight, self._also, self._rows = Flight(mission, seed, **options), also, []
        if "backend" in options:
            self.flight.rehearse()
        self.summary = self.flight.run(log, [self])
        times, *columns = zip(*self._rows, strict=True)
        self.t = np.array(times)
        self.estimates, self.decisions, self.setpoints, self.telemetry, self.truth = (
            np.frombuffer(bytearray().join(column), layout).reshape(len(times), -1)
            for column, layout in zip(columns, self._layouts, strict=True)
        )
        self.in_task = (self.decisions["phase"] == Phase.TASK).all(axis=1)

    def observe(self, tick):
        parts = (tick.estimates, tick.decisions, tick.setpoints, tick.telemetry)
        parts += (self.flight.world.truth(),)  # of no meaning in a lab
        # As bytes, since NumPy copies and stacks records field by field, slower than the flight.
        self._layouts = [part.dtype for part in parts]
        self._rows.append((tick.t, *(part.tobytes() for part in parts)))
        if self._also:
            self._also(self.flight, tick)

    def events(self, kind, name="a"):
        return [e for e in self.summary["events"] if e["kind"] == kind and e["vehicle"] == name]

    def details(self, kind, name="a"):
        return [event["detail"] for event in self.events(kind, name)]

    @property
    def safe(self):
        return not any(self.summary[k] for k in ("collisions", "arena_exits", "hard_landings"))


class Scripted:
    """A behaviour made of one function, which is done after `duration`."""

    def __init__(self, function, duration, count=1):
        self._function, self._duration, self._count, self._t = function, duration, count, 0.0

    def command(self, situation):
        self._t = situation.t
        if not situation.active.any():
            return np.zeros((self._count, 3))
        return self._function(situation.t, situation.estimates)

    def done(self):
        return np.full(self._count, self._t >= self._duration)
