"""Creates output files and folders. No result of an earlier run is ever overwritten."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO

from flight.errors import Refusal

LOG, SUMMARY, REPORT = "flight.mcap", "summary.json", "report.html"


@contextmanager
def refusing_os_errors(subject: object, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Refusal(f"{subject}: {error.strerror}{advice}") from error


def refuse_existing(path: Path | None) -> None:
    """For a result that takes long, so that the work is not lost for want of a name."""
    if path and path.exists():
        raise Refusal(f"{path}: exists already, and is never overwritten")


def create_file(path: Path) -> IO[bytes]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("xb")
    except OSError as error:
        refuse_existing(path)
        raise Refusal(f"{path}: {error.strerror}") from error


def write_text(path: Path, text: str) -> None:
    with refusing_os_errors(path), create_file(path) as stream:
        stream.write(text.encode())


def replace_text(path: Path, text: str) -> None:
    """For files that are ours to rewrite. A reader sees the old text or the new, never a part."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    for number in count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def free_name(path: Path) -> Path:
    """`path`, or the first of name-2, name-3 and so on that does not exist."""
    return next(candidate for candidate in _numbered(path) if not candidate.exists())


def check_run_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise Refusal(f"{folder}: is a file, and --out takes a folder")
    for name in (LOG, SUMMARY, REPORT):
        if (folder / name).exists():
            raise Refusal(f"{folder}: holds {name} from an earlier run; choose another --out")


def run_folder_name(name: str) -> Path:
    return Path("runs") / f"{Path(name).stem}-{time.strftime('%Y%m%d-%H%M%S')}"


def new_run_folder(name: str) -> Path:
    """Two runs that start together get one each."""
    path = run_folder_name(name)
    with refusing_os_errors(path, "; choose a folder with --out"):
        path.parent.mkdir(parents=True, exist_ok=True)
        for candidate in _numbered(path):
            with suppress(FileExistsError):
                candidate.mkdir()
                break
    return candidate
