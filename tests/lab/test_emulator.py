import numpy as np
import pytest

from benchmarks.emulated import open_emulator
from benchmarks.flyaway import with_sim
from flight.errors import Refusal
from flight.safety.settings import SafetySettings
from missions.cli.commands.emulate import Devices, LagWatch
from missions.lab.emulated import emulated_lab
from missions.lab.pace_check import check_pace
from missions.lab.session import Wake
from missions.lab.settings import load_lab
from sim.emulator import Emulator
from tests.helpers import LOAD, goto, vehicle, volary


def test_the_emulator_never_overwrites_a_real_lab_file(tmp_path):
    (tmp_path / "lab.yaml").write_text("tracker: {kind: onboard}\n")
    result = volary("emulate", "goto", "--write-lab", "lab.yaml", cwd=tmp_path)
    assert result.returncode == 2
    assert (tmp_path / "lab.yaml").read_text() == "tracker: {kind: onboard}\n"


@pytest.mark.parametrize(
    ("model", "devices", "said"),
    [
        ("crazyflie", (True, "3.0", 0, None), "use pa, 2.0, inline"),
        ("crazyflie", (False, None, 0, "gps"), "use lighthouse, loco, flow"),
        ("crazyflie", (True, None, 0.1, None), "add --radio"),
        ("crazyflie", (False, "pa", 0, None), "needs a --deck"),
        ("x500", (True, "pa", 0, None), "this mission has none"),
        ("x500", (False, None, 0, "flow"), "another airframe"),
        ("x500", (True, None, 0, None, "motive"), "use vicon, optitrack, qualisys, vrpn"),
        ("crazyflie", (False, None, 0, "flow", "vrpn"), "need the tracker"),
        ("crazyflie", (True, None, 0, None, "vrpn", True), "no unlabelled markers"),
        ("x500", (True, None, 0, None, None, True), "for Crazyflies and loads"),
    ],
)
def test_devices_that_cannot_be_emulated_are_refused(model, devices, said):
    with pytest.raises(Refusal, match=said):
        Devices(*devices).check(goto(vehicle(model=model)))


@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_swapped_links_are_exchanged_whole_in_the_lab_file(model):
    mission = goto(*(vehicle(n, model, (2 * i, 0), (2 * i, 0, 1)) for i, n in enumerate("ab")))
    swapped = with_sim(mission, faults=[{"kind": "swapped_links", "vehicle": "a", "other": "b"}])
    emulator = Emulator(mission.vehicles, mission.room(), mission.sim, 0, True)
    right, wrong = (emulated_lab(each, emulator, True)["vehicles"] for each in (mission, swapped))
    emulator.close()
    for key in ("link", "system_id"):
        assert [each.get(key) for each in wrong] == [each.get(key) for each in reversed(right)]
    assert [each["body"] for each in wrong] == ["a", "b"]


def test_the_lab_file_names_the_tracker_its_single_markers_and_each_release(tmp_path):
    mission = goto(
        vehicle("a", "x500", load=LOAD),
        vehicle("b", "crazyflie-brushless", (2, 0), (2, 0, 1), load={"mass": 0.005, "cable": 0.5}),
        vehicle("c", "crazyflie", (-2, 0), (-2, 0, 1)),
    )
    devices = Devices(True, None, 0, None, single_markers=True)
    with open_emulator(mission, tmp_path, mocap=devices.kind, single=devices.single(mission)) as on:
        lab = load_lab(tmp_path / "lab.yaml", mission)
    assert (lab.tracker.kind, on.tracker.names) == ("optitrack", ["a"])
    assert [body.name for body in lab.bodies() if not body.single] == ["a"]
    assert lab.sensing().no_release == ("c",)


def test_an_emulator_that_lags_says_so_at_once_and_then_seldom():
    watch = LagWatch()
    lags = [(0.04, 0), (0.08, 1), (0.3, 2), (0.0, 3), (0.0, 6.1), (0.0, 12)]
    lines = [watch.line(*each) for each in lags]
    assert [line and line.split()[5] for line in lines] == [None, "80", None, None, "300", None]


@pytest.mark.parametrize(("every", "status"), [(1000, "ok"), (25, "warn"), (3, "fail")])
@pytest.mark.parametrize("part", range(3), ids=["computer", "tracker", "telemetry"])
def test_the_check_minds_late_wakes_and_gaps_but_not_a_steady_latency(part, every, status):
    delays = np.tile([0.001, 0.06, 0.25], (50, 1))
    delays[every::every, part] += 0.25
    wakes = [Wake(late, frame, np.array([age, 1e4])) for late, frame, age in delays]
    findings = check_pace(wakes, True, np.array([True, False]), SafetySettings())
    assert [each.status for each in findings] == [status if n == part else "ok" for n in range(3)]
