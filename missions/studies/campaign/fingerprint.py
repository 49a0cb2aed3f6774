"""All that two machines must share for a seed to give the same flight on both."""

import hashlib
import math
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import entry_points, version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from missions.common.namesakes import PACKAGES
from missions.studies.campaign.dispatch import fly_case
from missions.studies.campaign.plan import Case
from missions.studies.campaign.store import Result
from missions.tasks.controller import ENTRY_POINTS

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "osqp", "scikit-learn")
CODE, ROUNDING = "Volary's code", "rounding"

Fingerprint = dict[str, str]


class FingerprintMismatch(Exception):
    """This process would not fly as the one that asked."""


@cache  # a worker keeps the code that it has loaded, whatever is installed later
def fingerprint(controllers: tuple[str, ...] = ()) -> Fingerprint:
    """`controllers` names the entry points that the campaign flies."""
    if controllers:
        return fingerprint(()) | {f"controller {name}": _controller(name) for name in controllers}
    libraries = {name: version(name) for name in LIBRARIES}
    python = {"Python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    return python | libraries | {CODE: _digest(_sources(PACKAGES)), ROUNDING: _digest(_sums())}


def fly_if_alike(
    expected: Fingerprint, controllers: tuple[str, ...], mission: str, case: Case
) -> Result:
    """A worker may join, and be given a case, before it has been looked at."""
    if fingerprint(controllers) != expected:
        raise FingerprintMismatch("its code or numerics differ")
    return fly_case(mission, case)


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def _sources(modules: Iterable[str]) -> Iterator[bytes]:
    """The same from a wheel and from a checkout, with any line ending."""
    for spec in filter(None, map(find_spec, modules)):
        folders = [Path(each) for each in spec.submodule_search_locations or ()]
        files = [file for each in folders for file in each.rglob("*")] or [Path(str(spec.origin))]
        for file in sorted(files, key=Path.as_posix):
            if file.suffix in (".py", ".json") and file.stem.isidentifier():
                yield file.name.encode() + file.read_bytes().replace(b"\r\n", b"\n")


def _controller(name: str) -> str:
    for found in entry_points(group=ENTRY_POINTS, name=name):
        return _digest([found.value.encode(), *_sources([found.module.partition(".")[0]])])
    return "none"


def _sums() -> Iterator[bytes]:
    """NumPy, BLAS and the C library pick their routines by processor, and those round apart."""
    rng = np.random.default_rng(0)
    values = rng.uniform(0.01, 0.99, 2000)
    for name in ("sin", "cos", "tan", "tanh", "exp", "log", "acos", "asin", "atan"):
        yield getattr(np, name)(values).tobytes()
        yield np.array([getattr(math, name)(value) for value in values]).tobytes()
    with threadpool_limits(1):
        for size in (3, 12, 100):
            left, right = rng.standard_normal((2, size, size))
            solved = (np.linalg.solve(left, right), scipy.linalg.solve(left, right))
            yield from (each.tobytes() for each in (left @ right, left @ right[0], *solved))
