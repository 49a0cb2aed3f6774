"""The preflight check against labs that are wrong in the ways that real ones are."""

import io
import json
import math
import os
import pty
import select
import socket
import subprocess
import threading
import tty

import pytest
import yaml

from benchmarks.emulated import open_emulator
from missions.lab.preflight import checked_lab
from tests.helpers import VOLARY, goto, vehicle, volary
from tests.lab.harness import needs_motioncapture

pytestmark = pytest.mark.realtime

TEAM = (
    vehicle("a", "crazyflie-brushless", (-1, 0), (-1, 0, 1), yaw=math.pi),
    vehicle("b", "x500", (1, 0), (1, 0, 1), yaw=math.pi / 2),
)


@pytest.fixture
def emulator(tmp_path):
    needs_motioncapture()
    with open_emulator(goto(*TEAM), tmp_path) as running:
        yield running


def edit_lab(folder, change):
    lab = yaml.safe_load((folder / "lab.yaml").read_text())
    change(lab)
    (folder / "lab.yaml").write_text(yaml.safe_dump(lab))


def check(folder):
    result = volary("check", "mission.yaml", "--lab", "lab.yaml", "--json", cwd=folder)
    findings = json.loads(result.stdout)["findings"]
    failed = [each for each in findings if each["status"] == "fail"]
    assert result.returncode == (2 if failed else 0)
    assert all(each["advice"] for each in failed)
    return {(each["subject"], each["item"]): each["detail"] for each in failed}, findings


def test_a_good_lab_passes_and_nothing_arms_without_a_yes(emulator, tmp_path):
    emulator.vehicles[0].protocol, emulator.vehicles[0].release = 7, "2024.2"
    command = [VOLARY, "fly", "mission.yaml", "--lab", "lab.yaml"]
    result = subprocess.run(command, cwd=tmp_path, input="\n", capture_output=True, text=True)
    assert result.returncode == 2
    assert "FAIL" not in result.stderr
    assert "2024.2, protocol 7, fed positions only" in result.stderr
    assert result.stderr.endswith("not confirmed, so nothing was armed; --yes skips the question\n")
    assert not emulator.vehicles[0].armed
    assert not emulator.vehicles[1].flight.armed
    assert not (tmp_path / "runs").exists()


def test_wrong_names_and_ids_are_refused_with_what_was_seen(emulator, tmp_path):
    def misname(lab):
        lab["vehicles"][0]["body"], lab["vehicles"][1]["system_id"] = "cf1", 7

    edit_lab(tmp_path, misname)
    failed = check(tmp_path)[0]
    assert failed["tracker", "bodies"] == "cf1 is not seen; seen are: a, b"
    assert failed["b", "link"].endswith("heard system 1")


@pytest.mark.parametrize("reported", [0.0, math.nan])
def test_a_body_with_no_usable_pose_is_not_called_misnamed(emulator, tmp_path, reported):
    publish = emulator.tracker.publish

    def spoil(frame, now):
        frame = frame.copy()
        frame["position"][0] = reported
        publish(frame, now)

    emulator.tracker.publish = spoil
    detail = check(tmp_path)[0]["tracker", "bodies"]
    assert detail == "a is reported exactly at the origin, or with no valid pose"


def test_a_vehicle_that_leans_is_refused_even_with_no_tracker(tmp_path):
    with open_emulator(goto(*TEAM), tmp_path, tracker=False) as emulator:
        sense = emulator.vehicles[1].sense

        def lean(packet):
            packet = packet.copy()
            packet["specific_force"] = (9.81 * math.sin(1.0), 0, 9.81 * math.cos(1.0))
            sense(packet)

        emulator.vehicles[1].sense = lean
        assert check(tmp_path)[0] == {("b", "upright"): "it leans by 57.3 deg"}


def test_wrong_addresses_are_refused(emulator, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as deaf, socket.socket() as closed:
        deaf.bind(("127.0.0.1", 0))
        closed.bind(("127.0.0.1", 0))

        def misdirect(lab):
            lab["tracker"]["host"] = f"127.0.0.1:{closed.getsockname()[1]}"
            lab["vehicles"][0]["link"] = f"udp://127.0.0.1:{deaf.getsockname()[1]}"
            lab["vehicles"][1]["link"] = f"udpout://127.0.0.1:{deaf.getsockname()[1]}"

        edit_lab(tmp_path, misdirect)
        assert set(check(tmp_path)[0]) == {("tracker", "link"), ("a", "link"), ("b", "link")}


def test_a_reader_that_is_slow_to_start_is_not_called_a_dead_tracker(
    emulator, tmp_path, monkeypatch
):
    monkeypatch.setattr("missions.lab.check.TRACKER_WAIT", 0.0)
    out = io.StringIO()
    with checked_lab(tmp_path / "lab.yaml", None, out):
        assert "seen are: a, b" in out.getvalue()


def test_unsafe_parameters_bad_axes_and_a_tired_vehicle_are_named(emulator, tmp_path):
    emulator.vehicles[1].flight.parameters["COM_OBL_RC_ACT"] = 3
    emulator.vehicles[0].locked = True
    emulator.simulator.bodies["charge"][1] = 0.1
    edit_lab(tmp_path, lambda lab: lab["tracker"].update(axes=["x", "-z", "y"], origin=[0, 1, 0]))
    failed = check(tmp_path)[0]
    assert failed["b", "parameters"] == "COM_OBL_RC_ACT is 3"
    assert failed["a", "supervisor"] == "locked"
    assert failed["b", "battery"] == "14.28 V, 3.57 V a cell"
    assert failed["b", "start"]
    assert float(failed["b", "attitude"].split()[-2]) == pytest.approx(90, abs=3)


def test_px4_over_a_serial_line(emulator, tmp_path):
    """A pseudo-terminal stands for the cable."""
    near, far = pty.openpty()
    tty.setraw(far)
    done = threading.Event()

    def relay():
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.connect(("127.0.0.1", emulator.vehicles[1].port))
            while not done.is_set():
                for ready in select.select([near, udp], [], [], 0.1)[0]:
                    if ready is udp:
                        data = udp.recv(2048)
                        if select.select([], [near], [], 0)[1]:
                            os.write(near, data)
                    else:
                        udp.send(os.read(near, 1024))

    threading.Thread(target=relay, daemon=True).start()
    edit_lab(
        tmp_path, lambda lab: lab["vehicles"][1].update(link=f"serial://{os.ttyname(far)}:115200")
    )
    failed, findings = check(tmp_path)
    done.set()
    assert failed == {}
    assert {"onboard estimate", "telemetry"} <= {f["item"] for f in findings if f["subject"] == "b"}


def test_the_emulator_never_overwrites_a_real_lab_file(tmp_path):
    (tmp_path / "lab.yaml").write_text("tracker: {kind: onboard}\n")
    result = volary("emulate", "goto", "--write-lab", "lab.yaml", cwd=tmp_path)
    assert result.returncode == 2
    assert (tmp_path / "lab.yaml").read_text() == "tracker: {kind: onboard}\n"
