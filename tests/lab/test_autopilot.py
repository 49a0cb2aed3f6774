"""The emulator's physics under a real autopilot, here a mock, against closed forms."""

import csv
import math
import socket
import subprocess
import threading
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from benchmarks.common import VOLARY
from flight.errors import Refusal
from flight.records import GRAVITY
from missions.lab.autopilots import Autopilots
from missions.lab.settings import load_lab
from sim.autopilot import bridge
from sim.autopilot.parameters import hover_command, parameters_for
from sim.autopilot.sensors import FIELD, LATITUDE, LONGITUDE, HilSensors
from sim.bodies import build_bodies
from sim.emulator import Emulator
from sim.settings import Accelerometer
from tests.helpers import goto, vehicle
from tests.lab.harness import wait_for
from tests.lab.mock_px4 import ARMED, MockPx4

QUIET = {"bias": 0, "noise": 0, "vibration": 0}
EITHER = pytest.mark.parametrize("board", [False, True], ids=["tcp", "serial"])


class Rig:
    def __init__(self, stack, board, **sim):
        self.px4 = stack.enter_context(closing(MockPx4(board)))
        mission = goto(vehicle(model="x500"), sim={"link": {"loss": 0}} | sim)
        where = (None, [self.px4.device]) if board else (self.px4.port, [])
        wires = Autopilots("px4", *where, 1).open(mission.vehicles)
        self.emulator = Emulator(mission.vehicles, mission.room(), mission.sim, 0, True, (), wires)
        stack.callback(self.emulator.close)
        self.bridge, self.body = self.emulator.bridges[0], self.emulator.simulator.bodies[0]

    def boot(self, patience=60):
        self.px4.start()
        self.emulator.await_autopilots(threading.Event(), patience)
        return self

    def run(self, until):
        for count, _ in enumerate(self.emulator._steps(threading.Event())):
            assert count < 15_000
            if until():
                return

    def command(self, outputs):
        self.px4.outputs = outputs
        self.px4.mode |= ARMED
        self.run(lambda: self.body["motor_commands"].any())


@pytest.fixture
def rig():
    with ExitStack() as stack:
        yield lambda board=False, **sim: Rig(stack, board, **sim)


def triple(message, name):
    return np.array([getattr(message, axis + name) for axis in "xyz"])


def sensors_on(has_gps=False):
    bodies = build_bodies(goto(vehicle(model="x500")).vehicles)
    return bodies[0], HilSensors(bodies, Accelerometer(**QUIET), np.random.default_rng(0), has_gps)


def test_sensors_are_forward_right_down():
    body, sensors = sensors_on()
    (rest,) = sensors.measure(1.0)
    north, east, down = FIELD
    assert (rest.time_usec, rest.id, rest.fields_updated) == (1_000_000, 0, 0x1BFF)
    assert triple(rest, "acc") == pytest.approx((0, 0, -GRAVITY), abs=0.1)
    assert triple(rest, "mag") == pytest.approx((east, -north, down), abs=0.01)  # it faces east

    before = Rotation.from_euler("ZYX", (2.0, 0.3, -0.4))
    body["attitude"], body["specific_force"] = before.as_quat(), (1, 2, 3)
    sensors.measure(1.004)
    body["attitude"] = (before * Rotation.from_rotvec(0.004 * np.array([1, 2, 3]))).as_quat()
    (turning,) = sensors.measure(1.008)
    assert turning.fields_updated == 0x3F
    assert triple(turning, "gyro") == pytest.approx((1, -2, -3), abs=0.02)
    assert triple(turning, "acc") == pytest.approx((1, -2, -3), abs=0.1)
    px4s = Rotation.from_euler("ZYX", (math.pi / 2 - 2.0, -0.3, -0.4))
    assert px4s.apply(triple(turning, "mag")) == pytest.approx(FIELD, abs=0.015)

    body["position"][2] += 100
    assert rest.abs_pressure - sensors.measure(2.0)[0].abs_pressure == pytest.approx(11.4, abs=0.2)


