"""The dongle's driver and the inline link against the stand-in Crazyradio, on the test's clock."""

import errno
import socket
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from cflib.crazyflie import Crazyflie
from cflib.crtp.crtpstack import CRTPPacket
from cflib.drivers import crazyradio

from drivers.crazyflie.dongle import Dongle
from drivers.crazyflie.inline import InlineScheduler
from drivers.crazyflie.queues import Outbox
from drivers.findings import DriverError
from drivers.links import RadioTarget
from flight.vehicles import Vehicle
from sim.bodies import build_bodies
from sim.settings import Radio
from sim.standins import air
from sim.standins.crazyflie import CrazyflieStandIn
from sim.standins.crazyradio import CrazyradioStandIn

TIMED = (
    *(f"drivers.crazyflie.{name}" for name in ("dongle", "inline", "queues")),
    "sim.standins.crazyradio",
)


def target(index, channel=80):
    return RadioTarget(channel, "2M", air.address_of(index))


def crazyflie(deck=None):
    body = build_bodies([Vehicle(name="a", start=(0, 0, 0))])[0]
    vehicle = CrazyflieStandIn(body, Radio(), np.random.default_rng(0), False, deck)
    vehicle.socket.close()
    vehicle.downlink = []
    return vehicle


class Rig:
    """The stand-in is the only device that cflib finds. `heard` has what each vehicle got."""

    def __init__(self, monkeypatch, model, count, **errors):
        self.t, self.heard = 100.0, [[] for _ in range(count)]
        clock = SimpleNamespace(perf_counter=lambda: self.t, sleep=self.sleep)
        for module in TIMED:
            monkeypatch.setattr(f"{module}.time", clock)
        stream = SimpleNamespace(receive=list, send=self._hear)
        self.device = CrazyradioStandIn(stream, air.DongleSettings(model), count, 0)
        self.devices = [self.device]
        monkeypatch.setattr(crazyradio, "_find_devices", lambda: self.devices)
        self.dongle = Dongle("0", True, "")
        self.device.settings = air.DongleSettings(model, **errors)
        self.scheduler = InlineScheduler(self.dongle)
        self.conversations = [self.scheduler.join(target(index)) for index in range(count)]

    def sleep(self, seconds):
        self.t += seconds

    def _hear(self, frames):
        for index, _, packet in frames:
            self.heard[index].append(bytes([packet[0] | 0x0C]) + packet[1:])

    def serve(self, seconds):
        end = self.t + seconds
        while self.t < end:
            self.t += min(max(self.scheduler.serve(), 1e-6), end - self.t + 1e-6)

    def client(self, index, stop_all=False):
        """cflib's own encoders."""
        cf = Crazyflie()
        cf.platform.get_protocol_version = lambda: 12
        cf.send_packet = lambda pk: self.scheduler.post(self.conversations[index], pk, stop_all)
        return cf


@pytest.mark.parametrize(
    ("model", "count", "least", "most"),
    [("2.0", 2, 295, 320), ("2.0", 1, 1000, 1500), ("pa", 2, 400, 501), ("inline", 3, 1000, 1370)],
)
def test_the_stand_in_is_as_quick_as_users_report(monkeypatch, model, count, least, most):
    rig = Rig(monkeypatch, model, count)
    began = rig.t
    assert all(rig.dongle.send(target(n % count), b"\xff").ack for n in range(300))
    assert least < 300 / (rig.t - began) < most


@pytest.mark.parametrize(("model", "sends"), [("pa", True), ("2.0", False), ("inline", False)])
def test_only_a_pa_reaches_channel_110(monkeypatch, model, sends):
    rig = Rig(monkeypatch, model, 1)
    rig.device.chips[0].tuned = (110, 2)
    assert rig.dongle.send(target(0, 110), b"\xff").ack == sends
    assert not rig.dongle.send(target(0), b"\xff").ack


def test_inline_packets_arrive_once_and_in_order_through_loss_and_usb_errors(monkeypatch):
    rig = Rig(monkeypatch, "inline", 3, usb_errors=0.1, loss=0.4)
    rig.serve(0.5)
    for index, conversation in enumerate(rig.conversations):
        for number in range(60):
            rig.scheduler.post(conversation, CRTPPacket(0x20, [index, number]), False)
            rig.device.chips[index].queue(bytes([0x52, index, number]))
    rig.serve(5)
    for index, conversation in enumerate(rig.conversations):
        sent, inbox = [bytes([index, number]) for number in range(60)], conversation.inbox
        assert [packet[1:] for packet in rig.heard[index]] == sent
        assert [inbox.get().data for _ in range(inbox.qsize())] == sent


