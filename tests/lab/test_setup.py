"""`volary setup`, with a simulated hand."""

import io
import math
import subprocess

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from benchmarks.emulated import open_emulator
from drivers.trackers.frame import Frame
from drivers.trackers.reader import Converter
from drivers.trackers.settings import Body, TrackerSettings, axes_matrix
from flight.errors import Refusal
from flight.records import POSE
from missions.lab.pairing import AXES, SCALES, STEP, PairingError, is_complete, pair
from missions.lab.settings import load_lab
from missions.lab.setup import set_up
from sim.standins.hand import Hand
from tests.helpers import VOLARY, goto, vehicle
from tests.lab.harness import check_lab, fly_in_lab

NAMES = ("other", "own")


def recorded(hand, rng, axes=AXES[0], scale=1.0, mounting=(0, 0, 0), heading=0.0, other=None):
    """What is sampled until it is complete. The tracker is 40 ms late, and both are noisy."""
    theirs, standing = Rotation.from_matrix(axes_matrix(axes).T), Rotation.from_euler("z", heading)
    times = np.arange(-0.5, 9, STEP)
    forces = rng.normal(hand.move(times, standing)[2] + (0.1, -0.1, 0.1), 0.15)
    poses = np.zeros((len(times), 2), POSE)
    for body, mover in enumerate((other or Hand((0, 0, 0), 0, 0), hand)):
        shift, turn, _ = mover.move(times - 0.04, standing)
        turn *= Rotation.from_rotvec(mounting) * Rotation.from_rotvec(
            rng.normal(0, 0.005, shift.shape)
        )
        poses["position"][:, body] = (
            theirs.apply(rng.normal(np.add(shift, (body, -2, 0.03)), 1e-3)) / scale
        )
        poses["attitude"][:, body] = (theirs * turn * theirs.inv()).as_quat()
    poses["seen"] = rng.random(poses.shape) > 0.05
    end = next(end for end in range(100, len(times), 5) if is_complete(forces[:end]))
    return times[:end], forces[:end], poses[:end], NAMES


