"""Progress and live status on standard error. Off a terminal, both are plain occasional lines."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from flight.records import DECISION, ESTIMATE, Phase, Response, Tick, faults_in

QUIET_FOR = 3.0  # s before work off a terminal says anything
LINE_EVERY = 15.0  # s
REFRESH = 4  # Hz
MAX_ROWS = 25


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


def _occasional_lines(line: Callable[[], str]) -> AbstractContextManager[None]:
    return repeated(lambda: say(line()), QUIET_FOR, LINE_EVERY)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done."""
    console = Console(stderr=True)
    if not console.is_terminal:
        shares = [0.0]
        with _occasional_lines(lambda: f"{label} {shares[0]:.0%}" if shares[0] else f"{label} ..."):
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


class StatusTable:
    """An observer. The tick leaves a copy, and another thread draws it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._latest = (0.0, b"", b"")
        self._copied_at = 0.0

    def observe(self, tick: Tick) -> None:
        if time.monotonic() - self._copied_at > 0.5 / REFRESH:
            self._copied_at = time.monotonic()
            self._latest = (tick.t, tick.estimates.tobytes(), tick.decisions.tobytes())

    def table(self) -> Table:
        t, estimate_bytes, decision_bytes = self._latest
        estimates = np.frombuffer(estimate_bytes, ESTIMATE)
        decisions = np.frombuffer(decision_bytes, DECISION)
        table = Table(
            *("Vehicle", "Phase", "Height", "Battery", "Pose age", "Telemetry age", "Faults"),
            caption=f"{t:.1f} s. Ctrl-C lands; a second Ctrl-C stops the motors.",
            box=None,
        )
        worst_first = np.argsort(-decisions["response"].astype(int), kind="stable")
        for index in sorted(worst_first[:MAX_ROWS]):
            estimate, decision = estimates[index], decisions[index]
            tracked, reporting = estimate["tracked"], estimate["reporting"]
            pose_age = estimate["pose_silence"] + estimate["pose_latency"]
            response = decision["response"]
            table.add_row(
                self._names[index],
                Phase(decision["phase"]).name.lower(),
                f"{estimate['position'][2]:.2f} m" if tracked else "-",
                f"{estimate['voltage']:.2f} V" if reporting else "-",
                f"{1e3 * pose_age:.0f} ms" if tracked else "none",
                f"{1e3 * estimate['telemetry_age']:.0f} ms" if reporting else "none",
                ", ".join(fault.name.lower() for fault in faults_in(int(decision["faults"]))),
                style="red" if response >= Response.LAND else "yellow" if response else None,
            )
        return table

    @contextmanager
    def shown(self) -> Iterator[None]:
        console = Console(stderr=True)
        if not console.is_terminal:
            with _occasional_lines(lambda: f"Flying, {self._latest[0]:.0f} s into the mission"):
                yield
            return
        live = Live(
            console=console,
            get_renderable=self.table,
            refresh_per_second=REFRESH,
            transient=True,
            redirect_stdout=False,
        )
        live.start()
        try:
            yield
        finally:
            with suppress(OSError):  # the terminal may have been closed
                live.stop()
