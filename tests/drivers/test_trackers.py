import math
import threading
import time
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from drivers.trackers.reader import Converter, FrameClock
from drivers.trackers.settings import Body, TrackerSettings, axes_matrix
from drivers.trackers.sources import Frame
from drivers.trackers.tracker import MocapTracker
from flight.clock import WallClock
from flight.records import POSE
from sim.standins.vicon import ViconStandIn

LIBRARIES = {"motioncapture": "motioncapture", "pyvicon": "pyvicon_datastream"}


def test_a_y_up_tracker_with_marker_offsets():
    tracker = TrackerSettings(
        kind="optitrack", host="127.0.0.1", axes=("x", "-Z", "y"), origin=(0, 0, 0.1)
    )
    converter = Converter(tracker, [Body(name="a", offset=(0.1, 0, -0.02), yaw=math.pi / 2)])
    quarter_turn_left = Rotation.from_rotvec((0, math.pi / 2, 0)).as_quat()  # about its up
    (pose,) = converter.poses(Frame({"a": ((1, 2, 3), quarter_turn_left)}), 5.0)
    assert Rotation.from_quat(pose["attitude"]).apply((1, 0, 0)) == pytest.approx((-1, 0, 0))
    assert pose["position"] == pytest.approx((1 - 0.1, -3, 2 + 0.1 - 0.02))


@given(st.integers(0, 2**32))
def test_conversions_agree_with_scipy(seed):
    rng, axes = np.random.default_rng(seed), ("-y", "-z", "x")
    turn, (position, offset, origin) = Rotation.random(rng=rng), rng.normal(size=(3, 3)).tolist()
    body, change = Body(name="a", offset=offset, yaw=rng.uniform(-3, 3)), axes_matrix(axes)
    tracker = TrackerSettings(kind="vrpn", host="127.0.0.1", axes=axes, origin=origin)
    frame = Frame({"a": (position, 1.005 * turn.as_quat())})
    (pose,) = Converter(tracker, [body]).poses(frame, 0.0)
    ours = Rotation.from_matrix(change @ turn.as_matrix() @ change.T)
    ours *= Rotation.from_rotvec((0, 0, body.yaw))
    assert abs(pose["attitude"] @ ours.as_quat()) == pytest.approx(1)
    assert pose["position"] == pytest.approx(change @ position + origin + ours.apply(offset))


@pytest.mark.parametrize(
    "bodies",
    [
        {},
        {"a": ((0, 0, 0), (0, 0, 0, 1))},
        {"a": ((1, 1, 1), (0, 0, 0, 0))},
        {"a": ((math.nan, 1, 1), (0, 0, 0, 1))},
    ],
)
def test_every_way_of_saying_hidden(bodies):
    converter = Converter(TrackerSettings(kind="vrpn", host="127.0.0.1"), [Body(name="a")])
    assert not converter.poses(Frame(bodies), 0.0)["seen"].any()


def test_frame_numbers_show_a_queue_and_survive_a_restart():
    clock = FrameClock(0.01)
    ages = [
        arrival - clock.stamp(Frame({}, (), 0.005, number, 100.0), arrival)
        for number, arrival in [(50, 1.0), (51, 1.01), (52, 1.32), (90, 1.4), (0, 9.0)]
    ]
    assert ages == pytest.approx([0.005, 0.005, 0.305, 0.005, 0.005], abs=1e-3)


@pytest.mark.realtime
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_real_client_reads_poses_and_reconnects(library):
    if not find_spec(LIBRARIES[library]):
        pytest.skip(f"{LIBRARIES[library]} is not installed")
    turn = Rotation.from_euler("ZYX", (2.5, 0.3, -0.2))
    server, frame = ViconStandIn(["a", "b"], 100), np.zeros(2, POSE)
    frame[0], frame["attitude"][1] = (0, (1, -2, 0.5), turn.as_quat(), True), (0, 0, 0, 1)
    stop, drop = threading.Event(), threading.Event()

    def serve():
        began = time.perf_counter()
        while not stop.wait(0.01):
            frame["stamp"] = time.perf_counter() - began
            server.publish(frame, frame["stamp"][0] + 0.015)
            server.update()
            if drop.is_set():
                for client in server._clients:
                    client.connection.close()
                drop.clear()
        server.close()

    def next_pose_at(x):
        deadline = time.monotonic() + 300
        while abs((poses := tracker.poses(0.0))["position"][0, 0] - x) > 1e-3:
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return poses

    threading.Thread(target=serve).start()
    settings = TrackerSettings(kind="vicon", host=f"127.0.0.1:{server.port}", library=library)
    tracker = MocapTracker(settings, [Body(name="a"), Body(name="b")], WallClock())
    try:
        poses, first = next_pose_at(1), tracker.child
        assert poses["position"][0] == pytest.approx((1, -2, 0.5))
        assert Rotation.from_quat(poses["attitude"][0]).approx_equal(turn, atol=1e-3)
        assert poses["seen"].tolist() == [True, False]
        drop.set()
        while drop.is_set():
            time.sleep(0.01)
        frame["position"][0, 0] = 2
        next_pose_at(2)
        assert first.process.poll() is not None
    finally:
        stop.set()
        tracker.close()
