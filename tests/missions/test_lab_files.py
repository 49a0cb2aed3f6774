"""These files name radios and hosts. They are parsed, and nothing is contacted."""

import io
import re

import pytest

from drivers.findings import Finding
from drivers.px4.parameters import check_parameters
from flight.errors import Refusal
from missions.lab.check import check_on_paper
from missions.lab.fleet_files import import_fleet
from missions.lab.markers import with_marker_starts
from missions.lab.preflight import checked_lab
from missions.lab.px4_files import Px4Changes
from missions.lab.settings import load_lab
from sim.standins.px4_flight import indoor_parameters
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
        ("axes: [x, y, z]", "scale: 0", "2: tracker.scale: "),
        ("axes: [x, y, z]", "library: natnet", "natnet does not read a vicon tracker"),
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
    assert (first.mass, first.tracked_body.marker) == (0.11, "rigid")
    assert not {"ctrlmel.kp_xy", "ctrlmel.mass"} & {*first.parameters, *second.parameters}


def test_a_crazyswarm2_fleet_without_its_disabled_vehicle(tmp_path):
    (only,) = imported(tmp_path, "crazyswarm2_crazyflies.yaml").vehicles
    assert (only.name, only.link) == ("cf231", "radio://0/80/2M/E7E7E7E7E7")
    assert only.tracked_body.single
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


def import_text(folder, fleet, types=None):
    (folder / "fleet.yaml").write_text(fleet)
    (folder / "types.yaml").write_text(types or "")
    text = import_fleet(
        folder / "fleet.yaml", types and folder / "types.yaml", "qualisys", "127.0.0.1"
    )
    (folder / "lab.yaml").write_text(text)
    return load_lab(folder / "lab.yaml"), text


def test_a_fleets_slips_are_named_in_its_own_terms(tmp_path):
    one = "  {}: {{uri: radio://{}/80/2M/E7, initial_position: [0, 0, 0], type: big}}\n"
    fleet = "robots:\n" + one.format("a", 0)
    assert "a: nothing is known of its type's mass" in import_text(tmp_path, fleet)[1]
    older = "crazyflies:\n  - {id: 3, channel: 1, initialPosition: [0, 0, 0]}\n"
    assert "markers; give --types" in import_text(tmp_path, older)[1]
    for more, types, cause in (
        (one.format("b", 1), None, "fleet.yaml:3: robots.b: a has the link 80/2M/00000000E7 too"),
        (one.format("b c", 0), None, "fleet.yaml:3: robots.b c: a name is"),
        ("", "crazyflieTypes: {}", "--types is for Crazyswarm"),
    ):
        with pytest.raises(Refusal, match=cause):
            import_text(tmp_path, fleet + more, types)
    box = "  box: {initial_position: [1, 0, 0], type: p}\nrobot_types: {p: {connection: none}}\n"
    (tmp_path / "fleet.yaml").write_text(fleet + box)
    text = import_fleet(tmp_path / "fleet.yaml", None, "flow", "")
    assert ("box: only tracked, so left out" in text, "obstacles" in text) == (True, False)


def test_any_radio_a_payload_and_marker_kinds(tmp_path, capsys):
    lab, text = import_text(
        tmp_path,
        """\
robots:
  a: {uri: "radio://*/70/2M/E7E7E7E7A1?safelink=1", initial_position: [0, 1, 0], type: one}
  b: {uri: "radio://1/90/2M/E7E7E7E7A2", initial_position: [0, 2, 0], type: vendor}
  c: {uri: "radio://1/90/2M/E7E7E7E7A3", initial_position: [0, 3, 0], type: deck}
  box: {initial_position: [0.3, 0, 0], type: passive}
robot_types:
  one: {motion_capture: {enabled: true, marker: default_single_marker}}
  vendor: {motion_capture: {tracking: vendor, marker: default_single_marker}}
  deck: {motion_capture: {tracking: librigidbodytracker, marker: mocap_deck}}
  passive: {connection: none, motion_capture: {marker: default_single_marker}}
""",
    )
    assert lab.vehicles[0].link == "radio://0/70/2M/E7E7E7E7A1"
    assert [(body.name, body.single) for body in lab.bodies()] == [
        *(("a", True), ("b", False), ("c", False), ("box", True))
    ]
    assert lab.obstacles[0].body.start == (0.3, 0, 0)
    assert "# c: create a rigid body" in text
    assert "warning: a: `*` means any radio" in capsys.readouterr().err


