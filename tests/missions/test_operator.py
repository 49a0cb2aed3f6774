"""Signals sent to a real process in real time."""

import json
import signal
import subprocess
import time
from contextlib import suppress

import pytest
from rich.console import Console

from flight.errors import Refusal
from flight.log.reader import LogReader
from missions.cli.status_table import StatusTable
from missions.flying.runner import Flight
from tests.helpers import VOLARY, goto, volary


def logged_until(folder):
    with suppress(Refusal):
        return max((tick.t for tick in LogReader(folder / "flight.mcap").ticks()), default=0)
    return 0


@pytest.fixture
def airborne(tmp_path):
    command = [VOLARY, "fly", "goto", "--realtime", "--json", "--out", tmp_path]
    command += ["--set", "task.settle=100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        while logged_until(tmp_path) < 2.5:
            assert process.poll() is None
            time.sleep(0.2)
        yield process
        process.kill()


def outcome(process):
    summary = json.loads(process.communicate(timeout=60)[0])
    phases = [event["detail"] for event in summary["events"] if event["kind"] == "phase"]
    return process.returncode, summary["reason"], phases[-2:]


@pytest.mark.realtime
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_first_signal_lands(airborne, number, tmp_path):
    airborne.send_signal(number)
    assert outcome(airborne) == (1, "vehicle a: operator_land", ["land", "ground"])
    assert (tmp_path / "report.html").exists()


@pytest.mark.realtime
def test_a_second_ctrl_c_stops_the_motors(airborne):
    airborne.send_signal(signal.SIGINT)
    time.sleep(0.3)
    airborne.send_signal(signal.SIGINT)
    assert outcome(airborne)[::2] == (1, ["land", "stopped"])


@pytest.mark.realtime
def test_the_log_survives_a_kill(airborne, tmp_path):
    airborne.kill()
    airborne.wait()
    export = volary("export", tmp_path / "flight.mcap")
    assert export.returncode == 0
    assert "cut short" in export.stderr
    assert float(export.stdout.splitlines()[-1].split(",")[0]) >= 2.5
    assert volary("report", tmp_path / "flight.mcap").returncode == 0
    assert "before the flight&#x27;s summary" in (tmp_path / "report.html").read_text("utf-8")


def test_the_status_table_shows_phase_battery_and_data_age():
    class EveryTick(StatusTable):
        def observe(self, tick):
            self._copied_at = 0.0
            super().observe(tick)

    status, console = EveryTick(["a"]), Console(width=120, record=True)
    Flight(goto(sim={"faults": [{"kind": "mocap_loss", "at": 3}]})).run(None, [status], until=3.31)
    console.print(status.table())
    row = console.export_text().splitlines()[1].split()
    assert row[:2] == ["a", "hold"]
    assert float(row[4]) == pytest.approx(12.0, abs=0.2)
    assert row[6:] == ["310", "ms", "0", "ms", "mocap_loss"]