def test_without_a_tracker_it_has_a_gps():
    body, sensors = sensors_on(has_gps=True)
    body["position"], body["velocity"] = (75.27, 111.19, 2), (1, 2, 3)
    _, fix = sensors.measure(0.0)
    assert (fix.lat / 1e7 - LATITUDE, fix.lon / 1e7 - LONGITUDE) == pytest.approx([1e-3] * 2, 1e-3)
    assert (fix.alt, fix.vn, fix.ve, fix.vd) == (490_000, 200, 100, -300)
    assert fix.pack(mavlink.MAVLink(None))


@pytest.mark.parametrize("physics", ["native", "mujoco"])
@pytest.mark.parametrize("output", range(4))
def test_each_output_turns_the_body_as_its_written_geometry_says(rig, output, physics):
    if physics == "mujoco":
        pytest.importorskip("mujoco")
    rig = rig(physics=physics, accelerometer=QUIET).boot()
    rig.command([0.8] * 4)
    rig.run(lambda: rig.body["position"][2] > 0.5)
    rig.px4.outputs = [0.8 + 0.1 * (number == output) for number in range(4)]
    rig.run(lambda: abs(rig.px4.of_type("HIL_SENSOR")[-1].xgyro) > 1)
    values = parameters_for(rig.body, tracked=True)
    x, y, spin = (values[f"CA_ROTOR{output}_{key}"] for key in ("PX", "PY", "KM"))
    expected = np.add(np.cross((x, y, 0), (0, 0, -1)), (0, 0, spin)) / rig.body["inertia"]
    rates = triple(rig.px4.of_type("HIL_SENSOR")[-1], "gyro")
    assert rates / abs(rates[0]) == pytest.approx(expected / abs(expected[0]), abs=0.025)
    assert (np.sign(x), np.sign(y)) == [(1, 1), (-1, -1), (1, -1), (-1, 1)][output]


@EITHER
def test_outputs_become_thrust_only_while_armed(rig, board):
    rig = rig(board, mismatch={"thrust_curve": 2}).boot()
    rig.command([0.5, 2.0, math.nan, -1.0])
    assert rig.body["motor_commands"] == pytest.approx(8.55 * np.array([0, 0.25, 0, 1]))
    rig.px4.mode &= ~ARMED
    rig.run(lambda: not rig.body["motor_commands"].any())
    rig.command([hover_command(rig.body)] * 4)
    assert rig.body["motor_commands"].sum() == pytest.approx(2.0 * GRAVITY)


def test_sitl_gets_every_sample_even_after_a_stall(rig):
    rig = rig().boot()
    stalls = [0.1, 0.0, 0.0]
    rig.run(lambda: threading.Event().wait(stalls.pop(0)) or not stalls)
    stamps = [message.time_usec for message in rig.px4.of_type("HIL_SENSOR")]
    assert set(np.diff(stamps)) == {4000}


def test_the_physics_does_not_wait_for_a_stalled_sitl(rig):
    rig, waits = rig().boot(), []
    rig.px4.answers, read = False, rig.bridge.wire.read
    rig.run(lambda: not rig.bridge._in_lockstep)
    rig.bridge.wire.read = lambda wait: waits.append(wait) or read(wait)
    rig.run(lambda: len(waits) > 20)
    assert np.count_nonzero(waits) < 5


@EITHER
def test_the_drivers_link_is_relayed_both_ways(rig, board):
    rig, answers = rig(board).boot(), []
    assert rig.bridge.system_id == 7
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as driver:
        codec = mavlink.MAVLink(None, 255, 190)
        driver.sendto(codec.timesync_encode(0, 42).pack(codec), ("127.0.0.1", rig.bridge.port))
        driver.setblocking(False)

        def answered():
            with suppress(BlockingIOError):
                answers.extend(codec.parse_buffer(driver.recv(4096)))
            return any(getattr(message, "ts1", 0) == 42 for message in answers)

        rig.run(answered)
    assert "HIL_ACTUATOR_CONTROLS" not in [message.get_type() for message in answers]


