"""Warnings and progress on standard error. Off a terminal, progress is an occasional line."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

QUIET_FOR = 3.0  # s before work off a terminal says anything
LINE_EVERY = 15.0  # s
SHARE_EVERY = 4.0  # s


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    facts = list(facts)
    width = max(len(label) for label, _ in facts)
    for label, text in facts:
        print(f"{label:<{width}}  {text}")


def say(line: str) -> None:
    with suppress(OSError):  # the terminal may have been closed
        print(line, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


@contextmanager
def repeated(action: Callable[[], None], after: float, every: float) -> Iterator[None]:
    """In a thread, since a terminal can block."""
    finished = threading.Event()

    def repeat() -> None:
        wait = after
        while not finished.wait(wait):
            action()
            wait = every

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def occasional_lines(
    line: Callable[[], str], every: float = LINE_EVERY
) -> AbstractContextManager[None]:
    said = [""]

    def say_news() -> None:
        if (text := line()) != said[0]:
            said[0] = text
            say(text)

    return repeated(say_news, QUIET_FOR, every)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done."""
    console = Console(stderr=True)
    if not console.is_terminal:
        shares = [0.0]
        with occasional_lines(
            lambda: f"{label} {shares[0]:.0%}" if shares[0] else f"{label} ...", SHARE_EVERY
        ):
            yield lambda share: shares.__setitem__(0, share)
        return
    columns = (
        TextColumn(label, markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)
