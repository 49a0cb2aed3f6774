"""Runs a script's file for the command line, which then decides where and how it flies."""

import builtins
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import replace
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType, TracebackType
from typing import Any

from flight.errors import Refusal
from missions.common.documents import Given
from missions.files.catalogue import is_script
from missions.files.loading import load_mission
from missions.files.mission import Mission
from missions.flying.launch import Options
from missions.flying.script.requests import as_flown, script_mission
from missions.flying.script.session import Session, ended_well

Opener = Callable[[Given, Options, str], Session]

# Set while a command runs a script, and then called by that script's `fly()`.
opener: ContextVar[Opener | None] = ContextVar("opener", default=None)

PUBLIC = ("missions", "planning")
INTERNAL = ("flight", "estimation", "drivers", "sim")
OWN = "_script_"  # before the name of a user's module that has one of those names


class _Found(BaseException):
    """Stops a script at its call of `fly()`, past any `except Exception`."""


def run_script(path: Path, options: Options) -> tuple[Session | None, BaseException | None]:
    """Returns its flight, closed, and the exception that ended the script."""
    sessions: list[Session] = []

    def open_flight(given: Given, own: Options, source: str) -> Session:
        if sessions:
            raise Refusal("volary fly runs one flight, and this is the script's second")
        if own.lab and not options.lab:
            raise Refusal("under volary fly, only --lab chooses a lab")
        merged = replace(
            options,
            seed=own.seed if options.seed is None else options.seed,
            out=options.out or own.out,
            real_time=options.real_time or own.real_time,
            view=options.view or own.view,
        )
        mission = script_mission(given, merged.changes)
        sessions.append(Session(path.name, mission, merged, source, saved=True))
        return sessions[0]

    error = _execute(path, open_flight)
    for session in sessions:
        try:
            session.close(error)
        except (Exception, KeyboardInterrupt) as failure:
            error = error or failure
    return next(iter(sessions), None), error


def mission_of(name: str, changes: Sequence[str]) -> Mission:
    """As `load_mission`, but a script is run as far as its call of `fly()`."""
    if not is_script(name):
        return load_mission(name, changes)
    path = Path(name)

    def stop(given: Given, own: Options, source: str) -> Session:
        raise _Found(given)

    with redirect_stdout(sys.stderr):
        error = _execute(path, stop)
    if isinstance(error, _Found):
        return as_flown(script_mission(error.args[0], changes))
    if error is None:
        raise Refusal(f"{path}: the script never calls volary.fly()")
    raise Refusal(f"{place_of(error, path)}: {error!r}") from error


def trace_of(error: BaseException, path: Path) -> TracebackType | None:
    """From the script's first frame on."""
    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_filename != str(path):
        trace = trace.tb_next
    return trace


def place_of(error: BaseException, path: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    return f"{path}:{lines[-1]}" if lines else str(path)


def _execute(path: Path, open_flight: Opener) -> BaseException | None:
    if not path.is_file():
        raise Refusal(f"{path}: no such file")
    token, arguments = opener.set(open_flight), sys.argv
    sys.argv = [str(path)]
    try:
        with _importing_from(path.resolve().parent):
            runpy.run_path(str(path), run_name="__main__")
    except BaseException as error:
        return None if ended_well(error) else error
    finally:
        sys.argv = arguments
        opener.reset(token)
    return None


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """The script's neighbours can be imported, but never in place of an installed module."""
    ours = {name: import_module(name) for name in (*PUBLIC, *INTERNAL)}
    plain_import = builtins.__import__

    def import_own(name: str, scope: Any = None, *rest: Any, **more: Any) -> Any:
        """To a file in that folder, `import sim` still means the sim.py beside it."""
        top, relative = name.partition(".")[0], rest[2] if rest[2:] else more.get("level")
        importer = (scope or {}).get("__file__") if top in INTERNAL and not relative else None
        if importer and Path(importer).resolve().parent == folder:
            found = PathFinder.find_spec(top, [str(folder)])
            if found and found.origin != ours[top].__file__:
                _load(OWN + top, found.origin, folder / top)
                name = OWN + name
        return plain_import(name, scope, *rest, **more)

    sys.path.append(str(folder))
    builtins.__import__ = import_own  # type: ignore[assignment]
    try:
        yield
    finally:
        builtins.__import__ = plain_import
        sys.path.remove(str(folder))
        for name in [name for name in sys.modules if name.startswith(OWN)]:
            del sys.modules[name]


def _load(name: str, origin: str | None, folder: Path) -> None:
    if name in sys.modules:
        return
    if origin is None:  # a folder with no __init__.py
        sys.modules[name] = ModuleType(name)
        sys.modules[name].__path__ = [str(folder)]
    elif (spec := spec_from_file_location(name, origin)) and spec.loader:
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
