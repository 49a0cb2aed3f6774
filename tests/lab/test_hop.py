"""volary check --hop, through both protocols."""

import json

import pytest

from benchmarks.emulated import emulated
from tests.helpers import goto, vehicle, volary


@pytest.mark.realtime
def test_a_hop_names_the_vehicle_whose_heading_is_wrong(tmp_path):
    pair = vehicle("a", "crazyflie"), vehicle("b", "x500", (2, 0), (2, 0, 1))
    mission = goto(*pair, sim={"faults": [{"kind": "wrong_heading", "vehicle": "b", "size": 1.3}]})
    with emulated(mission, tmp_path):
        done = volary(
            "check", "mission.yaml", "--lab", "lab.yaml", "--hop", "--yes", "--json", cwd=tmp_path
        )
    assert done.returncode == 1, done.stderr
    assert json.loads(done.stdout)["reason"].startswith("vehicle b: wrong_setup")
