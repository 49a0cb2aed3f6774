"""Real `volary agent` processes in one emulated lab, whose true state is at hand."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import VOLARY
from benchmarks.emulated import open_emulator
from benchmarks.relay import Relay, free_ports
from flight.records import Array, Event
from missions.files.mission import Mission

PATIENCE = 240.0  # s for anything; the first run compiles


class AgentLab:
    """Each agent connects to those before it. The last does so through relays."""

    def __init__(
        self, mission: Mission, shares: Sequence[str], folder: Path, stack: ExitStack
    ) -> None:
        self.mission, self.shares, self.folder, self._stack = mission, shares, folder, stack
        self.incidents: list[Event] = []
        self.agents: dict[int, subprocess.Popen[str]] = {}
        serving = open_emulator(mission, folder, on_event=self.incidents.append)
        self.emulator = stack.enter_context(serving)
        self._ports = free_ports(len(shares))
        self._relays = [stack.enter_context(closing(Relay(port))) for port in self._ports[:-1]]

    def start(self, number: int, *flags: str) -> None:
        last = number == len(self.shares) - 1
        ports = [relay.port for relay in self._relays] if last else self._ports[:number]
        command = [VOLARY, "agent", "mission.yaml", "--lab", "lab.yaml", "--json", *flags]
        command += ["--vehicles", self.shares[number], "--out", f"run{number}"]
        command += [] if last else ["--listen", f"127.0.0.1:{self._ports[number]}"]
        command += [f"--connect=127.0.0.1:{port}" for port in ports]
        with (self.folder / f"said{number}.txt").open("w") as said:
            self.agents[number] = process = subprocess.Popen(
                command,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=said,
                text=True,
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)

    def cut_last_off(self, cut: bool = True) -> None:
        for relay in self._relays:
            relay.cut = cut

    def positions(self) -> Array:
        return np.array(self.emulator.simulator.bodies["position"])

    def said(self, number: int) -> str:
        return (self.folder / f"said{number}.txt").read_text()

    def summary(self, number: int) -> dict[str, Any]:
        return json.loads((self.folder / f"run{number}" / "summary.json").read_text())

    def ended(self) -> bool:
        return all(process.poll() is not None for process in self.agents.values())

    def wait_for(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline or (self.ended() and not condition()):
                raise RuntimeError("\n".join(["it never happened", *map(self.said, self.agents)]))
            time.sleep(0.01)


@contextmanager
def agent_lab(mission: Mission, shares: Sequence[str], folder: Path) -> Iterator[AgentLab]:
    with ExitStack() as stack:
        yield AgentLab(mission, shares, folder, stack)
