"""Kernels and their cache, on a module of small kernels that each test writes."""

import os
import signal
import sys
from importlib import import_module, invalidate_caches

import numba
import numpy as np
import pytest

from flight.kernel import code_size

SOURCE = """
from flight.kernel import kernel

@kernel
def pick(values, index):
    return values[index]

@kernel
def middle(values):
    return pick(values, 0) + pick(values, 1)

@kernel
def outer(values):
    if len(values) < 3:
        raise ValueError("too short")
    return pick(values, 2) + middle(values)

@kernel
def second_of_mixed(number):
    return pick((True, number), 1)

@kernel
def guarded(values):
    return outer(values)
"""
VALUES = np.array([1.0, 2.0, 4.0])


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports the module as a new process would."""
    (tmp_path / "small_kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load():
        invalidate_caches()
        sys.modules.pop("small_kernels", None)
        return import_module("small_kernels")

    return load


def cached(folder, pattern="*.nbc"):
    return sorted(folder.rglob(pattern))


def test_only_what_python_calls_is_cached_and_python_may_call_any(fresh, tmp_path):
    kernels = fresh()
    assert kernels.outer(VALUES) == 7
    assert ["outer" in path.name for path in cached(tmp_path)] == [True]
    assert (kernels.pick(VALUES, 1), kernels.middle(VALUES)) == (2, 3)
    again = fresh()
    assert again.outer(VALUES) == 7
    assert not again.outer.stats.cache_misses
    assert again.guarded(VALUES) == 7  # a new caller of a cached kernel
    with pytest.raises(ValueError, match="too short"):
        again.guarded(VALUES[:2])


def test_constants_share_one_compilation_unless_their_value_decides_a_type(fresh):
    kernels = fresh()
    kernels.outer(VALUES)
    assert len(kernels.pick._twin.signatures) == 1
    assert kernels.second_of_mixed(2.5) == 2.5
    assert code_size(kernels.outer) > code_size(kernels.middle) > code_size(kernels.pick)


def test_a_newer_numba_compiles_in_its_own_way(fresh, tmp_path, monkeypatch):
    monkeypatch.setattr("flight.compiler.TRIED", False)
    assert fresh().outer(VALUES) == 7
    assert cached(tmp_path, "*middle*.nbc")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_mended(fresh, tmp_path, pattern):
    fresh().outer(VALUES)
    for path in cached(tmp_path, pattern):
        path.write_bytes(path.read_bytes()[:40])
    assert fresh().outer(VALUES) == 7
    mended = fresh()
    mended.outer(VALUES)
    assert not mended.outer.stats.cache_misses


def test_code_that_another_run_saved_for_other_types_is_not_used(fresh, tmp_path):
    kernels = fresh()
    kernels.pick(VALUES, 1), kernels.pick(np.arange(3), 1)
    for_floats, for_integers = cached(tmp_path)
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh().pick(VALUES, 1) == 2


def test_ctrl_c_is_not_lost_inside_llvm(fresh, monkeypatch):
    def interrupted(self):
        os.kill(os.getpid(), signal.SIGINT)

    # LLVM asks for this in its call back into Python.
    with monkeypatch.context() as patch:
        kernels = fresh()
        asked = property(interrupted, lambda *_: None)
        patch.setattr("flight.compiler._Library._object_caching_enabled", asked)
        with pytest.raises(KeyboardInterrupt):
            kernels.pick(VALUES, 1)
    assert fresh().pick(VALUES, 1) == 2
