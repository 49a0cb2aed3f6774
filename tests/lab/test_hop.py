"""volary check --hop, through both protocols."""

import json

import pytest

from benchmarks.emulated import emulated
from drivers.findings import Finding
from drivers.settings import LabVehicle
from missions.cli.commands.hop import likeliest_model
from tests.helpers import goto, vehicle, volary


@pytest.mark.parametrize(
    ("name", "link", "mass", "volts", "model"),
    [
        ("a", "usb://0", None, 4.2, {"base": "crazyflie-brushless", "battery_cells": 1}),
        ("b", "usb://0", 0.04, 4.2, {"base": "crazyflie", "battery_cells": 1, "mass": 0.04}),
        ("c", "udpin://127.0.0.1:1", None, 12.4, {"base": "hummingbird", "battery_cells": 3}),
        (
            "c",
            "udpin://127.0.0.1:1",
            1,
            16.4,
            {"base": "x500", "mass": 1, "motor_thrust": 8.55 / 2},
        ),
    ],
)
def test_with_no_mission_the_airframe_is_what_the_vehicle_shows(name, link, mass, volts, model):
    told = [Finding("a", "model", "ok", "Crazyflie 2.1 Brushless")]
    found = likeliest_model(LabVehicle(name=name, link=link, mass=mass), volts, told)
    assert {key: found[key] for key in model} == model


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
