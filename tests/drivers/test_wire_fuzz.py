"""Damaged and random bytes into the tracker's and PX4's parsers, seeded and under a memory cap."""

import math
import resource
import socket
import struct
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from pymavlink.dialects.v20 import common as mavlink

from drivers.px4.parameters import check_parameters, names_to_read
from drivers.trackers.optitrack import read_server_info
from drivers.trackers.reader import Converter
from drivers.trackers.settings import Body, TrackerSettings
from drivers.trackers.vrpn import GREETING, LONGEST, VrpnParser
from flight.records import POSE
from sim.standins.optitrack import OptitrackStandIn
from sim.standins.qualisys import QualisysStandIn
from sim.standins.vicon import ViconStandIn
from sim.standins.vrpn import VrpnStandIn
from tests.drivers.bench import Bench

ROOM = 2**28  # bytes more than the process has
EXTREMES = (0.0, 1.0, -1.0, 6.0, 3e38, -3e38, 1e-45, math.inf, -math.inf, math.nan)
FRAME = np.array([(0, (1, 2, 3), (0, 0, 0, 1), True)] * 2, POSE)


@pytest.fixture
def rng():
    limits = resource.getrlimit(resource.RLIMIT_AS)
    with suppress(ValueError):  # macOS has no such limit
        resource.setrlimit(
            resource.RLIMIT_AS, (psutil.Process().memory_info().vms + ROOM, limits[1])
        )
    yield np.random.default_rng(0)
    resource.setrlimit(resource.RLIMIT_AS, limits)


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(len(data) + 1)
        patch = (rng.bytes(4), b"\xff" * 4, b"\x7f\xff\xff\xff", bytes(4), rng.bytes(60), b"")
        data[at : at + rng.choice((0, 4, 4, 4, 40))] = patch[rng.integers(len(patch))]
    return bytes(data)


def test_a_damaged_vrpn_stream_gives_sound_poses_or_an_error(rng):
    with closing(VrpnStandIn(["a", "b"], 100)) as server:
        client = SimpleNamespace(wants=set(), received=GREETING, unsent=server.greeting())
        server.take_request(client)
        server.clients = [client]
        for _ in range(3):
            server.publish(FRAME, 0.0)
        server.clients = []
    converter, ends = Converter(TrackerSettings(kind="vrpn", host="pc"), [Body(name="a")]), set()
    for _ in range(1500):
        data, parser, cut = damaged(client.unsent, rng), VrpnParser(), rng.integers(400)
        try:
            for frame in parser.take(data[:cut]) + parser.take(data[cut:]):
                (pose,) = converter.poses(frame, 0.0)
                assert np.isfinite([*pose["position"], *pose["attitude"]]).all()
                ends.add("frame")
        except ConnectionError:
            ends.add("error")
        assert len(parser._unread) <= LONGEST
    assert ends == {"frame", "error"}


def test_any_answer_of_motive_is_read_or_refused(rng):
    sound = struct.pack("<HH256s8BQH?4B", 1, 279, b"Motive", *[3] * 8, 10**7, 1511, False, *[0] * 4)
    for _ in range(1000):
        with suppress(ConnectionError):
            assert 0 <= read_server_info(damaged(sound, rng)).data_port < 2**16


@pytest.mark.parametrize(
    ("stand_in", "sound"),
    [
        (ViconStandIn, struct.pack("<4IB2IQ", 0x1A2B0001, 25, 100_002, 1, 1, 42, 8, 7)),
        (QualisysStandIn, struct.pack("<II26s", 34, 1, b"streamframes allframes 6d")),
        (VrpnStandIn, GREETING),
        (OptitrackStandIn, struct.pack("<HH", 0, 0)),
    ],
    ids=["vicon", "qualisys", "vrpn", "optitrack"],
)
def test_a_stand_in_serves_on_after_damaged_requests(rng, stand_in, sound):
    kind = socket.SOCK_DGRAM if stand_in is OptitrackStandIn else socket.SOCK_STREAM
    with closing(stand_in(["a", "b"], 100)) as server:
        for request in [*(damaged(sound * 2, rng) for _ in range(150)), sound]:
            with socket.socket(type=kind) as client:
                client.settimeout(30)
                client.connect(("127.0.0.1", server.port + (stand_in is QualisysStandIn)))
                client.send(request)
                for _ in range(2):
                    server.update()
                    server.publish(FRAME, 0.0)
                assert request is not sound or client.recv(1000)
        assert len(getattr(server, "clients", ())) <= 2


def random_message(rng, ids, system):
    """With a sound checksum, or it would not get past pymavlink."""
    kind = mavlink.mavlink_map[rng.choice(ids)]
    lengths, fields = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True)), []
    for name, typed in zip(kind.fieldnames, kind.fieldtypes, strict=True):
        if typed == "char":
            names = sorted(names_to_read(True))
            fields.append(rng.choice(names).encode() if rng.random() < 0.5 else rng.bytes(50))
            continue
        if typed == "float":
            values = rng.choice(EXTREMES, 30).tolist()
        else:
            bounds = np.iinfo(typed.removesuffix("_mavlink_version").removesuffix("_t"))
            picks = (
                0,
                1,
                1,
                6,
                bounds.min,
                bounds.max,
                *[176, 400, 511, 512] * (name == "command"),
            )
            values = [picks[each] for each in rng.integers(len(picks), size=30)]
        fields.append(values[: lengths[name]] if lengths[name] else values[0])
    return kind(*fields).pack(mavlink.MAVLink(None, system, 1))


def test_the_px4_driver_survives_any_message(monkeypatch, request):
    bench = Bench(monkeypatch, "px4")
    rng, state = request.getfixturevalue("rng"), bench.driver._state
    for _ in range(1500):
        data = random_message(rng, (0, 1, 22, 30, 32, 105, 111, 148, 230, 253), 1)
        bench._answer(damaged(data, rng) if rng.random() < 0.2 else data, None)
        sample = bench.driver.sample
        assert np.isfinite([*sample.specific_force, *sample.attitude, *sample.position]).all()
    assert len(state._text) < 1000
    assert any(each.set_to for each in check_parameters("a", state.parameters, True, 0.5))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_px4_stand_in_survives_any_message(monkeypatch, request):
    bench = Bench(monkeypatch, "px4", tracked=True)
    rng, heartbeats = request.getfixturevalue("rng"), bench.driver._state.heartbeats
    for _ in range(60):
        for _ in range(20):
            data = random_message(rng, (0, 20, 76, 76, 84, 102, 111), 255)
            bench.stand_in.receive(damaged(data, rng) if rng.random() < 0.2 else data, None)
        bench.run(0.02)
    assert bench.driver._state.heartbeats > heartbeats
