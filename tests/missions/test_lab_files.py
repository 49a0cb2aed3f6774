"""These files name radios and hosts. They are parsed, and nothing is contacted."""

import re

import pytest

from flight.errors import Refusal
from missions.lab.check import check_on_paper
from missions.lab.fleet_files import import_fleet
from missions.lab.settings import load_lab
from tests.helpers import LOAD, goto, shared_data, vehicle, volary

LAB = """\
arena: {min: [-4, -4, 0], max: [4, 4, 3]}
tracker: {kind: vicon, host: 127.0.0.1, axes: [x, y, z]}
vehicles:
  - {name: spare, link: "radio://0/80/2M/E7E7E7E701"}
  - name: A
    link: udpin://127.0.0.1:14540
    body: {name: Quad1, offset: [0, 0, -0.03]}
    load: Box1
"""


def load(folder, text):
    (folder / "lab.yaml").write_text(text)
    return load_lab(folder / "lab.yaml", goto(vehicle(load=LOAD)))


def test_only_the_missions_vehicles_are_used(tmp_path):
    lab = load(tmp_path, LAB.replace("kind: vicon", "Kind: Vicon"))
    assert [each.name for each in lab.vehicles] == ["a"]
    assert [body.name for body in lab.bodies()] == ["Quad1", "Box1"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", host: 127.0.0.1", "", "2: tracker: needs the `host`"),
        ("[x, y, z]", "[y, x, z]", "2: tracker.axes: this is a mirror image"),
        ("[x, y, z]", "[x, x, z]", "2: tracker.axes: an axis appears twice"),
        ("kind: vicon", "kind: onboard", "2: tracker.kind: a load needs motion capture"),
        ("udpin://", "tcp://", "6: vehicles[1].link: 'tcp://127.0.0.1:14540' is no link"),
        (":14540", ":99999", "6: vehicles[1].link: 'udpin://127.0.0.1:99999' is malformed"),
        ("udpin://", "udp://", "6: vehicles[1].link: this is a crazyflie link"),
        ("udpin://127.0.0.1:14540", "radio://1/80/2M/e7e7e7e701", "spare has the link"),
        ("name: A", "name: b", "the mission flies a, and this lab has only spare, b"),
        ("Box1", "Quad1", "8: vehicles[1].load: A has the body Quad1 too"),
        ("    load: Box1\n", "", "5: vehicles[1].load: name the rigid body of a's load"),
        ("offset", "ofset", "7: vehicles[1].body.ofset: unknown key; did you mean offset?"),
        ("4, 4, 3", "2, 4, 3", "1: arena: the mission's arena"),
        ('01"}', '01", parameters: {ctrlMel.kp_z: 1}}', "the driver itself sets ctrlmel.kp_z"),
    ],
)
def test_a_bad_lab_is_refused_with_its_place_and_cause(tmp_path, old, new, message):
    with pytest.raises(Refusal, match=re.escape(message)):
        load(tmp_path, LAB.replace(old, new))


def imported(folder, name, types=None):
    types = types and shared_data(f"fleets/{types}")
    text = import_fleet(shared_data(f"fleets/{name}"), types, "vicon", "127.0.0.1")
    (folder / "lab.yaml").write_text(text)
    return load_lab(folder / "lab.yaml")


def test_a_crazyswarm_fleet(tmp_path):
    first, second = imported(
        tmp_path, "crazyswarm1_allCrazyflies.yaml", "crazyswarm1_crazyflieTypes.yaml"
    ).vehicles
    assert (second.name, second.link, second.start) == (
        "cf40",
        "radio://0/100/2M/E7E7E7E728",
        (-1, -0.5, 0),
    )
    assert second.parameters["ctrlmel.kr_xy"] == 70000
    assert not {"ctrlmel.kp_xy", "ctrlmel.mass"} & {*first.parameters, *second.parameters}


def test_a_crazyswarm2_fleet_without_its_disabled_vehicle(tmp_path):
    (only,) = imported(tmp_path, "crazyswarm2_crazyflies.yaml").vehicles
    assert (only.name, only.link) == ("cf231", "radio://0/80/2M/E7E7E7E7E7")
    assert only.parameters == {"locsrv.extposstddev": 0.001, "locsrv.extquatstddev": 0.05}


def test_forty_nine_vehicles_import_and_are_over_the_radio_budget(tmp_path):
    lab = imported(tmp_path, "crazyswarm1_all49.yaml")
    assert len(lab.vehicles) == 49
    assert [finding.status for finding in check_on_paper(lab, None)[:3]] == ["fail"] * 3


def test_a_robots_name_keeps_its_case_and_a_bad_fleet_is_refused(tmp_path):
    fleet = tmp_path / "fleet.yaml"
    fleet.write_text("Robots:\n  CF_1: {URI: radio://0/80/2M/E7, initial_position: [0, 1, 0]}\n")
    assert "name: CF_1" in volary("import-fleet", fleet).stdout
    fleet.write_text("crazyflies:\n  - {id: 300, channel: 1, initialPosition: [0, 0, 0]}\n")
    assert (
        "fleet.yaml:2: crazyflies[0].id: must be a whole number"
        in volary("import-fleet", fleet).stderr
    )
