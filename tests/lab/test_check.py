"""The preflight check against labs that are wrong in the ways that real ones are."""

import json
import math
import os
import pty
import select
import signal
import socket
import subprocess
import threading
import time
import tty

import pytest
import yaml

from benchmarks.emulated import open_emulator
from missions.files.loading import load_mission
from missions.lab.check import check_devices
from missions.lab.session import LabSession
from missions.lab.settings import load_lab
from tests.helpers import VOLARY, goto, vehicle, volary
from tests.lab.harness import check_lab, needs_motioncapture, wait_for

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


def check(folder, by_command=False):
    if by_command:
        result = volary("check", "mission.yaml", "--lab", "lab.yaml", "--json", cwd=folder)
        assert result.returncode == 2
        findings = json.loads(result.stdout)["findings"]
    else:
        findings = check_lab(folder / "lab.yaml", load_mission(str(folder / "mission.yaml")))
    failed = [each for each in findings if each["status"] == "fail"]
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
    failed = check(tmp_path, by_command=True)[0]
    assert failed["tracker", "bodies"] == "cf1 is not seen; seen are: a, b"
    assert failed["a", "estimator"] == "no pose to feed it"
    assert failed["b", "link"].endswith("heard system 1")


def test_a_body_with_no_usable_pose_is_not_called_misnamed(emulator, tmp_path):
    publish = emulator.tracker.publish

    def spoil(frame, now):
        frame = frame.copy()
        frame["position"] = [[0.0], [math.nan]]
        publish(frame, now)

    emulator.tracker.publish = spoil
    assert [each["detail"] for each in check(tmp_path)[1] if each["item"] == "bodies"] == [
        f"{name} is reported exactly at the origin, or with no valid pose" for name in "ab"
    ]


def test_a_vehicle_that_leans_is_refused_even_with_no_tracker(tmp_path):
    with open_emulator(goto(*TEAM), tmp_path, tracker=False) as emulator:
        sense = emulator.vehicles[1].sense

        def lean(packet):
            packet = packet.copy()
            packet["specific_force"] = (9.81 * math.sin(1.0), 0, 9.81 * math.cos(1.0))
            sense(packet)

        emulator.vehicles[1].sense = lean
        assert check(tmp_path)[0] == {("b", "upright"): "it leans by 57.3 deg"}


def test_wrong_addresses_are_refused(tmp_path):
    needs_motioncapture()
    with (
        open_emulator(goto(*TEAM, vehicle("c", start=(0, 2), goal=(0, 2, 1))), tmp_path),
        socket.socket(type=socket.SOCK_DGRAM) as deaf,
        socket.socket() as closed,
    ):
        deaf.bind(("127.0.0.1", 0))
        closed.bind(("127.0.0.1", 0))

        def misdirect(lab):
            lab["tracker"]["host"] = f"127.0.0.1:{closed.getsockname()[1]}"
            lab["vehicles"][0]["link"] = f"udp://127.0.0.1:{deaf.getsockname()[1]}"
            lab["vehicles"][1]["link"] = f"udpout://127.0.0.1:{deaf.getsockname()[1]}"

        edit_lab(tmp_path, misdirect)
        failed = set(check(tmp_path)[0])
    assert failed == {("tracker", "link"), ("a", "link"), ("b", "link"), ("c", "estimator")}


def test_a_reader_that_is_slow_to_start_is_not_called_a_dead_tracker(emulator, tmp_path):
    with LabSession(load_lab(tmp_path / "lab.yaml"), None) as session:
        reader = session.tracker.child.process
        reader.send_signal(signal.SIGSTOP)

        def start_late():
            try:
                wait_for(lambda: [f.item for f in session.link.findings].count("parameters") == 2)
                time.sleep(3.5)  # longer than a reader itself waits for a frame
            finally:
                reader.send_signal(signal.SIGCONT)

        threading.Thread(target=start_late, daemon=True).start()
        findings = check_devices(session, None)
    assert [each for each in findings if each.status == "fail"] == []
    assert [each.item for each in findings].count("onboard estimate") == 2


def test_unsafe_parameters_bad_axes_and_a_tired_vehicle_are_named(emulator, tmp_path):
    emulator.vehicles[1].flight.parameters["COM_OBL_RC_ACT"] = 3
    emulator.vehicles[0].supervisor.lock()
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
