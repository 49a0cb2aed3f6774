import math
import socket
import struct
import time
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from drivers.trackers.frame import Frame
from drivers.trackers.optitrack import read_server_info
from drivers.trackers.qualisys import quaternion_of
from drivers.trackers.reader import Converter, FrameClock
from drivers.trackers.settings import CLIENTS, Body, TrackerSettings, axes_matrix
from drivers.trackers.sources import LIBRARIES, choose_library
from drivers.trackers.tracker import MocapTracker
from drivers.trackers.vrpn import GREETING, VrpnParser
from flight.clock import WallClock
from flight.errors import Refusal
from flight.records import POSE
from sim.standins.optitrack import OptitrackStandIn
from sim.standins.qualisys import QualisysStandIn
from sim.standins.vicon import ViconStandIn
from sim.standins.vrpn import VrpnStandIn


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


def test_scale_applies_to_bodies_and_markers_before_the_origin():
    tracker = TrackerSettings(
        kind="qualisys", host="qtm", axes=("x", "-z", "y"), scale=0.001, origin=(0, 0, 0.1)
    )
    converter, at = Converter(tracker, [Body(name="a", offset=(0, 0, -0.02))]), (1000, 2000, 3000)
    frame = Frame({"a": (at, (0, 0, 0, 1))}, markers=[at, (math.nan, 0, 0)])
    assert converter.poses(frame, 0.0)["position"][0] == pytest.approx((1, -3, 2.08))
    assert converter.markers(frame) == pytest.approx(np.array([(1, -3, 2.1)]))


def test_the_trackers_clock_shows_a_queue_and_survives_a_restart():
    clock = FrameClock(0.01)
    ages = [
        arrival - clock.stamp(Frame({}, (), 0.005, captured), arrival)
        for captured, arrival in [(0.5, 1.0), (0.51, 1.01), (0.52, 1.32), (0.9, 1.4), (0, 9.0)]
    ]
    assert ages == pytest.approx([0.005, 0.005, 0.305, 0.005, 0.005], abs=1e-3)


@given(st.integers(0, 2**32))
def test_qtms_matrices_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    half_turn = Rotation.from_rotvec(math.pi * np.eye(3)[seed % 3])
    for turn in (Rotation.random(rng=rng), half_turn):
        columns = turn.as_matrix().T.ravel().tolist()
        assert abs(quaternion_of(columns) @ turn.as_quat()) == pytest.approx(1)


def test_motive_says_how_it_streams():
    head = struct.pack("<HH256s8B", 1, 279, b"Motive", 3, 1, 0, 0, 4, 1, 0, 0)
    rest = struct.pack("<QH?4B", 10**7, 1611, True, 239, 1, 2, 3)
    assert read_server_info(head + rest) == (10**7, 1611, True, "239.1.2.3")
    assert read_server_info(head) == (0, 1511, True, "239.255.42.99")  # NatNet 2


def test_vrpn_bodies_that_come_one_by_one_make_one_frame():
    server, parser = VrpnStandIn(["a", "b"], 100), VrpnParser()
    client = SimpleNamespace(wants=set(), received=GREETING, unsent=server.greeting())
    server.close()
    server.take_request(client)
    server.clients = [client]
    for _ in range(3):
        server.publish(np.array([(0, (1, 2, 3), (0, 0, 0, 1), True)] * 2, POSE), 0.0)
    frames = [frame for byte in client.unsent for frame in parser.take(bytes([byte]))]
    assert [(*each.bodies, each.continues) for each in frames] == [("a", False), ("b", True)] * 3
    assert [list(each.bodies) for each in VrpnParser().take(client.unsent)] == [["a", "b"]] * 3


@pytest.mark.parametrize(
    ("settings", "markers", "chosen"),
    [
        ({"kind": "optitrack"}, True, "natnet"),
        ({"kind": "qualisys"}, True, "qtm"),
        ({"kind": "vrpn"}, False, "builtin"),
        ({"kind": "optitrack", "options": {"port_command": "1"}}, False, "motioncapture"),
        ({"kind": "vrpn"}, True, "VRPN gives no unlabelled markers"),
        ({"kind": "vicon", "library": "motioncapture"}, True, "motioncapture gives no"),
    ],
)
def test_the_choice_of_a_client(monkeypatch, settings, markers, chosen):
    monkeypatch.setattr("drivers.trackers.sources.find_spec", lambda module: True)
    try:
        result = choose_library(TrackerSettings(host="pc", **settings), markers)
    except Refusal as refusal:
        result = str(refusal)
    assert result.startswith(chosen)


class OldMotive(OptitrackStandIn):
    version = (3, 0)


