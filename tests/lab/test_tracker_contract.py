"""The contract over each tracker's client. It takes minutes, so it must be asked for."""

import math
import os

import pytest

from benchmarks.emulated import open_emulator
from tests.helpers import Scripted, goto, vehicle
from tests.lab.harness import acceleration_steps, check_lab, fly_in_lab
from tests.lab.test_contract import *  # noqa: F403
from tests.lab.test_contract import CENTRES, HEADINGS

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.skipif(not os.environ.get("VOLARY_ALL_TRACKERS"), reason="set VOLARY_ALL_TRACKERS"),
]
LABS = {kind: (kind, ()) for kind in ("optitrack", "qualisys", "vrpn")}
LABS["markers"] = ("optitrack", ("v0", "v90", "v180"))
HIDDEN = {"kind": "mocap_loss", "vehicle": "v90", "at": 2.5, "duration": 0.15}


@pytest.fixture(scope="module", params=LABS)
def flown(request, tmp_path_factory):
    team = [
        vehicle(f"v{degrees}", "crazyflie-brushless", at[:2], at, yaw=math.radians(degrees))
        for degrees, at in zip(HEADINGS, CENTRES, strict=True)
    ]
    mission, folder = (
        goto(*team, settle=0, sim={"faults": [HIDDEN]}),
        tmp_path_factory.mktemp("lab"),
    )
    (kind, single), events = LABS[request.param], []
    with open_emulator(mission, folder, True, events.append, kind, single):
        behaviour = Scripted(acceleration_steps(CENTRES), 7.5, 3)
        trace = fly_in_lab(folder / "lab.yaml", mission, behaviour=behaviour)
        again = check_lab(folder / "lab.yaml", mission)
    assert trace.events("mocap_loss", "v90")
    return trace, mission, (again, len(events))


@pytest.mark.parametrize("lab", LABS)
def test_when_the_server_dies_they_come_down_blind(lab, tmp_path):
    mission = goto(vehicle("v0", "crazyflie", goal=(0, 0, 0.7)), settle=30)
    with open_emulator(mission, tmp_path, mocap=LABS[lab][0], single=LABS[lab][1]) as emulator:
        bodies = emulator.simulator.bodies

        def kill(session, tick):
            if bodies["position"][0, 2] > 0.6:
                emulator.tracker.close()

        trace = fly_in_lab(tmp_path / "lab.yaml", mission, kill)
        assert bodies["on_floor"].all()
        assert bodies["touchdown_speed"].max() < 1
    assert "mocap_loss" in trace.summary["reason"]