def refusal_on_paper(path, mission, monkeypatch):
    monkeypatch.setattr("missions.lab.preflight.LabSession", None)
    with pytest.raises(Refusal) as refusal, checked_lab(path, mission, io.StringIO()):
        pass
    return str(refusal.value)


def test_a_heavy_type_keeps_its_mass_and_is_not_flown_as_a_stock_one(tmp_path, monkeypatch):
    _, text = import_text(
        tmp_path,
        "crazyflies: [{id: 4, channel: 70, initialPosition: [0, 0, 0], type: big}]",
        """\
crazyflieTypes: {big: {markerConfiguration: 3, firmwareParams: {ctrlMel: {mass: 0.12}}}}
markerConfigurations: {"3": {points: {"0": [0, 0, 0.05]}}}
""",
    )
    assert "the type big weighs 120 g, so it needs a `model`" in text
    assert "marker: single" in text
    mission = goto(vehicle("cf4", "crazyflie"))
    assert "cf4: it weighs 0.12 kg" in refusal_on_paper(tmp_path / "lab.yaml", mission, monkeypatch)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("link: 'udpin://127.0.0.1:14540', start: [0, 0, 0]", "PX4 needs a heading"),
        ("link: 'udp://127.0.0.1:19850'", "known only by where it starts"),
    ],
)
def test_a_single_marker_that_cannot_work_is_refused(tmp_path, monkeypatch, entry, message):
    (tmp_path / "lab.yaml").write_text(
        "tracker: {kind: qualisys, host: 127.0.0.1}\n"
        f"vehicles: [{{name: a, body: {{name: a, marker: Single}}, {entry}}}]"
    )
    assert message in refusal_on_paper(tmp_path / "lab.yaml", None, monkeypatch)


def test_single_markers_start_where_the_mission_does(tmp_path):
    (tmp_path / "lab.yaml").write_text(
        "tracker: {kind: qualisys, host: 127.0.0.1}\nvehicles: [{name: a, link: 'udp://127.0.0.1:1',"
        " body: {name: a, marker: single}, load: {name: box, marker: single}}]"
    )
    load = {"mass": 0.005, "cable": 0.1}
    mission = goto(vehicle(model="crazyflie", start=(1, 2), yaw=1.5708, load=load))
    (own,) = with_marker_starts(load_lab(tmp_path / "lab.yaml", mission), mission).vehicles
    assert (own.pose, own.body.start, own.body.yaw) == ("position", (1, 2, 0), 1.5708)
    assert own.load.start == pytest.approx((1, 2.05, 0), abs=1e-4)


def test_each_px4_gets_a_file_of_its_changes_with_their_types(tmp_path, capsys):
    (tmp_path / "lab.yaml").write_text(
        "tracker: {kind: vrpn, host: 127.0.0.1}\nvehicles:\n"
        "- {name: a, link: 'udpin://127.0.0.1:14541', system_id: 7}\n"
        "- {name: off, link: 'udpin://127.0.0.1:14542'}"
    )
    lab, values = load_lab(tmp_path / "lab.yaml"), indoor_parameters(True)
    values |= {"COM_OBL_RC_ACT": 0, "MPC_TILTMAX_AIR": 20.0, "MPC_THR_HOVER": 0.5}
    with Px4Changes(tmp_path / "px4.params") as changes:
        changes.expect(lab)
        changes.take([Finding("a", "firmware", "ok", "", read=values)])
        changes.take(check_parameters("a", values, True))
        assert changes.after_hop("a", 0.8, 0.02) == {"MPC_THR_HOVER": 0.625}
    lines = (tmp_path / "px4-a.params").read_text().splitlines()
    assert [line.split("\t") for line in lines if not line.startswith("#")] == [
        ["7", "1", "COM_OBL_RC_ACT", "4", "6"],
        ["7", "1", "MPC_THR_HOVER", "0.625", "9"],
        ["7", "1", "MPC_TILTMAX_AIR", "45.0", "9"],
    ]
    assert "px4-off.params is not written" in capsys.readouterr().err
    with pytest.raises(Refusal, match=r"px4-a\.params: exists already"):
        Px4Changes(tmp_path / "px4.params").expect(lab)