class Served:
    """A stand-in and a real client. `a` is seen, `b` is hidden, and `c` is a single marker."""

    TURN = Rotation.from_euler("ZYX", (2.5, 0.3, -0.2))

    def __init__(self, kind, library, stand_in):
        self.label, self._stand_in = f"{library} with {stand_in.__name__}", stand_in
        self.marked, self._data_port = LIBRARIES[library].has_markers, 0
        if (kind, library) == ("optitrack", "motioncapture"):
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 0))
                self._data_port = probe.getsockname()[1]
        self.frame = np.array([(0, (1, -2, 0.5), self.TURN.as_quat(), True)] * 3, POSE)
        self.frame["seen"][1], self.frame["position"][2] = False, (0, 1, 0.03)
        self.start(0)
        settings = TrackerSettings(kind=kind, host=f"localhost:{self.port}", library=library)
        bodies = [Body(name="a <1>"), Body(name="b")]
        bodies += [Body(name="c", marker="single", start=(0, 1, 0))] * self.marked
        self.tracker = MocapTracker(settings, bodies, WallClock())

    def start(self, port):
        self.server = self._stand_in(["a <1>", "b", "c"], 100, ["c"], port)
        self.port, self.server.data_port = self.server.port, self._data_port

    def step(self, t):
        if self.server:
            self.frame["stamp"] = t
            self.server.publish(self.frame, t + 0.015)
            self.server.update()
        self.poses = self.tracker.poses(0.0)


@pytest.mark.realtime
def test_real_clients_read_their_stand_ins_through_occlusion_and_a_restart():
    """All at once, since most of the time is spent waiting."""
    cases = [
        ("vicon", "pyvicon", ViconStandIn),
        ("optitrack", "natnet", OptitrackStandIn),
        ("optitrack", "natnet", OldMotive),
        ("qualisys", "qtm", QualisysStandIn),
        ("vrpn", "builtin", VrpnStandIn),
        ("vicon", "motioncapture", ViconStandIn),
        ("optitrack", "motioncapture", OldMotive),
        ("vrpn", "motioncapture", VrpnStandIn),
    ]
    labs = [Served(*case) for case in cases if find_spec(LIBRARIES[case[1]].module)]
    began = time.perf_counter()

    def serve_until(condition):
        while True:
            for lab in labs:
                lab.step(time.perf_counter() - began)
            if not (late := [(lab.label, lab.tracker.error) for lab in labs if not condition(lab)]):
                return
            assert time.perf_counter() < began + 60, late
            time.sleep(0.01)

    try:
        serve_until(lambda lab: lab.tracker.visible and lab.poses["seen"].sum() == 1 + lab.marked)
        for lab in labs:
            seen, tracker = lab.poses["seen"], lab.tracker
            assert lab.poses["position"][seen] == pytest.approx(
                lab.frame["position"][: 2 + lab.marked][seen], abs=1e-5
            ), lab.label
            assert Rotation.from_quat(lab.poses["attitude"][0]).approx_equal(lab.TURN, atol=1e-3)
            assert (tracker.visible, seen[1]) == ({"a <1>"}, False), lab.label
            assert tracker.sightings[0] == tracker.frames, lab.label
            assert (tracker.latency or 0) > 0.014 or tracker.library not in ("natnet", "pyvicon")
            lab.server = lab.server.close()
            lab.frame["seen"][:2], lab.first = (False, True), tracker.child
        serve_until(lambda lab: lab.first.ended and lab.tracker.silent)
        for lab in labs:
            lab.before = lab.tracker.sightings[0]
            lab.start(lab.port)
        serve_until(lambda lab: lab.poses["seen"][1])
        assert all(lab.tracker.sightings[0] == lab.before for lab in labs)
    finally:
        for lab in labs:
            lab.tracker.close()
            if lab.server:
                lab.server.close()


@pytest.mark.parametrize("library", ["natnet", "qtm", "builtin"])
def test_a_server_that_is_not_there_is_named(monkeypatch, library):
    def unknown(host):
        raise socket.gaierror

    kind = next(kind for kind, client in CLIENTS.items() if client == library)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{closed.getsockname()[1] - (kind == 'qualisys')}"
        with pytest.raises(ConnectionError, match=r"does not answer|refused"):
            next(LIBRARIES[library].frames(TrackerSettings(kind=kind, host=host), False))
    monkeypatch.setattr(socket, "gethostbyname", unknown)
    with pytest.raises(ConnectionError, match="no computer is known by the name mocap-pc"):
        next(LIBRARIES[library].frames(TrackerSettings(kind=kind, host="mocap-pc"), False))
