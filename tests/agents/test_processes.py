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


def pair():
    team = (
        vehicle("a", "crazyflie", (-1, 0), (-1, 0, 2)),
        vehicle("b", "crazyflie", (1, 0), (1, 0, 2)),
    )
    return goto(*team, settle=100)


def test_one_is_killed_and_one_cut_off_and_the_rest_finish(tmp_path):
    team = (
        vehicle("a", "crazyflie", (-0.9, 0), (0.9, 0, 0.6)),
        vehicle("b", "crazyflie", (0, 0.9), (0, -0.9, 0.6)),
        vehicle("c", "crazyflie", (0.9, 0), (-0.9, 0, 0.6)),
    )
    task = {"kind": "navigate", "settle": 0, "tolerance": 0.1}
    with agent_lab(mission_with("swap", vehicles=team, task=task), "abc", tmp_path) as lab:
        for number in range(3):
            lab.start(number, "--yes")
        lab.wait_for(lambda: lab.positions()[1, 1] < 0.8)
        lab.agents[1].kill()
        lab.cut_last_off()
        lab.wait_for(lab.ended)
    assert lab.incidents == []
    for number in (0, 2):
        assert lab.agents[number].returncode == 0, lab.said(number)
        assert np.abs(lab.positions()[number, :2] - team[number]["goal"][:2]).max() < 0.3
        assert [peer["lost"] for peer in lab.summary(number)["agent"]["peers"]] == [True, True]
        assert "the agent of b is silent" in lab.said(number)
        assert (tmp_path / f"run{number}" / "report.html").exists()


def test_both_ctrl_cs_reach_the_other_agent(tmp_path):
    with agent_lab(pair(), "ab", tmp_path) as lab:
        for number in range(2):
            lab.start(number, "--yes")
        lab.wait_for(lambda: lab.positions()[1, 2] > 1.2)
        lab.agents[0].send_signal(signal.SIGINT)
        lab.wait_for(lambda: lab.emulator.simulator.bodies["velocity"][1, 2] < -0.2)
        lab.agents[0].send_signal(signal.SIGINT)
        lab.wait_for(lab.ended)
    assert [process.returncode for process in lab.agents.values()] == [1, 1]
    orders = [e["detail"] for e in lab.summary(1)["events"] if e["kind"] == "agent_order"]
    assert orders == ["land, from the agent of a", "stop, from the agent of a"]
    assert ("hard_landing", "b") in [(event.kind, event.vehicle) for event in lab.incidents]
    assert "has not confirmed" not in lab.said(0)


def test_an_operator_who_declines_keeps_every_vehicle_down(tmp_path):
    with agent_lab(pair(), "ab", tmp_path) as lab:
        lab.start(0, "--yes")
        lab.start(1)
        lab.wait_for(lab.ended)
    assert [process.returncode for process in lab.agents.values()] == [2, 2]
    assert "error: the agent of b refused: not confirmed" in lab.said(0)
    assert not list(tmp_path.glob("run*"))
    assert lab.emulator.simulator.mission_began == np.inf  # no motor ever ran
