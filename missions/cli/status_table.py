"""Each vehicle's state in the terminal, while it flies."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table

from flight.records import DECISION, ESTIMATE, Phase, Response, Tick, faults_in
from missions.common.console import occasional_lines

REFRESH = 4  # Hz
MAX_ROWS = 25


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
            with occasional_lines(lambda: f"Flying, {self._latest[0]:.0f} s into the mission"):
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