def test_a_board_that_is_not_in_hitl_mode_hears_only_heartbeats(rig):
    rig = rig(board=True)
    rig.px4.mode = 0
    rig.px4.start()
    rig.run(lambda: rig.bridge.system_id)
    codec = mavlink.MAVLink(None)
    rig.bridge.receive(codec.timesync_encode(0, 1).pack(codec), None)
    with pytest.raises(Refusal, match="not in HITL mode"):
        rig.emulator.await_autopilots(threading.Event(), 0.1)
    assert {message.get_type() for message in rig.px4.heard} == {"HEARTBEAT"}


@EITHER
def test_a_missing_px4_is_refused(rig, board):
    with pytest.raises(Refusal, match="no PX4"):
        rig(board).emulator.await_autopilots(threading.Event(), 0.05)


@EITHER
@pytest.mark.parametrize("hangs", [False, True], ids=["closes", "hangs"])
def test_a_lost_px4_is_named(rig, board, hangs, monkeypatch):
    rig = rig(board).boot()
    rig.px4.answers = False
    if hangs:
        monkeypatch.setattr(bridge, "SILENCE", 0.2)
    else:
        rig.px4.close()
    with pytest.raises(bridge.AutopilotLostError, match="no motor command" if hangs else "lost"):
        rig.run(lambda: False)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("crazyflie", ("px4", None, []), "vehicle a is a Crazyflie"),
        ("x500", ("ardupilot", None, []), "only px4"),
        ("x500", (None, 4561, []), "add --autopilot px4"),
        ("x500", ("px4", 4561, ["one"]), "give one of them"),
        ("x500", ("px4", None, ["one", "two"]), "one for each vehicle"),
        ("x500", ("px4", None, ["absent"]), "cannot open absent"),
    ],
)
def test_bad_options_are_refused(model, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(Refusal, match=words):
        Autopilots(*options, 1).open(goto(vehicle(model=model)).vehicles)


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(Refusal, match="--port"):
        Autopilots("px4", other.getsockname()[1], [], 1).open(goto().vehicles)


def test_the_command_writes_its_files_and_ends_when_px4_does(tmp_path):
    with closing(MockPx4()) as px4:
        options = ["--autopilot", "px4", "--port", str(px4.port), "--write-truth", "truth.csv"]
        command = [VOLARY, "emulate", "cargo", "--write-lab", "lab.yaml", *options]
        px4.start()
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
            try:
                truth = tmp_path / "truth.csv"
                wait_for(lambda: process.poll() or (truth.exists() and truth.stat().st_size))
                px4.close()
                said = process.communicate(timeout=60)[0]
            finally:
                process.kill()
    assert process.returncode == 1
    assert "PX4_SYS_AUTOSTART=10016" in said
    assert "was lost" in said
    (entry,) = load_lab(tmp_path / "lab.yaml").vehicles
    assert (entry.system_id, entry.load.name) == (7, "a.load")
    assert "param set EKF2_EV_CTRL 11\n" in (tmp_path / "lab.yaml.px4/a/px4-rc.params").read_text()
    row = next(csv.DictReader(truth.read_text().splitlines()))
    assert (row["vehicle"], float(row["x"])) == ("a", pytest.approx(-1, abs=0.05))


def test_the_fifth_output_lets_go_of_the_load(rig):
    own = rig().boot()
    own.command([0.1] * 4 + [-1.0])
    assert not own.body["setpoint"]["release"]
    own.px4.outputs = [0.1] * 4 + [1.0]
    own.run(lambda: own.body["setpoint"]["release"])
    own.body["has_load"] = True
    assert parameters_for(own.body, True)["PWM_MAIN_FUNC5"] == 301
    assert parameters_for(own.body, True, is_board=True)["HIL_ACT_FUNC5"] == 301