@pytest.mark.parametrize("model", ["2.0", "inline"])
def test_a_dongle_that_is_plugged_in_again_is_found_by_its_serial_number(monkeypatch, model):
    rig = Rig(monkeypatch, model, 1)
    rig.device.plugged_in, rig.devices, began = False, [], rig.t
    while rig.t < began + 1:
        assert not rig.dongle.send(target(0), b"\xff").ack
    rig.device.plugged_in, rig.devices = True, [SimpleNamespace(serial_number="X"), rig.device]
    assert rig.dongle.send(target(0), b"\xff").ack
    assert rig.dongle.receptions[target(0)].fades.pop() == pytest.approx(1.1, abs=0.15)


@pytest.mark.parametrize(
    ("code", "said"),
    [(errno.EBUSY, "is in use"), (errno.EACCES, "by this user"), (None, "no such Crazyradio")],
)
def test_a_dongle_that_cannot_be_had_is_refused_with_the_cause(monkeypatch, code, said):
    def refuse(number):
        raise OSError(code, "")

    rig = Rig(monkeypatch, "pa", 1)
    rig.device.set_configuration = refuse
    with pytest.raises(DriverError, match=said):
        Dongle("0" if code else "1", True, "")


def test_the_emulators_dongle_belongs_to_one_process(monkeypatch):
    served = air.Air(air.DongleSettings("pa"), [crazyflie()], 0)
    monkeypatch.setattr(air, "time", SimpleNamespace(sleep=lambda seconds: served.update()))
    first = air.join(served.port)[0]
    with pytest.raises(OSError, match="another process"):
        air.join(served.port)
    first.socket.shutdown(socket.SHUT_RDWR)
    first.socket.close()
    air.join(served.port)[0].socket.close()
    served.close()


@pytest.mark.parametrize(("attitude", "packets"), [((), 4), ((0, 0, 0.6, 0.8), 8)])
def test_fifteen_poses_are_broadcast_and_each_finds_its_own(monkeypatch, attitude, packets):
    rig = Rig(monkeypatch, "inline", 15)
    places = np.random.default_rng(0).uniform(-30, 30, (15, 3))
    for index, place in enumerate(places):
        extpos = rig.client(index).extpos
        (extpos.send_extpose if attitude else extpos.send_extpos)(*place, *attitude)
    rig.serve(0.05)
    for index, heard in enumerate(rig.heard):
        vehicle, taken = crazyflie(), []
        vehicle.name, vehicle._take_pose = index + 1, taken.append
        for packet in heard:
            vehicle.receive(packet, None)
        assert (len(heard), len(taken)) == (packets, 1)
        assert taken[0] == pytest.approx((*places[index], *attitude), abs=0.002)


@pytest.mark.parametrize("stop_all", [False, True])
def test_a_stop_reaches_the_others_only_if_it_is_meant_for_all(monkeypatch, stop_all):
    rig = Rig(monkeypatch, "inline", 15)
    rig.serve(0.1)
    rig.client(14, stop_all).supervisor.send_emergency_stop()
    rig.serve(0.015)
    assert [heard[:1] == [b"\x9d\3"] for heard in rig.heard] == [stop_all] * 14 + [True]


def test_vehicles_in_a_fade_leave_the_others_their_setpoints(monkeypatch):
    rig = Rig(monkeypatch, "inline", 15)
    for chip in rig.device.chips[:5]:
        chip.in_range = False
    for tick in range(20):
        for conversation in rig.conversations:
            rig.scheduler.post(conversation, CRTPPacket(0x70, [6, tick]), False)
        rig.serve(0.05)
    assert [len(heard) for heard in rig.heard] == [0] * 5 + [20] * 10


def test_an_outbox_keeps_requests_and_only_the_newest_of_a_stream():
    outbox, packets = Outbox(), [(0x22, 1), (0x60, 1), (0x70, 1), (0x22, 2), (0x60, 2), (0x70, 2)]
    for header, number in (*packets, (0x91, 3)):
        outbox.put(CRTPPacket(header, [number]))
    taken = [(packet.header & 0xF3, *packet.data) for packet in iter(outbox.get, None)]
    assert taken == [(0x91, 3), (0x70, 2), (0x22, 1), (0x60, 2), (0x22, 2)]


def test_a_pose_too_far_to_pack_goes_to_its_vehicle_alone(monkeypatch):
    rig = Rig(monkeypatch, "inline", 2)
    rig.client(0).extpos.send_extpos(40, 0, 1)
    rig.serve(0.05)
    assert rig.heard == [[b"\x6c" + struct.pack("<3f", 40, 0, 1)], []]
