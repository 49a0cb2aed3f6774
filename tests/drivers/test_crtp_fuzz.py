"""Seeded rubbish for each parser of CRTP and of the radio's frames, under a cap on memory."""

import math
import random
import resource
import struct
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from cflib.crtp.crtpstack import CRTPPacket

from drivers.crazyflie.logs import LOGGED
from flight.records import TELEMETRY
from sim.standins import air
from tests.drivers.bench import Bench
from tests.drivers.test_radio import Rig, crazyflie, target

ROUNDS = 3000
ODD_FLOATS = [struct.pack("<f", x) for x in (math.nan, math.inf, -3e38, 1e-44, 0, 1)]
# Requests that the stand-in takes, which random bytes would seldom be.
SEEDS = (
    *(b"\x50\2\1\0", b"\x51\6\1\7\0\0\5\3\0", b"\x51\7\1\1\1\0", b"\x51\3\1\1", b"\x51\2\1"),
    *(b"\x20\2\1\0", b"\x21\3\0", b"\x22\6\0" + bytes(4), b"\x22\3\0" + bytes(4), b"\x22\2\0\1"),
    *(b"\x22\0\0\2", b"\x22\1\0\2", b"\x60" + bytes(12), b"\x61\x08" + bytes(28), b"\xd1\2"),
    *(b"\x61\x09\xe7" + bytes(10), b"\x62\xe7" + bytes(6), b"\x70\6" + bytes(28), b"\x71\0"),
    *(b"\x80\x0a\0" + bytes(14), b"\x91\1\1", b"\xf0\0" + bytes(8)),
)


@pytest.fixture(autouse=True)
def _memory_cap():
    limits = resource.getrlimit(resource.RLIMIT_AS)
    if sys.platform == "linux" and limits[0] == resource.RLIM_INFINITY:
        cap = psutil.Process().memory_info().vms + 2**29
        resource.setrlimit(resource.RLIMIT_AS, (cap, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, limits)


def rubbish(seed, seeds=SEEDS):
    rng = random.Random(seed)
    for _ in range(ROUNDS):
        data = bytearray(rng.choice(seeds) if rng.random() < 0.9 else rng.randbytes(64))
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(data))
            patch = rng.choice([rng.randbytes(1), bytes([rng.randrange(20)]), *ODD_FLOATS])
            data[at : at + len(patch)] = patch[: len(data) - at]
        yield bytes(data[: rng.randrange(1, 99)])


@pytest.mark.parametrize("seed", range(3))
def test_no_packet_stops_the_stand_in_or_gives_the_physics_a_nan(seed):
    vehicle, sample = crazyflie("lighthouse"), np.zeros(1, TELEMETRY)[0]
    sample["attitude"], sample["specific_force"] = (0, 0, 0, 1), (-3, 0, 9.8)
    for data in rubbish(seed):
        vehicle.receive(data, None)
        sample["stamp"] = vehicle.t
        vehicle.sense(sample)
        vehicle.update(vehicle.t + 0.004)
        setpoint, replies, vehicle.downlink = vehicle.body["setpoint"], vehicle.downlink, []
        assert math.isfinite(setpoint["acceleration"].sum() + setpoint["yaw"]), data
        assert all(len(reply) <= 31 for reply in replies), data
    vehicle.receive(b"\xf0echo", None)
    assert vehicle.downlink == [b"\xf0echo"]


@pytest.mark.parametrize("model", ["pa", "inline"])
def test_no_transfer_stops_the_stand_in_dongle(monkeypatch, model):
    rig = Rig(monkeypatch, model, 2)
    assert rig.dongle.send(target(0), b"\xff").ack
    inline = tuple(bytes([8 + len(s), 0x12, 80]) + air.address_of(0) + s for s in SEEDS)
    for data in rubbish(0, SEEDS + inline):
        rig.device.write(1, data)
        assert len(rig.device.read(0x81, 64)) <= 34
    assert rig.dongle.send(target(1), b"\xff").ack


@pytest.mark.parametrize("model", ["pa", "inline"])
def test_no_answer_of_a_dongle_stops_its_thread(monkeypatch, model):
    rig = Rig(monkeypatch, model, 2)
    rig.serve(0.1)
    read = rig.device.read
    for data in (b"", *rubbish(1, (b"\5\1\xff\5\1", b"\3\1\xf3", b"\2\0", b"\1\x52\0\0"))):
        rig.device.read = lambda *values, data=data, **_: read(*values) and data
        rig.conversations[0].take_turn(rig.dongle, rig.t)
    rig.device.read = read
    assert rig.dongle.send(target(1), b"\xff").ack


def test_the_airs_frames_survive_any_cut():
    vehicles, data = [crazyflie()], list(rubbish(2))
    served = air.Air(air.DongleSettings("pa"), vehicles, 0)
    wire = SimpleNamespace(setsockopt=max, setblocking=bool, sendall=len, close=list)
    wire.recv, served._stream = lambda size: data.pop(), air.Stream(wire)
    while data:
        served.update()
        assert len(served._stream._unread) < air.FRAME.size
    served.close()


def test_no_answer_of_a_vehicle_gives_the_loop_or_the_vehicle_a_nan(monkeypatch):
    bench = Bench(monkeypatch, "brushed")
    bench.launch()
    driver, connection = bench.driver, bench.driver._connection
    connection.unconfirmed["ctrlMel.mass"] = (b"\6\0" + bytes(4), 0.03)
    bench.setpoint["position"] = (0, 0, 1)
    for data in rubbish(3):
        for parse in (driver._on_echo, connection._on_write, connection._on_landing):
            parse(CRTPPacket(data[0], data[1:]))
        fields = struct.unpack("<3f3hIHH", data.ljust(26, b"\1")[:26])
        values = dict(zip(dict(LOGGED), fields, strict=True)) | {"supervisor.info": 0x1E}
        driver._on_log(round(1e3 * bench.t), values, None)
        assert math.isfinite(driver.acknowledged_at + sum(driver.sample.attitude)), data
        driver.follow(bench.setpoint[0])
        assert 0.5 < connection.value("ctrlMel.mass") / 0.029 < 2
