"""Real `volary agent` processes in one emulated lab, judged on its true state."""

import signal

import numpy as np
import pytest

from benchmarks.agent_lab import agent_lab
from benchmarks.common import mission_with
from tests.helpers import goto, vehicle
from tests.lab.harness import needs_motioncapture

pytestmark = pytest.mark.realtime


@pytest.fixture(autouse=True)
def _libraries():
    pytest.importorskip("zenoh")
    needs_motioncapture()


def test_two_outlast_a_kill_and_a_cut_and_then_share_both_ctrl_cs(tmp_path):
    team = (
        vehicle("a", "crazyflie", (-0.9, 0), (0.9, 0, 1.4)),
        vehicle("b", "crazyflie", (0, 0.9), (0, -0.9, 0.6)),
        vehicle("c", "crazyflie", (0.9, 0), (-0.9, 0, 1.4)),
    )
    mission = mission_with("swap", vehicles=team, task={"kind": "navigate", "settle": 100})
    goals = [each["goal"] for each in team]
    with agent_lab(mission, "abc", tmp_path) as lab:
        for number in range(3):
            lab.start(number, "--yes")
        lab.wait_for(lambda: lab.positions()[1, 1] < 0.8)
        lab.agents[1].kill()
        lab.cut_last_off()
        lab.wait_for(lambda: np.abs(lab.positions() - goals)[::2].max() < 0.1)
        assert lab.incidents == []
        lab.cut_last_off(False)
        lab.wait_for(lambda: "the agent of c was silent, and is heard again" in lab.said(0))
        lab.agents[0].send_signal(signal.SIGINT)
        lab.wait_for(lambda: lab.positions()[2, 2] < 1.2)
        lab.agents[0].send_signal(signal.SIGINT)
        lab.wait_for(lab.ended)
    assert [process.returncode for process in lab.agents.values()] == [1, -signal.SIGKILL, 1]
    assert ("hard_landing", "c") in [(event.kind, event.vehicle) for event in lab.incidents]
    orders = [e["detail"] for e in lab.summary(2)["events"] if e["kind"] == "agent_order"]
    assert orders == ["land, from the agent of a", "stop, from the agent of a"]
    lost = [peer["vehicles"] for peer in lab.summary(2)["agent"]["peers"] if peer["lost"]]
    assert lost == [["b"]]
    assert "the agent of b has not confirmed Stop" in lab.said(0)
    assert "the agent of c has not confirmed" not in lab.said(0)
    assert (tmp_path / "run2" / "report.html").exists()


def test_an_operator_who_declines_keeps_every_vehicle_down(tmp_path):
    team = (
        vehicle("a", "crazyflie", (-1, 0), (-1, 0, 1)),
        vehicle("b", "crazyflie", (1, 0), (1, 0, 1)),
    )
    with agent_lab(goto(*team), "ab", tmp_path) as lab:
        lab.start(0, "--yes")
        lab.start(1)
        lab.wait_for(lab.ended)
    assert [process.returncode for process in lab.agents.values()] == [2, 2]
    assert "error: the agent of b refused: not confirmed" in lab.said(0)
    assert not list(tmp_path.glob("run*"))
    assert lab.emulator.simulator.mission_began == np.inf  # no motor ever ran
