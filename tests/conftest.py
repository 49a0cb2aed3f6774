import gc
import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from missions.flying.scoring import Scorer
from tests.helpers import volary

# Seeded, and with no deadline, since the first example may compile a kernel.
settings.register_profile("volary", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("volary")


# Imports and kernels leave millions of objects, which the collector would keep passing over.
gc.set_threshold(50_000, 10, 10)


@pytest.fixture(scope="session")
def cargo_run(tmp_path_factory):
    """The folder of one `volary fly cargo`, and what the command printed."""
    folder = tmp_path_factory.mktemp("cargo") / "run"
    return folder, volary("fly", "cargo", "--json", "--seed", "3", "--out", folder)


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """cflib's tables stay out of the user's cache."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_reaches_commands():
    """A shell's background job ignores SIGINT, and so would every command that a test starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _own_priority():
    """An emulator favours its thread. A worker that stayed so would crowd out the real flights."""
    niceness = os.getpriority(os.PRIO_PROCESS, 0)
    yield
    os.setpriority(os.PRIO_PROCESS, 0, niceness)


@pytest.fixture(autouse=True)
def _no_rule_is_broken(request, monkeypatch):
    """In any flight that the test's own process simulates, unless it is marked `breaks_rules`."""
    broken, summarise = [], Scorer.summary

    def noting(*arguments):
        summary = summarise(*arguments)
        broken.extend(summary["broken_rules"] or ())
        return summary

    monkeypatch.setattr(Scorer, "summary", noting)
    yield
    assert not broken or request.node.get_closest_marker("breaks_rules"), broken