@pytest.mark.parametrize("seed", range(18))
def test_up_scale_and_heading_are_found(seed):
    rng = np.random.default_rng(seed)
    axes, scale, heading = AXES[seed % 6], SCALES[seed // 6 % 3], rng.uniform(-3, 3)
    tilts = rng.uniform(0.4, 0.8, 2) * rng.choice((-1, 1), 2)
    hand = Hand((*rng.normal(0, 0.2, 2), rng.uniform(0.3, 1)), *tilts, rng.uniform(0.4, 1))
    mounting = (0.02, -0.02, rng.uniform(-3, 3))
    sampled = recorded(hand, rng, axes, scale, mounting, heading)
    found = pair(*sampled)
    tracker = TrackerSettings(kind="vrpn", host="pc", axes=found.axes, scale=found.scale)
    raw = sampled[2][0, found.body]
    frame = Frame({"own": (raw["position"].tolist(), raw["attitude"].tolist())})
    (pose,) = Converter(tracker, [Body(name=NAMES[found.body], yaw=found.yaw)]).poses(frame, 0)
    error = Rotation.from_quat(pose["attitude"]) * Rotation.from_euler("z", -heading)
    assert error.magnitude() < math.radians(5)
    assert pose["position"] == pytest.approx((1, -2, 0.03), abs=0.01)
    assert found.rest == pytest.approx(pose["position"], abs=0.01)


@pytest.mark.parametrize(
    ("hand", "options", "message"),
    [
        (Hand((0, 0, 0.04)), {"scale": 0.001}, "own rose by 0.04 m"),  # not 40 cm
        (Hand(), {"mounting": (0.3, 0, 0)}, "own is 1[678] deg off level"),
        (Hand(), {"other": Hand()}, "more than one answer fits"),
    ],
)
def test_a_doubtful_pairing_is_refused(hand, options, message):
    with pytest.raises(PairingError, match=message):
        pair(*recorded(hand, np.random.default_rng(0), **options))


def test_a_body_that_is_not_its_own_or_a_single_tilt_pairs_nothing():
    times, forces, poses, _ = recorded(Hand(), np.random.default_rng(0), other=Hand(nose=0.2))
    with pytest.raises(PairingError, match="no rigid body turned as it did"):
        pair(times, forces, poses[:, :1], NAMES)
    assert not is_complete(Hand(side=0).move(np.arange(-1, 5, STEP), Rotation.identity())[2])


def test_nothing_is_contacted_or_overwritten_without_an_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("missions.lab.setup.MocapTracker", None)
    monkeypatch.setattr("sys.stdin", io.StringIO("motive\nOptiTrack\n\npc:99999\n"))
    with pytest.raises(Refusal, match="no answer to: Its computer"):
        set_up(tmp_path / "lab.yaml", None, None, [])
    said = capsys.readouterr().err
    assert all(text in said for text in ("and not 'motive'", "needs the `host`", "end in :PORT"))
    with pytest.raises(Refusal, match="--link: link: 'tcp://pc' is no link"):
        set_up(tmp_path / "lab.yaml", "vrpn", "pc", ["tcp://pc"])
    with pytest.raises(Refusal, match="never overwritten"):
        set_up(tmp_path, "vrpn", "pc", [])


def set_up_by_hand(emulator, folder, answers):
    """Returns what it said. The tracker's zero is 0.7 m under the floor."""
    publish, said = emulator.tracker.publish, ""

    def raised(frame, now):
        frame["position"] += (0, 700, 0)
        publish(frame, now)

    emulator.tracker.publish = raised
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [VOLARY, "setup", "--out", "own.yaml"], cwd=folder, text=True, **pipes
    ) as run:
        run.stdin.write("\n".join(answers) + "\n")
        run.stdin.close()
        for line in run.stderr:
            said += line
            if "Lift " in line:
                assert emulator.lift(said.count("Lift ") - 1)
    assert run.returncode == 0, said
    return said


@pytest.mark.realtime
def test_its_file_flies_in_a_lab_with_y_up_millimetres_and_a_turned_body(tmp_path):
    own = vehicle("cf", "crazyflie-brushless", (1, -0.5), (1.2, -0.3, 0.6), yaw=0.5)
    faults = [{"kind": kind} for kind in ("wrong_heading", "y_up", "millimetres")]
    mission = goto(own, settle=0, sim={"faults": faults})
    with open_emulator(mission, tmp_path, mocap="qualisys") as emulator:
        given = yaml.safe_load((tmp_path / "lab.yaml").read_text())
        failed = [f["item"] for f in check_lab(tmp_path / "lab.yaml") if f["status"] == "fail"]
        assert failed == ["scale", "estimator"]  # and nothing that only follows from the scale
        answers = [
            "Qualisys",
            given["tracker"]["host"],
            given["vehicles"][0]["link"],
            "cf",
            "0,015",
        ]
        said = set_up_by_hand(emulator, tmp_path, [*answers, "-9 9 -9 9 5"])
        assert emulator.simulator.mission_began == math.inf
        assert not emulator.vehicles[0].armed
        trace = fly_in_lab(tmp_path / "own.yaml", mission)
        landed = emulator.simulator.bodies["position"][0]
    lab = load_lab(tmp_path / "own.yaml")
    assert "It sees cf." in said
    assert (lab.tracker.axes, lab.tracker.scale) == (("x", "-z", "y"), 0.001)
    assert lab.tracker.origin == pytest.approx((0, 0, -0.7), abs=0.03)
    assert lab.vehicles[0].body.yaw == pytest.approx(-math.pi / 2, abs=0.06)
    assert trace.summary["success"], trace.summary["reason"]
    assert landed[:2] == pytest.approx((1.2, -0.3), abs=0.1)
