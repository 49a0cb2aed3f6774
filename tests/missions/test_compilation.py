"""The first run. Each test is a process of its own, since compiled code cannot be unloaded."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import nullcontext, suppress

import pytest
from numba.core.caching import UserProvidedCacheLocator

from missions.common import console
from missions.flying.compilation import PACKAGES
from tests.helpers import ROOT

# A script with no `__main__` guard, on a machine of two cores, that reports what it compiles.
PRELUDE = """
import json, sys
from contextlib import contextmanager
from missions.files.loading import load_mission
from missions.flying import compilation
from missions.flying.runner import Flight

shares, children, Child = [], [], compilation.Child

@contextmanager
def progress(label):
    yield shares.append

def child(*arguments):
    children.append(Child(*arguments))
    print(children[-1].process.pid, flush=True)
    return children[-1]

compilation.progress, compilation.Child, compilation.core_count = progress, child, lambda: 2
mission = load_mission("goto")
"""


def start(folder, script):
    (folder / "script.py").write_text(PRELUDE + script)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, folder / "script.py"]
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True)


def report(folder, script):
    printed, _ = start(folder, script).communicate(timeout=600)
    return json.loads(printed.splitlines()[-1])


def borrow_kernels(folder, but):
    """From the checkout, since compiling them all would take a minute."""
    for file in (each for name in PACKAGES for each in (ROOT / name).rglob("*.nb[ic]")):
        source = file.parents[1] / f"{file.name.partition('.')[0]}.py"
        if source.relative_to(ROOT).as_posix() not in but:
            copy = folder / "cache" / UserProvidedCacheLocator.get_suitable_cache_subpath(source)
            copy.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, copy)


def test_a_lab_flight_is_compiled_ahead_by_two_processes_and_only_once(tmp_path):
    missing = ("drivers/fleet", "flight/status", "flight/actuation", "flight/safety/supervisor")
    borrow_kernels(tmp_path, [f"{name}.py" for name in (*missing, "sim/rules", "sim/simulator")])
    first = """
from drivers.fleet import _merge
from flight.actuation import write_setpoints
from flight.compiler import on_first_call
from flight.status import _update
from sim.rules import _judge
compilation.compile_for(mission, lab=True)
flight, late = Flight(mission), []
on_first_call.set(lambda kernel, _: late.append(kernel.__name__))  # compiled or only loaded
flight.rehearse(), flight.run()
loaded = [bool(each.stats.cache_hits) for each in (_judge, _update, write_setpoints)]
ended = [each.process.poll() is not None for each in children]
print(json.dumps([late, len(_merge.signatures), loaded, ended, shares]))
"""
    late, merges, loaded, ended, shares = report(tmp_path, first)
    assert (late, merges, ended) == ([], 1, [True])
    assert any(loaded)  # the child compiled it
    assert shares[-1] == 1
    assert len(set(shares)) > 4
    second = """
compilation.Flight = None
compilation.compile_for(mission, lab=True)
print(json.dumps([len(children), shares]))
"""
    assert report(tmp_path, second) == [0, []]


def test_plain_python_finds_every_kernel_of_the_loop(tmp_path):
    """Else the first run would compile the rest on one core."""
    script = """

jobs, raised = compilation._Jobs(shares.append), []
def rehearse():
    try:
        Flight(mission, script="any").rehearse()
    except Exception as error:
        raised.append(repr(error))
jobs.find(rehearse)
print(json.dumps([raised, [each.__module__ for each in jobs._found]]))
"""
    raised, modules = report(tmp_path, script)
    assert not raised
    assert {"estimation.estimator", "flight.safety.separation", "sim.physics"} <= set(modules)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_child_outlives_an_interrupted_first_run(tmp_path, number):
    with start(tmp_path, "compilation.compile_for(mission)") as parent:
        child = int(parent.stdout.readline())
        parent.send_signal(number)
    assert parent.returncode == -number
    assert not list(tmp_path.rglob("compiled-*"))
    for _ in range(600):
        state = subprocess.run(["ps", "-o", "stat=", "-p", str(child)], capture_output=True)
        if state.stdout.strip()[:1] in (b"", b"Z"):
            return
        time.sleep(0.1)
    with suppress(OSError):
        os.kill(child, signal.SIGKILL)
    pytest.fail("the child is still running")


def test_a_pipe_gets_no_line_twice(monkeypatch, capsys):
    actions = []
    monkeypatch.setattr(
        console, "repeated", lambda action, *_: actions.append(action) or nullcontext()
    )
    with console.progress("Compiling") as advance:
        for share in (0, 0, 0.5, 0.5, 0.7):
            advance(share)
            actions[0]()
    assert capsys.readouterr().err == "Compiling ...\nCompiling 50%\nCompiling 70%\n"
